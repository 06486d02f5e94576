"""Totals of rows, and covariances between them, for any model.

Each row gets a polynomial in the axes of all causes. The polynomials' total P has an
exact variance, by ``_forms/pooling.py``. Whole tables are then drawn for what the
model's total T adds to it. With both counted from E[P],

    mean = E[P] + E[T − P],      variance = Var P + E[T² − P²] − E[T − P]².

The tables have no scouts, but the rows' own samples had. So where the two disagree on
a row's variance, that counts as an error, in the worst case that all rows share it.
"""

from typing import Any

import numpy as np

from .._call import Call
from .._forms.pooling import Covariances, Pool, Totals
from .._parallel import each_block
from .._typing import Array, Found
from .blocks import DEFAULT_RTOL, row_blocks
from .polynomials import Polynomials, fit_polynomials, on_tables
from .refinement import CONFIDENCE, MAX_CALLS, shortfall

_FEWEST = 256  # tables
_MAX_TERMS = 130  # in a polynomial that is not linear
_KEPT = 2**25  # coefficients of all rows
_NUMBERS = 2**22  # totals × tables at once
_CANCELLED = 1e-6  # of a variance without cancellation: errors are relative to this


class _Tally:
    """Sums over the tables drawn so far, for each row or each total."""

    def __init__(self, count: int, k: int) -> None:
        self.n = np.zeros((count, 1))
        self.gaps, self.squares = np.zeros((2, 2, count, k))  # x and x², of two x
        self.products = np.zeros((count, k, k))

    def add(self, where: Array, T: Array, P: Array) -> None:
        self.n[where] += T.shape[2]
        for sums, x in (self.gaps, T - P), (self.squares, (T - P) * (T + P)):
            sums[:, where] += [x.sum(axis=2), np.einsum("nki,nki->nk", x, x)]
        half = (T - P) @ (T + P).transpose(0, 2, 1) / 2
        self.products[where] += half + half.transpose(0, 2, 1)

    def mean(self, sums: Array) -> tuple[Array, Array]:
        """Return the mean of x, and its standard error."""
        first, second = sums / self.n
        return first, np.sqrt(np.maximum(second - first**2, 0) / (self.n - 1))


class _Tables:
    """The rows' polynomials, and the tables that correct their totals."""

    def __init__(self, call: Call, pool: Pool, groups: Array, a: Array) -> None:
        self.call, self.pool, self.groups, self.a = call, pool, groups, a
        self.rtol, self.parts = call.rtol or DEFAULT_RTOL, row_blocks(call, len(a))
        k = call.first_predictions[0].size
        options = call.entropy, self.rtol, min(_MAX_TERMS, _KEPT / (len(a) * k))
        self.fitted: dict[int, Polynomials] = {}

        def pieces() -> Any:
            for part, (polynomials, series) in each_block(
                fit_polynomials,
                lambda part: (self._around(part), *options),
                self.parts,
                call.n_jobs,
                call.verbose,
            ):
                self.fitted[part.start] = polynomials
                yield pool[part].piece(series)

        #: The exact results for the polynomials.
        self.known = pool.combined(pieces())
        each = self.fitted.values()
        self.rows = {
            n: np.concatenate([x.moments[n] for x in each])
            for n in next(iter(each)).moments
        }
        self.var_of_p = np.concatenate(
            [np.sum(x.c[:, :, 1:] ** 2, axis=2) for x in each]
        )
        self.by_row, self.by_total = _Tally(len(a), k), _Tally(groups[-1] + 1, k)
        self._batches = 0

    def _around(self, part: slice) -> tuple[Any, ...]:
        return self.call.at(self.pool.order[part])

    def summed(self, values: Array) -> Array:
        return np.add.reduceat(values, np.unique(self.groups, return_index=True)[1])

    def draw(self, totals: Array, size: int) -> Array:
        """Add tables for these totals, and return their T and P, (2, G, k, n)."""
        self._batches += 1
        is_drawn = np.isin(self.groups, totals)
        draws = self.call.entropy, self._batches, size

        def arguments(part: slice) -> tuple[Any, ...]:
            rows = np.flatnonzero(is_drawn[part])
            return self._around(part), self.fitted[part.start], rows, *draws

        parts = [part for part in self.parts if is_drawn[part].any()]
        sums = np.zeros((2, len(totals), self.var_of_p.shape[1], size))
        for part, values in each_block(
            on_tables, arguments, parts, self.call.n_jobs, 0
        ):
            rows = part.start + np.flatnonzero(is_drawn[part])
            self.by_row.add(rows, *values)
            present, firsts = np.unique(self.groups[rows], return_index=True)
            weighted = values * self.a[rows, None, None]
            sums[:, totals.searchsorted(present)] += np.add.reduceat(
                weighted, firsts, 1
            )
        self.by_total.add(totals, *sums)
        return sums

    @property
    def variances(self) -> Array:
        """Each row's own, from its sample, (N, k)."""
        return np.maximum(self.rows["cov"].diagonal(axis1=1, axis2=2), 0)

    def unmet(self) -> Array:
        """Return by how much the tables clearly disagree with those."""
        excess, error = self.by_row.mean(self.by_row.squares)
        margin = CONFIDENCE * (error + self.rows["var_error"]) + 1e-12 * self.variances
        return np.maximum(np.abs(self.variances - self.var_of_p - excess) - margin, 0)

    def verdict(self) -> Found:
        """Correct the moments of P, and judge the result."""
        tally, rows, a = self.by_total, self.rows, self.a[:, None]
        shift, mean_error = tally.mean(tally.gaps)
        mean = self.known["mean"] + shift
        cov = self.known["cov"] + tally.products / tally.n[:, :, None]
        cov -= shift[:, :, None] * shift[:, None]
        var_error = tally.mean(tally.squares)[1]
        var_error += self.summed(np.abs(a) * np.sqrt(self.unmet())) ** 2 / CONFIDENCE

        # Rows that share nothing need no table for their variance.
        is_apart = np.bincount(self.groups) == 1
        is_apart |= not self.call.uncertainty.shared_causes
        cov[is_apart] = self.summed(a[:, :, None] ** 2 * rows["cov"])[is_apart]
        var_error[is_apart] = self.summed(a**2 * rows["var_error"])[is_apart]
        # The rows' means have one design, so their errors do not average down.
        by_rows = self.summed(np.abs(a) * rows["mean_error"])
        mean = np.where(by_rows < mean_error, self.summed(a * rows["mean"]), mean)
        mean_error = np.minimum(by_rows, mean_error)

        floor = _CANCELLED * self.summed(np.abs(a) * np.sqrt(self.variances)) ** 2
        var = np.maximum(cov.diagonal(axis1=1, axis2=2), floor)
        of_mean = shortfall(mean_error, self.rtol * np.sqrt(var))
        missed = np.maximum(of_mean, shortfall(var_error, self.rtol * var))
        calls = rows["n_samples"] + self.by_row.n[:, 0].astype(int)
        return {
            "mean": mean,
            "cov": cov,
            "mean_error": mean_error,
            "var_error": var_error,
            "n_samples": self.summed(calls),
            "shortfall": missed,
            "can_improve": np.where(is_apart, of_mean, missed) > 1,
        }

    def sizes(self, n_totals: int, done: int) -> list[int]:
        """Split the next round, which doubles the tables, into batches."""
        count, k = max(done, _FEWEST), self.var_of_p.shape[1]
        widest = max(n_totals, self.parts[0].stop) * k
        size = int(min(count, 2 ** max(np.floor(np.log2(_NUMBERS / widest)), 3)))
        return [size] * (count // size)


def sample_totals(call: Call, pool: Totals) -> Found:
    tables, done = _Tables(call, pool, pool.groups, pool.a), 0
    pending = np.arange(pool.groups[-1] + 1)
    while pending.size and done < MAX_CALLS:
        for size in tables.sizes(len(pending), done):
            tables.draw(pending, size)
            done += size
        found = tables.verdict()
        pending = pending[found.pop("can_improve")[pending]]
    return found


def sample_covariance(call: Call, pool: Covariances) -> Found:
    rows, done = pool.order, 0
    tables = _Tables(call, pool, rows, np.ones(len(rows)))
    between, excess = tables.known["between"], np.zeros(())
    var, missed = tables.variances, tables.rows["shortfall"]
    while call.uncertainty.shared_causes and done < MAX_CALLS:
        for size in tables.sizes(len(rows), done):
            T, P = tables.draw(rows, size).swapaxes(1, 2)
            excess, done = excess + (T - P) @ (T + P).transpose(0, 2, 1), done + size
        # An entry's error is about the geometric mean of those on the diagonal.
        error = tables.by_row.mean(tables.by_row.squares)[1]
        missed = shortfall(
            error + tables.unmet() / CONFIDENCE, tables.rtol * var + 1e-290
        )
        if missed.max() <= 1:
            break
    if done:
        shift = tables.by_row.mean(tables.by_row.gaps)[0].T
        between += (excess + excess.transpose(0, 2, 1)) / (2 * done)
        between = (between - shift[:, :, None] * shift[:, None]) * pool.related()
    else:
        np.einsum("knn->nk", between)[:] = var
    return {
        "between": between,
        "shortfall": np.maximum(missed, tables.rows["shortfall"]),
    }
