"""An estimator, behind the few calls that the back ends make."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._blocks import blocks
from .._containers import applied, as_columns, predicted, take_rows
from .._errors import UnsupportedModelError
from .._readers import OwnError, model_name, rows_per_predict
from .._typing import Array, Data


@dataclass(frozen=True)
class Model:
    estimator: Any  # its predict is the response that is wanted
    own_error: OwnError | None  # if that is asked for

    @classmethod
    def of(cls, estimator: Any, model_uncertainty: Any) -> "Model":
        if isinstance(model_uncertainty, str) and model_uncertainty != "fit":
            raise ValueError(
                'model_uncertainty must be True, False or "fit". Got '
                f"{model_uncertainty!r}."
            )
        if not model_uncertainty:
            return cls(estimator, None)
        with_scatter = not isinstance(model_uncertainty, str)
        return cls(estimator, OwnError.of(estimator, with_scatter))

    @property
    def with_variance(self) -> bool:
        return self.own_error is not None

    @property
    def has_uncertain_curve(self) -> bool:
        return self.own_error is not None and self.own_error.has_curve

    @property
    def name(self) -> str:
        return model_name(self.estimator)

    @cached_property
    def capacity(self) -> int:
        """The most rows to send through it at once."""
        return rows_per_predict(self.estimator)

    def predict(self, X: Data) -> Array:
        """Return (N, k), from one call."""
        return as_columns(applied(self.estimator.predict, X))

    def variance(self, X: Data, predictions: Array) -> Array:
        """Return that of its own error, (N, k)."""
        assert self.own_error is not None
        return applied(partial(self.own_error.at_rows, predictions=predictions), X)

    def predict_means(self, X: Data) -> Array:
        """Predict a table of any length. If a row is rejected, name it."""
        parts = []
        for rows in blocks(X.shape[0], self.capacity):
            try:
                parts.append(predicted(self.estimator.predict, take_rows(X, rows)))
            except UnsupportedModelError:
                raise
            except ValueError as error:
                raise self.rejection(X, rows, error) from error
        return np.concatenate(parts)

    def rejection(self, X: Data, rows: slice, error: ValueError) -> ValueError:
        """Explain why ``predict`` has rejected these rows of X_mean."""
        n_rows = X.shape[0]
        spread_out = np.unique(np.linspace(0, n_rows - 1, 5).astype(int)).tolist()
        if not any(self._takes(X, row, row + 1) for row in spread_out):
            return ValueError(
                f"{self.name}.predict rejects the first rows of X_mean: {error}"
            )
        start = rows.start
        stop = min(rows.stop, n_rows)
        while stop - start > 1:
            middle = (start + stop) // 2
            if self._takes(X, start, middle):
                start = middle
            else:
                stop = middle
        reason = str(error).partition("\n")[0]
        return ValueError(
            f"{self.name}.predict rejects row {start} of X_mean ({reason}). Drop the "
            "row or correct it; for missing values, put an imputer in the pipeline."
        )

    def _takes(self, X: Data, start: int, stop: int) -> bool:
        try:
            self.predict(take_rows(X, slice(start, stop)))
        except ValueError:
            return False
        return True
