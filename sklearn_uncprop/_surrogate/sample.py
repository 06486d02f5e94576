"""A response's values on a design, and the polynomials fitted to them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._blocks import blocks
from .._statistics import Approximation, batch_mean
from .._typing import Array, Rows
from .basis import Basis, least_squares
from .design import FEWEST, N_SCOUTS, Design
from .response import Response

NEGLIGIBLE = 1e-6  # a probability of leaving the model's domain
_TAIL = 4  # standard deviations: about where the points end
_FARTHER = 5  # times the scouts' distance, to ask if a constant really is one
_DISTANT = 1e-9  # about the probability of an event that no scout meets


@dataclass(frozen=True)
class Fit:
    """A polynomial p = Σ c_J ψ_J for each row and output, and what it misses."""

    basis: Basis
    c: Array  # (N, K, J)
    residuals: Array  # (N, K, n), f − p, where p has not seen the point

    def __getitem__(self, rows: Rows) -> "Fit":
        return Fit(self.basis, self.c[rows], self.residuals[rows])

    def __call__(self, z: Array) -> Array:
        flat = self.c.reshape(-1, self.c.shape[2])
        parts = [flat @ self.basis(z[i]) for i in blocks(len(z), 2**20 / flat.shape[1])]
        return np.hstack(parts).reshape(*self.c.shape[:2], -1)


@dataclass(frozen=True)
class Overlooked:
    """Bounds on what lies beyond a sample's points, each (N, K)."""

    mean: Array
    var: Array


@dataclass(frozen=True)
class Sample:
    response: Response
    design: Design
    entries: Array  # (N,)
    values: Array  # (N, K, n), with 0 outside the model's domain
    raw_weights: Array  # (n,)
    lost: Array  # (N,), the raw weight outside the domain
    scouted: Array  # (N, K, scouts), with NaN outside the domain
    distant: Array  # (N, K), how far a seeming constant moves beyond the scouts
    other_points: Array  # (N,), evaluated besides these n
    polynomial: Fit | None = None

    @classmethod
    def start(cls, response: Response, design: Design, entries: Array) -> "Sample":
        nothing = np.empty((len(entries), response.width, 0))
        zeros = np.zeros(len(entries), dtype=int)
        empty = cls(
            response,
            design,
            entries,
            values=nothing,
            raw_weights=np.empty(0),
            lost=zeros,
            scouted=nothing,
            distant=zeros,
            other_points=zeros,
        )
        first = empty.grown(FEWEST)  # before the scouts, to fail soon if it must
        scouted = response(entries, design.scouts().z, True)

        level = first.values[:, :, :1]
        is_flat = ~(np.abs(np.dstack([first.values, scouted]) - level) > 0).any(axis=2)
        flat = np.flatnonzero(is_flat.any(axis=1))
        distant = np.zeros(is_flat.shape)
        if flat.size:
            farther_out = design.scouts(_FARTHER).z
            gaps = response(entries[flat], farther_out, True) - level[flat]
            distant[flat] = np.abs(np.nan_to_num(gaps)).max(axis=2) * is_flat[flat]
        spent = N_SCOUTS * (1 + is_flat.any(axis=1))
        return replace(first, scouted=scouted, distant=distant, other_points=spent)

    def __getitem__(self, which: Rows) -> "Sample":
        return replace(
            self,
            entries=self.entries[which],
            values=self.values[which],
            lost=self.lost[which],
            scouted=self.scouted[which],
            distant=self.distant[which],
            other_points=self.other_points[which],
            polynomial=self.polynomial and self.polynomial[which],
        )

    def restarted(self, design: Design) -> "Sample":
        """Go on to a design with the same scouts, and forget the points."""
        return replace(
            self,
            design=design,
            values=self.values[:, :, :0],
            raw_weights=np.empty(0),
            lost=np.zeros(len(self.entries)),
            other_points=self.other_points + self.size,
            polynomial=None,
        )

    @property
    def size(self) -> int:
        return len(self.raw_weights)

    @property
    def calls(self) -> Array:
        return self.response.calls * (self.size + self.other_points)

    @cached_property
    def weights(self) -> Array:
        return self.raw_weights / self.raw_weights.sum()

    def grown(self, size: int) -> "Sample":
        """Add points up to this size. Once they are many, the polynomial is kept."""
        solver = least_squares(self.design, size) if self.design.is_wide else None
        fit = self.polynomial
        values = [self.values]
        weights = [self.raw_weights]
        residuals = []
        lost = self.lost
        for points in self.design.points(self.size, size):
            may_fail = points.weights <= NEGLIGIBLE * size
            new = self.response(self.entries, points.z, may_fail)
            is_outside = np.isnan(new)
            if is_outside.any():
                lost = lost + is_outside.any(axis=1) @ points.weights
                new[is_outside] = 0
            values.append(new)
            weights.append(points.weights)
            if fit and not solver:
                residuals.append(new - fit(points.z))
        undefined = self.entries[lost > NEGLIGIBLE * size]
        if undefined.size:
            raise self.response.outside_domain(undefined[0])

        f = np.concatenate(values, axis=2)
        if solver:
            fit = Fit(solver.basis, *solver.fit(f))
        elif fit:
            fit = replace(fit, residuals=np.dstack([fit.residuals, *residuals]))
        raw_weights = np.concatenate(weights)
        return replace(
            self, values=f, raw_weights=raw_weights, lost=lost, polynomial=fit
        )

    @cached_property
    def constant(self) -> Fit:
        first = self.values[:, :, :1]  # taken out, so that a constant leaves exactly 0
        mean = first + ((self.values - first) @ self.weights)[:, :, None]
        return Fit(Basis.up_to(self.design.marginals, 1), mean, self.values - mean)

    @property
    def fullest(self) -> Fit:
        return self.polynomial or self.constant

    @property
    def fits(self) -> list[Fit]:
        """The rivals: a constant, which suits a rough function, and the polynomial."""
        return [self.constant, self.polynomial] if self.polynomial else [self.constant]

    @cached_property
    def std(self) -> Array:
        """Of the values alone, (N, K)."""
        return np.sqrt(self.constant.residuals**2 @ self.weights)

    def average(self, x: Array) -> Approximation:
        return batch_mean(x, self.weights)

    @cached_property
    def fitted_at_scouts(self) -> Array:
        return self.fullest(self.design.scouts().z)

    @cached_property
    def overlooked(self) -> Overlooked:
        from_constant = np.abs(np.nan_to_num(self.scouted - self.constant.c))
        from_fit = np.abs(np.nan_to_num(self.scouted - self.fitted_at_scouts))
        # A gap R from the polynomial adds 2 p R + R², and p is known up to the tail.
        p = _TAIL * self.std[:, :, None]
        squares = np.minimum(from_constant**2, from_fit * (2 * p + from_fit))
        # The largest gap is as likely as an event that one scout meets, and so on.
        probabilities = np.diff(self.design.unseen(self.size))[::-1]
        gaps = np.minimum(from_constant, from_fit)
        return Overlooked(
            mean=np.sort(gaps) @ probabilities + _DISTANT * self.distant,
            var=np.sort(squares) @ probabilities + _DISTANT * self.distant**2,
        )

    @cached_property
    def uncorrected_variance(self) -> Array:
        """Bound the polynomial's variance that is wrong where no point corrects it.

        Its Σ c_J² counts all of its range. Beyond the outermost points it may grow
        while the function saturates. The scouts show by how much, (N, K).
        """
        c0 = self.fullest.c[:, :, :1]
        of_function = np.nan_to_num(self.scouted - c0) ** 2
        of_polynomial = (self.fitted_at_scouts - c0) ** 2
        weights = self.design.weights_beyond(self.size)
        return 2 * np.abs(of_function - of_polynomial) @ weights

    @property
    def may_leave_domain(self) -> Array:
        failures = np.isnan(self.scouted).any(axis=1).sum(axis=1)
        return self.design.unseen(self.size)[failures] > NEGLIGIBLE
