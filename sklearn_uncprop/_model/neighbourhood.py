"""Evaluate a model around some rows of X_mean."""

from dataclasses import dataclass, replace

import numpy as np

from .._blocks import blocks
from .._containers import has_short_floats, take_rows, widened, with_columns
from .._errors import UnsupportedModelError
from .._forms.query import EPS
from .._inputs import AnyAxes, Inputs
from .._readers import undefined_between_steps
from .._typing import Array, Data, Rows
from .model import Model

_MAX_NUMBERS = 2**21  # in one call of predict
_NARROW = 5e-4  # of the value: below it, float32 is too coarse for the draws


@dataclass(frozen=True)
class Neighbourhood:
    model: Model
    inputs: Inputs
    centre: Array  # (N, k), the predictions at the means
    calls: Array  # (N,), made so far to check the model
    keeps_index: bool
    in_double: Array  # (N,), whether a row's short floats are widened
    origin: Array  # (N, k), as centre, but in that precision

    rows_interact = False

    @classmethod
    def of(
        cls,
        model: Model,
        inputs: Inputs,
        centre: Array,
        calls: Array,
        keeps_index: bool,
    ) -> "Neighbourhood":
        is_finite = np.isfinite(centre).all(axis=1)
        if not is_finite.all():
            raise ValueError(
                f"Row {inputs.numbers[is_finite.argmin()]} of X_mean gives a "
                "prediction that is NaN or infinite. Drop the row, or correct it."
            )
        in_double = np.zeros(len(inputs), dtype=bool)
        origin = centre
        if has_short_floats(inputs.X):
            # Draw in double precision where it is needed, and changes only rounding.
            wide = model.predict_means(widened(inputs.X))
            std = inputs.uncertainty.std
            is_narrow = (std > 0) & (std < _NARROW * np.abs(inputs.means))
            agrees = np.abs(wide - centre) <= 1e-4 * np.abs(centre).max(axis=0)
            in_double = is_narrow.any(axis=1) & agrees.all(axis=1)
            origin = np.where(in_double[:, None], wide, centre)
        return cls(model, inputs, centre, calls, keeps_index, in_double, origin)

    def __len__(self) -> int:
        return len(self.centre)

    def __getitem__(self, rows: Rows) -> "Neighbourhood":
        return replace(
            self,
            inputs=self.inputs[rows],
            centre=self.centre[rows],
            calls=self.calls[rows],
            in_double=self.in_double[rows],
            origin=self.origin[rows],
        )

    @property
    def n_outputs(self) -> int:
        return self.centre.shape[1]

    @property
    def width(self) -> int:
        """The number of outputs, and as many again for the model's own variances."""
        return self.n_outputs * (2 if self.model.with_variance else 1)

    @property
    def capacity(self) -> int:
        """The most points to send through the model at once."""
        return max(1, min(self.model.capacity, _MAX_NUMBERS // self.inputs.X.shape[1]))

    @property
    def resolution(self) -> Array:
        """The least change that ``predict`` can show in double precision, (N, k)."""
        return 4 * EPS * np.abs(self.centre)

    def changes(
        self, rows: Array, axes: AnyAxes, z: Array, may_fail: Array | bool = False
    ) -> Array:
        """Return predictions minus ``centre``, followed by any model variances.

        ``axes`` are those of all rows. ``z`` is (n, r), or (len(rows), n, r), and the
        result (len(rows), width, n). A point outside the model's domain is an error;
        but if it ``may_fail``, (n,), it gives NaN.
        """
        n_points = z.shape[-2]
        changes = np.empty((len(rows), self.width, n_points))
        may_fail = np.broadcast_to(may_fail, n_points)
        for points in blocks(n_points, self.capacity):
            for part in blocks(len(rows), self.capacity / (points.stop - points.start)):
                some_z = z[points] if z.ndim == 2 else z[part, points]
                values = self.inputs.values(rows[part], axes[rows[part]], some_z)
                at_values = self.changes_at(rows[part], values, may_fail[points])
                changes[part, :, points] = at_values.transpose(0, 2, 1)
        changes[~self.inputs.is_uncertain[rows], : self.n_outputs] = 0
        return changes

    def changes_at(self, rows: Array, values: Array, may_fail: Array | bool) -> Array:
        """Do the same for uncertain features alone, (N, n, u) to (N, n, width)."""
        n_points = values.shape[1]
        answers = np.empty((len(rows), n_points, self.width))
        may_fail = np.broadcast_to(may_fail, answers.shape[:2])
        for in_double in np.unique(self.in_double[rows]):
            alike = np.flatnonzero(self.in_double[rows] == in_double)
            X = self.table(rows[alike], values[alike], in_double)
            owners = rows[alike].repeat(n_points)
            with np.errstate(all="ignore"):  # what matters shows as NaN or infinity
                flat = self._where_defined(X, owners, may_fail[alike].ravel())
            answers[alike] = flat.reshape(len(alike), n_points, self.width)
        answers[..., : self.n_outputs] -= self.origin[rows, None]
        return answers

    def outside_domain(
        self, row: int, reason: Exception | None = None, or_others: bool = False
    ) -> ValueError:
        where = f"row {self.inputs.numbers[row]} of X_mean"
        if or_others:
            where += ", or for other rows,"
        what = "give a prediction that is NaN or infinite"
        if reason is not None:
            what = f"are rejected by predict ({str(reason).splitlines()[0]})"
        return ValueError(
            f"Some draws for {where} {what}. Say where the model is defined, as in "
            "limits={'density': (0, None)}, or choose a bounded dist that stays there."
        )

    def table(self, rows: Array, values: Array, in_double: bool) -> Data:
        """Stack these rows, each with n values of its uncertain features, (N, n, u)."""
        X = self.inputs.X
        n_rows, n_points, u = values.shape
        values = values.reshape(n_rows * n_points, u)
        if isinstance(X, np.ndarray) and X.dtype == np.float64 and u == X.shape[1]:
            return values
        X = take_rows(X, rows.repeat(n_points))
        X = widened(X) if in_double else X
        return with_columns(
            X, self.inputs.uncertainty.columns, values, self.keeps_index
        )

    def _predict(self, X: Data) -> Array:
        predictions = self.model.predict(X)
        if not self.model.with_variance:
            return predictions
        return np.hstack([predictions, self.model.variance(X, predictions)])

    def _where_defined(self, X: Data, owners: Array, may_fail: Array) -> Array:
        """Predict the points X, each of which belongs to the row in ``owners``.

        One bad point spoils a whole call, so that is split until it stands alone.
        """
        answers = np.full((len(owners), self.width), np.nan)
        reason = None
        try:
            answers[:] = self._predict(X)
        except UnsupportedModelError:
            raise
        except ValueError as error:
            reason = error
        if reason is not None and len(owners) > 1:
            for part in self._parts_to_retry(X, may_fail):
                answers[part] = self._where_defined(
                    take_rows(X, part), owners[part], may_fail[part]
                )
        has_failed = ~np.isfinite(answers).all(axis=1)
        is_fatal = has_failed & ~may_fail
        if is_fatal.any():
            raise self.outside_domain(owners[is_fatal.argmax()], reason) from reason
        answers[has_failed] = np.nan
        return answers

    def _parts_to_retry(self, X: Data, may_fail: Array) -> list[Array]:
        is_undefined = undefined_between_steps(self.model.estimator, X)
        if not (is_undefined.any() and may_fail[is_undefined].all()):
            return np.array_split(np.arange(len(may_fail)), 2)
        return [] if is_undefined.all() else [np.flatnonzero(~is_undefined)]


def single_precision_step(origin: Array, changes: Array) -> Array:
    """Return the step of float32 at a prediction, if that is all it has; else 0.

    ``origin`` is (N, k), and ``changes`` (N, k, n).
    """
    values = origin[:, :, None] + np.nan_to_num(changes)
    with np.errstate(over="ignore", invalid="ignore"):
        is_single = (values.astype(np.float32) == values).all(axis=2)
        step = np.spacing(np.abs(origin).astype(np.float32))
    return np.where(is_single, step.astype(float), 0)
