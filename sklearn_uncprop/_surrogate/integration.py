"""Ways to a statistic's summaries beyond a sample, and how each is improved."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._blocks import blocks
from .._statistics import AlongLines, Approximation, Statistic, Widening
from .._typing import Array
from .gradient_lines import GradientLines, ThroughModel, ThroughPolynomial
from .sample import Sample

_NUMBERS = 2**21
_FEWEST_POINTS = 2**11
_MOST_POINTS = 2**19
_FEWEST_LINES = 128
_FEWEST_CELLS = 6
_MOST_CELLS = 2**21  # on all lines of one polynomial
_CELLS_AT_ONCE = 2**16
_FOR_THE_CELLS = 0.7  # of the tolerance, at most; beyond that they are halved
_ROUGH = 48  # cells on a line; a model that needs more has jumps
_FEWEST_AXES = 3  # in fewer, Sobol points take fewer calls than lines
_REACH = 5.0
_MAX_GROWTH = 4  # doublings of the lines in one step
_HOPELESS = 2  # doublings beyond what can be afforded


@dataclass(frozen=True)
class Integral:
    summaries: Approximation  # (N, k, q); the error is infinite if it has failed
    n_points: Array  # (N,), at which the model was evaluated
    coarseness: Array  # (N,), see AlongLines


class Effort(ABC):
    @property
    @abstractmethod
    def functions_at_once(self) -> float: ...

    @abstractmethod
    def integral(
        self, statistic: Statistic, widening: Widening, sample: Sample
    ) -> Integral: ...

    @abstractmethod
    def raised(self, shortfall: float, coarseness: float) -> "Effort | None":
        """Return what to try next for an entry that falls short, if anything."""


def for_polynomial(sample: Sample, statistic: Statistic) -> Effort:
    marginals = sample.design.marginals
    if any(marginal.is_discrete for marginal in marginals):
        return _AtPoints(_FEWEST_POINTS, sample.response.width)
    # In few axes the degree is high, and the polynomial may turn often.
    r = len(marginals)
    n_cells = max(_FEWEST_CELLS, 64 // r**2)
    most = _MOST_CELLS * min(1, 32 / r)
    return _OnLines(ThroughPolynomial, _fewest_lines(statistic), n_cells, most)


def for_model(sample: Sample, statistic: Statistic, n_summaries: int) -> Effort | None:
    """Return None if lines cannot serve, or if too few of them can be afforded."""
    response = sample.response
    has_few_axes = len(response.marginals) < _FEWEST_AXES and not response.has_noise
    if not response.suits_lines or has_few_axes:
        return None
    if any(marginal.is_discrete for marginal in response.marginals):
        return None
    # A cell takes two points, and so does each summary's root.
    most = response.max_points / (2 * response.width)
    effort = _OnLines(
        ThroughModel, _fewest_lines(statistic), _FEWEST_CELLS, most, _ROUGH, n_summaries
    )
    return effort if 8 * effort.cost <= most else None


def _fewest_lines(statistic: Statistic) -> int:
    return _FEWEST_LINES * (4 if statistic.may_be_rare else 1)


@dataclass(frozen=True)
class _AtPoints(Effort):
    """With a discrete axis a polynomial may have atoms, which lines cannot find."""

    n_points: int
    n_outputs: int

    @property
    def functions_at_once(self) -> float:
        return _NUMBERS / self.n_points

    def integral(
        self, statistic: Statistic, widening: Widening, sample: Sample
    ) -> Integral:
        points = sample.design.first(self.n_points)
        p = widening(sample.fullest(points.z), points.g[:, -1])
        zeros = np.zeros(len(p), dtype=int)
        return Integral(statistic.of_points(p, None, points.weights), zeros, zeros)

    def raised(self, shortfall: float, coarseness: float) -> Effort | None:
        if self.n_points >= _MOST_POINTS or self.n_points * self.n_outputs > _NUMBERS:
            return None
        return replace(self, n_points=4 * self.n_points)


@dataclass(frozen=True)
class _OnLines(Effort):
    kind: type[GradientLines]
    n_lines: int
    n_cells: int  # on each line
    max_cost: float
    max_cells: float = np.inf
    other_cost: int = 0  # of a line, besides its cells

    @property
    def cost(self) -> int:
        return self.n_lines * (self.n_cells + self.other_cost)

    @property
    def functions_at_once(self) -> float:
        return _CELLS_AT_ONCE / self.cost

    def integral(
        self, statistic: Statistic, widening: Widening, sample: Sample
    ) -> Integral:
        N, k = widening.dof.shape
        reach = max(_REACH, 2.5 - special.ndtri(statistic.tail))
        n_points = np.empty(N * k, dtype=int)
        coarseness = np.empty(N * k)
        values = []
        errors = []
        for part in blocks(N * k, self.functions_at_once):
            at = np.divmod(np.arange(part.start, part.stop), k)
            lines = self.kind(sample, at, widening, self.n_lines, statistic.may_be_rare)
            law = AlongLines(lines, reach, self.n_cells)
            summaries = statistic.picked(at).of_law(law)
            values.append(summaries.value)
            errors.append(np.where(lines.is_unfit[:, None], np.inf, summaries.error))
            n_points[part] = lines.n_points
            coarseness[part] = law.coarseness
        value, error = (np.vstack(x).reshape(N, k, -1) for x in (values, errors))
        return Integral(
            Approximation(value, error),
            n_points.reshape(N, k).sum(axis=1),
            coarseness.reshape(N, k).max(axis=1),
        )

    def raised(self, shortfall: float, coarseness: float) -> Effort | None:
        of_cells = shortfall * coarseness
        if not shortfall < np.inf:
            return None
        # They come first, while the lines are few, unless scatter hides their part.
        if of_cells > _FOR_THE_CELLS and coarseness > 0.15:
            finer = replace(self, n_cells=2 * self.n_cells)
            if finer.n_cells <= self.max_cells and finer.cost <= self.max_cost:
                return finer
            if of_cells >= 1:
                return None
        of_cells = min(of_cells, _FOR_THE_CELLS)
        excess = np.sqrt((shortfall**2 - of_cells**2) / (1 - of_cells**2))
        # Between Sobol lines, the error falls a little faster than by the square root.
        wanted = np.ceil(1.3 * np.log2(excess))
        affordable = np.floor(np.log2(self.max_cost / self.cost))
        if affordable < 1 or wanted > affordable + _HOPELESS:
            return None
        doublings = int(np.clip(wanted, 1, min(affordable, _MAX_GROWTH)))
        return replace(self, n_lines=self.n_lines * 2**doublings)
