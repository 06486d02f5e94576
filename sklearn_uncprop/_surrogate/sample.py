"""A function's values on a design, and the polynomials fitted to them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from .._forms.query import blocks
from .._marginals import Marginal
from .._typing import Array, Rows
from .basis import Basis, least_squares
from .design import FEWEST, N_SCOUTS, Design

N_BATCHES = 16
NEGLIGIBLE = 1e-6  # a probability of leaving the model's domain
_TAIL = 4  # standard deviations: about where the points end
_FARTHER = 5  # times the scouts' distance, to ask if a constant really is one
_DISTANT = 1e-9  # about the probability of an event that no scout meets


class Function(Protocol):
    marginals: tuple[Marginal, ...]  # (r,)
    width: int  # K, its outputs
    calls: int  # of the model, for one point

    def __call__(self, rows: Array, z: Array, may_fail: Array | bool) -> Array:
        """Evaluate at points (n, r), as (N, K, n); NaN outside the domain."""

    def outside_domain(self, row: int) -> ValueError: ...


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
class Sample:
    design: Design
    rows: Array  # (N,)
    values: Array  # (N, K, n), with 0 outside the model's domain
    raw_weights: Array  # (n,)
    lost: Array  # (N,), the raw weight outside the domain
    scouted: Array  # (N, K, scouts), with NaN outside the domain
    distant: Array  # (N, K), how far a seeming constant moves beyond the scouts
    other_points: Array  # (N,), evaluated besides these n
    polynomial: Fit | None = None

    @classmethod
    def start(cls, function: Function, design: Design, rows: Array) -> "Sample":
        nothing, zeros = np.empty((len(rows), function.width, 0)), np.zeros(len(rows))
        empty = cls(design, rows, nothing, np.empty(0), zeros, nothing, zeros, zeros)
        first = empty.grown(function)  # before the scouts, to fail soon if it must
        scouted = function(rows, design.scouts(), True)

        level, distant = first.values[:, :, :1], np.zeros(nothing.shape[:2])
        is_flat = ~(np.abs(np.dstack([first.values, scouted]) - level) > 0).any(axis=2)
        if (flat := np.flatnonzero(is_flat.any(axis=1))).size:
            gaps = function(rows[flat], design.scouts(_FARTHER), True) - level[flat]
            distant[flat] = np.abs(np.nan_to_num(gaps)).max(axis=2) * is_flat[flat]
        spent = N_SCOUTS * (1 + is_flat.any(axis=1))
        return replace(first, scouted=scouted, distant=distant, other_points=spent)

    def __getitem__(self, rows: Rows) -> "Sample":
        names = "rows", "values", "lost", "scouted", "distant", "other_points"
        arrays = {name: getattr(self, name)[rows] for name in names}
        polynomial = self.polynomial and self.polynomial[rows]
        return replace(self, **arrays, polynomial=polynomial)

    def restarted(self, design: Design) -> "Sample":
        """Go on to a design with the same scouts, and forget the points."""
        return replace(
            self,
            design=design,
            values=self.values[:, :, :0],
            raw_weights=np.empty(0),
            lost=np.zeros(len(self.rows)),
            other_points=self.other_points + self.size,
            polynomial=None,
        )

    @property
    def size(self) -> int:
        return len(self.raw_weights)

    @cached_property
    def weights(self) -> Array:
        return self.raw_weights / self.raw_weights.sum()

    def grown(self, function: Function, least: int = FEWEST) -> "Sample":
        """Double the points. Once they are many, the polynomial is kept as it is."""
        size, fit = max(2 * self.size, least), self.polynomial
        solver = least_squares(self.design, size) if self.design.is_wide else None
        values, weights, lost = [self.values], [self.raw_weights], self.lost
        residuals = []
        for z, w, _ in self.design.points(self.size, size):
            new = function(self.rows, z, w <= NEGLIGIBLE * size)
            if (is_outside := np.isnan(new)).any():
                lost, new[is_outside] = lost + is_outside.any(axis=1) @ w, 0
            values.append(new)
            weights.append(w)
            if fit and not solver:
                residuals.append(new - fit(z))
        for row in self.rows[lost > NEGLIGIBLE * size]:
            raise function.outside_domain(row)
        f = np.concatenate(values, axis=2)
        if solver:
            fit = Fit(solver.basis, *solver.fit(f))
        elif fit:
            fit = replace(fit, residuals=np.dstack([fit.residuals, *residuals]))
        joined = np.concatenate(weights)
        return replace(self, values=f, raw_weights=joined, lost=lost, polynomial=fit)

    @cached_property
    def fits(self) -> list[Fit]:
        """The rivals: a constant, which suits a rough function, and the polynomial."""
        first = self.values[:, :, :1]  # taken out, so that a constant leaves exactly 0
        mean = first + ((self.values - first) @ self.weights)[:, :, None]
        constant = Fit(Basis.up_to(self.design.marginals, 1), mean, self.values - mean)
        return [constant, self.polynomial] if self.polynomial else [constant]

    def average(self, x: Array) -> tuple[Array, Array]:
        """Return the mean over the last axis, and its standard error.

        The error is from the scatter between consecutive batches, each of which is a
        Sobol net. That errs on the safe side, as together they form a finer net.
        """
        weights = self.weights.reshape(N_BATCHES, -1)
        sums = np.einsum(
            "...bi,bi->...b", x.reshape(*x.shape[:-1], N_BATCHES, -1), weights
        )
        mean = sums.sum(axis=-1)
        sums -= mean[..., None] * weights.sum(axis=1)
        return mean, sums.std(axis=-1, ddof=1) * N_BATCHES**0.5

    @cached_property
    def unseen(self) -> tuple[Array, Array]:
        """Bound the parts of the mean and of the variance that the points overlook."""
        fits, scouts = self.fits, self.design.scouts()
        plain, fitted = (
            np.abs(np.nan_to_num(self.scouted - fits[i](scouts))) for i in (0, -1)
        )
        # A gap R from the polynomial adds 2 p R + R², and p is known up to the tail.
        p = _TAIL * np.sqrt(fits[0].residuals ** 2 @ self.weights)[:, :, None]
        squares = np.minimum(plain**2, fitted * (2 * p + fitted))
        steps = np.diff(self.design.unseen(self.size))[::-1]
        return (
            np.sort(np.minimum(plain, fitted)) @ steps + _DISTANT * self.distant,
            np.sort(squares) @ steps + _DISTANT * self.distant**2,
        )

    @property
    def may_leave_domain(self) -> Array:
        failures = np.isnan(self.scouted).any(axis=1).sum(axis=1)
        return self.design.unseen(self.size)[failures] > NEGLIGIBLE
