"""Split residuals into what the stated errors explain, and parts of the scatter.

The scatter has up to three parts: new in each row, shared within a group, and decaying
with time. Their variances are chosen so that some sums of squares have their expected
values: the plain one, that between groups (one-way analysis of variance), and
averages of the correlogram out to several lags.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, stats

from .._inputs import ByLabel, InTime
from .._statistics import welch_satterthwaite
from .._typing import Array
from .smoother import Pattern, Smoother, Source, SumOfSquares

PARTS = ("row", "group", "decay")

_PLAIN_FIRST = 100.0  # the weight of the plain sum, so that the parts add up to it
_LONGEST = 1 / 4  # of the time spanned: a longer length cannot be told from an offset
_MOST_LAGS = 12
_UNLIKELY = 1e-3
_CLEARLY_LESS = 0.8


@dataclass(frozen=True)
class Arrangement:
    """Which rows' residuals may be alike."""

    groups: Array | None  # (n,), whole numbers from 0
    times: Array | None  # (n,)

    def __getitem__(self, rows: Array) -> "Arrangement":
        groups = self.groups
        if groups is not None:
            groups = np.unique(groups[rows], return_inverse=True)[1]
        return Arrangement(groups, None if self.times is None else self.times[rows])

    def decay(self, length: float) -> InTime:
        assert self.times is not None
        labels = () if self.groups is None else (self.groups,)
        return InTime(self.times[:, None], 1 / length, labels)

    def lengths(self) -> Array:
        """Return some from the usual step to the longest that can be told."""
        assert self.times is not None
        groups = np.zeros(len(self.times)) if self.groups is None else self.groups
        order = np.lexsort([self.times, groups])
        steps = np.diff(self.times[order])[np.diff(groups[order]) == 0]
        steps = steps[steps > 0]
        if len(steps) < 8:
            raise ValueError(
                f"along has only {len(steps)} steps between distinct times, and a "
                "correlation length needs 8 or more. Use more rows, or groups."
            )
        shortest = np.median(steps) / 2
        longest = _LONGEST * steps.sum() / len(np.unique(groups))
        longest = max(longest, 2 * shortest)
        count = min(_MOST_LAGS, 2 + int(np.log2(longest / shortest)))
        return np.geomspace(shortest, longest, count)


@dataclass(frozen=True)
class Scatter:
    """For one output. The first axis of each array is that of ``PARTS``."""

    variances: Array  # (3,)
    dof: Array  # (3,)
    length: float  # of the decay
    of_coefficients: Array  # (4, p, p), from each part, and last from the stated errors
    #: The residuals' mean square over what the stated errors explain, if clearly below.
    deficit: float | None

    @property
    def effective_dof(self) -> float:
        """Of one row's scatter. A single part keeps its very digits."""
        if np.count_nonzero(self.variances) < 2:
            return float(self.dof[self.variances.argmax()])
        return float(welch_satterthwaite(self.variances, self.dof))


@dataclass(frozen=True)
class _Equation:
    """A sum of squares less the stated errors' part, as a multiple of a covariance."""

    squares: SumOfSquares
    excess: float
    divisor: float
    is_off_diagonal: bool = False  # then the plain sum is taken from it


class Residuals:
    def __init__(
        self,
        values: Array,
        smoother: Smoother,
        stated: list[Pattern],
        scale: Array,
        arrangement: Arrangement,
    ) -> None:
        """``scale``, (n,), is what the scatter is a multiple of: 1, or a prediction."""
        self._values = values
        self._smoother = smoother
        self._stated = [smoother.source(pattern) for pattern in stated]
        self._scale = scale
        self._arrangement = arrangement
        is_relative = (scale != 1).any()
        weights = smoother.weights
        self._weights = (weights > 0) / scale if is_relative else np.sqrt(weights)
        self._plain = self._equation(Pattern(self._weights))

    def scatter(self) -> Scatter:
        arrangement = self._arrangement
        sources = {"row": self._smoother.source(Pattern(self._scale))}
        dof = dict.fromkeys(PARTS, self._smoother.dof)
        equations = [replace(self._plain, divisor=self._plain.divisor / _PLAIN_FIRST)]
        if arrangement.groups is not None:
            relation = ByLabel(arrangement.groups)
            sizes = np.bincount(arrangement.groups)
            sources["group"] = self._smoother.source(Pattern(self._scale, relation))
            between = Pattern(
                self._weights / np.sqrt(sizes[arrangement.groups]), relation
            )
            equations.append(self._equation(between))
            dof["group"] = self._dof_between(equations[-1], sources["group"])
            dof["row"] = max(dof["row"] - dof["group"], 1)
        length = np.nan
        if arrangement.times is not None:
            lags = arrangement.lengths()
            equations += [self._correlogram(lag) for lag in lags]
            length = self._best_length(equations, list(sources.values()), lags)
            sources["decay"] = self._decaying(length)
            dof["decay"] = self._dof_in_time(length)

        columns = [self._column(equations, source) for source in sources.values()]
        solution, _ = self._solved(equations, columns)
        p = len(self._smoother.shrinkage)
        variances = np.zeros(len(PARTS))
        of_coefficients = np.zeros((len(PARTS) + 1, p, p))
        for (part, source), variance in zip(sources.items(), solution):
            variances[PARTS.index(part)] = variance
            of_coefficients[PARTS.index(part)] = variance * source.of_coefficients
        of_coefficients[-1] = sum(source.of_coefficients for source in self._stated)
        dofs = np.array([dof[part] for part in PARTS])
        return Scatter(variances, dofs, length, of_coefficients, self._deficit())

    def _equation(self, pattern: Pattern) -> _Equation:
        squares = self._smoother.sum_of_squares(pattern)
        explained = sum(squares.expected(source) for source in self._stated)
        excess = pattern.square(self._values) - explained
        return _Equation(squares, excess, pattern.square(self._scale))

    def _correlogram(self, lag: float) -> _Equation:
        """Average the products of different rows, with weights exp(−Δt / lag)."""
        whole = self._equation(Pattern(self._weights, self._arrangement.decay(lag)))
        plain = self._plain
        divisor = max(whole.divisor - plain.divisor, 1e-12 * plain.divisor)
        return _Equation(whole.squares, whole.excess - plain.excess, divisor, True)

    def _decaying(self, length: float) -> Source:
        pattern = Pattern(self._scale, self._arrangement.decay(length))
        return self._smoother.source(pattern)

    def _column(self, equations: list[_Equation], source: Source) -> Array:
        """Return what a source of variance 1 adds to each equation."""
        on_diagonal = self._plain.squares.expected(source)
        return np.array(
            [
                (x.squares.expected(source) - x.is_off_diagonal * on_diagonal)
                / x.divisor
                for x in equations
            ]
        )

    def _solved(
        self, equations: list[_Equation], columns: list[Array]
    ) -> tuple[Array, float]:
        """Return the variances, which are not negative, and their misfit."""
        excess = np.array([each.excess / each.divisor for each in equations])
        unit = np.abs(excess).max() or 1.0
        solution, misfit = optimize.nnls(np.column_stack(columns), excess / unit)
        return unit * solution, float(misfit)

    def _best_length(
        self, equations: list[_Equation], others: list[Source], lags: Array
    ) -> float:
        columns = [self._column(equations, source) for source in others]

        def misfit(log_length: float) -> float:
            column = self._column(equations, self._decaying(np.exp(log_length)))
            return self._solved(equations, [*columns, column])[1]

        grid = np.log(lags)
        best = int(np.argmin([misfit(each) for each in grid]))
        bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        refined = optimize.minimize_scalar(
            misfit, bounds=bounds, options={"xatol": 0.01}
        )
        return float(np.exp(refined.x))

    def _dof_between(self, between: _Equation, of_groups: Source) -> float:
        """Count the groups' offsets that the fit has not absorbed."""
        assert self._arrangement.groups is not None
        n_groups = self._arrangement.groups.max() + 1
        if n_groups == len(self._values):
            raise ValueError(
                "Each group has a single row, so what a group shares cannot be told "
                "from the rest. Leave out groups."
            )
        dof = n_groups * between.squares.expected(of_groups) / between.divisor
        if dof < 0.5:
            raise ValueError(
                f"The fit absorbs the differences between the {n_groups} groups, so "
                "they do not show how far off another group may be. Use more groups, "
                "or no feature that tells them apart."
            )
        return float(dof)

    def _dof_in_time(self, length: float) -> float:
        """Count the independent residuals that the series is worth, less its mean."""
        ones = np.ones(len(self._values))
        pairs = Pattern(ones, self._arrangement.decay(length)).square(ones)
        return max(len(ones) ** 2 / pairs - 1, 1.0)

    def _deficit(self) -> float | None:
        plain = self._plain
        found = plain.squares.pattern.square(self._values)
        explained = found - plain.excess
        if not explained > 0:
            return None
        # A few rows with large errors, or shared ones, make a sum of squares scatter.
        weighted = [
            replace(each.pattern, scale=each.pattern.scale * self._weights)
            for each in self._stated
        ]
        trace = sum(each.scale @ each.scale for each in weighted)
        of_square = sum(a.trace_with(b) for a in weighted for b in weighted)
        dof = min(trace**2 / of_square, self._smoother.dof)
        least = min(stats.chi2.ppf(_UNLIKELY, dof) / dof, _CLEARLY_LESS)
        return found / explained if found < least * explained else None
