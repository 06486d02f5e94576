"""Evaluate an estimator around some rows of X_mean."""

from functools import partial
from typing import Any

import numpy as np

from .._containers import (
    applied,
    as_columns,
    has_short_floats,
    predicted,
    take_columns,
    take_rows,
    to_floats,
    widened,
    with_columns,
)
from .._errors import UnsupportedModelError
from .._inputs import Uncertainty
from .._inputs.uncertainty import rows_of
from .._marginals import Discrete
from .._readers import predict_variance, rows_per_predict, undefined_between_steps
from .._typing import Array, Data

_MAX_NUMBERS = 2**21  # in one call of predict
_NARROW = 5e-4  # of the value: below it, float32 is too coarse for the draws


class Neighbourhood:
    def __init__(
        self,
        estimator: Any,
        X: Data,
        uncertainty: Uncertainty,
        numbers: range | Array,
        with_variance: bool = False,
    ) -> None:
        self.estimator, self.X, self.columns = estimator, X, uncertainty.columns
        self.uncertainty = uncertainty
        #: The rows' positions in X_mean, for messages.
        self.numbers = numbers
        self.means = to_floats(take_columns(X, self.columns))
        #: The most points to send through the estimator at once.
        self.capacity = max(
            1, min(rows_per_predict(estimator), _MAX_NUMBERS // X.shape[1])
        )
        #: The predictions at the means, (N, k).
        self.centre = predicted(estimator.predict, X)
        for row in np.flatnonzero(~np.isfinite(self.centre).all(axis=1)):
            raise ValueError(
                f"Row {numbers[row]} of X_mean gives a prediction that is NaN or "
                "infinite. Drop the row, or correct it."
            )
        self._with_variance = with_variance
        #: The number of outputs, and as many again for the model's own variances.
        self.width = self.centre.shape[1] * (1 + with_variance)
        self._in_double = np.zeros(len(self.centre), dtype=bool)
        self._origin = self.centre
        if has_short_floats(X):
            self._widen_narrow_rows(uncertainty.std)

    def _widen_narrow_rows(self, std: Array) -> None:
        """Draw in double precision where it is needed, and changes only rounding."""
        wide = predicted(self.estimator.predict, widened(self.X))
        allowed = 1e-4 * np.abs(self.centre).max(axis=0)
        is_narrow = (std > 0) & (std < _NARROW * np.abs(self.means))
        agrees = np.abs(wide - self.centre) <= allowed
        self._in_double = is_narrow.any(axis=1) & agrees.all(axis=1)
        self._origin = np.where(self._in_double[:, None], wide, self.centre)

    def changes(
        self, rows: Array, deviations: Array, may_fail: Array | bool = False
    ) -> Array:
        """Return predictions minus ``centre``, followed by any model variances.

        ``deviations`` is (N or 1, draws, u), and the result (N, draws, width). A draw
        outside the model's domain is an error; if it ``may_fail``, (draws,), it is NaN.
        """
        values = self.means[rows, None] + deviations
        for i, marginal in enumerate(self.uncertainty.marginals):
            if isinstance(marginal, Discrete):  # atoms may lie on thresholds
                std = rows_of(self.uncertainty.std, rows)[:, i, None]
                z = marginal.nearest(deviations[..., i] / np.where(std > 0, std, 1))[0]
                values[..., i] = marginal.place(self.means[rows, i, None], std, z)
        return self.changes_at(rows, values, may_fail)

    def changes_at(self, rows: Array, values: Array, may_fail: Array | bool) -> Array:
        """Do the same for the uncertain features' own values, (N, draws, u)."""
        found = np.empty((*values.shape[:2], self.width))
        may_fail = np.broadcast_to(may_fail, found.shape[:2])
        for in_double in np.unique(self._in_double[rows]):
            own = np.flatnonzero(self._in_double[rows] == in_double)
            X = self._table(rows[own], values[own], in_double)
            owners = rows[own].repeat(found.shape[1])
            with np.errstate(all="ignore"):  # what matters shows as NaN or infinity
                answers = self._where_defined(X, owners, may_fail[own].ravel())
            found[own] = answers.reshape(len(own), *found.shape[1:])
        found[..., : self.centre.shape[1]] -= self._origin[rows, None]
        return found

    def _table(self, rows: Array, values: Array, in_double: bool) -> Data:
        n_rows, count, width = values.shape
        values = values.reshape(n_rows * count, width)
        is_plain = isinstance(self.X, np.ndarray) and self.X.dtype == np.float64
        if is_plain and width == self.X.shape[1]:
            return values
        X = take_rows(self.X, rows.repeat(count))
        return with_columns(widened(X) if in_double else X, self.columns, values)

    def _predict(self, X: Data) -> Array:
        values = as_columns(applied(self.estimator.predict, X))
        if not self._with_variance:
            return values
        variances = applied(partial(predict_variance, self.estimator), X)
        return np.hstack([values, variances])

    def _where_defined(self, X: Data, owners: Array, may_fail: Array) -> Array:
        """Predict. One bad draw spoils a whole call, so split until it stands alone."""
        found, reason = np.full((len(owners), self.width), np.nan), None
        try:
            found[:] = self._predict(X)
        except UnsupportedModelError:
            raise
        except ValueError as error:
            reason = error
        if reason and len(owners) > 1:
            is_apart = undefined_between_steps(self.estimator, X)
            if is_apart.any() and may_fail[is_apart].all():
                parts = [np.flatnonzero(~is_apart)]
            else:
                parts = np.array_split(np.arange(len(owners)), 2)
            for own in filter(len, parts):
                part = take_rows(X, own), owners[own], may_fail[own]
                found[own] = self._where_defined(*part)
        failed = ~np.isfinite(found).all(axis=1)
        for row in owners[failed & ~may_fail]:
            raise self.outside_domain(row, reason) from reason
        found[failed] = np.nan
        return found

    def outside_domain(self, row: int, reason: Exception | None = None) -> ValueError:
        what = "give a prediction that is NaN or infinite"
        if reason is not None:
            what = f"are rejected by predict ({str(reason).splitlines()[0]})"
        return ValueError(
            f"Some draws for row {self.numbers[row]} of X_mean {what}. Choose a "
            "bounded dist that stays where the model is defined, such as 'uniform' or "
            "scipy.stats.truncnorm."
        )
