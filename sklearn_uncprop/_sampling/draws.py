"""Draw inputs in independent batches, and send them through ``predict``."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.stats import qmc

from .._containers import copy_of, is_frame, library, take_columns, take_rows, to_floats
from .._forms.query import blocks
from .._inputs import Uncertainty
from .._readers import imputed_entries, predict_variance, rows_per_predict
from .._typing import Array, Data

_BITS = 52
_MAX_NUMBERS = 2**21  # drawn at once


@dataclass(frozen=True)
class Settings:
    n_samples: int | None  # None for the adaptive procedure
    sampler: str
    significant_digits: int
    entropy: int
    model_uncertainty: bool


class Draws:
    """The predictions for some rows of a call.

    A batch's standardised draws depend only on the entropy and the batch's number.
    So all rows share them, and no result depends on how rows are split among jobs.
    """

    def __init__(
        self,
        estimator: Any,
        X: Data,
        uncertainty: Uncertainty,
        first_row: int,
        settings: Settings,
    ) -> None:
        self.estimator, self.X, self.settings = estimator, X, settings
        self.first_row, self.columns = first_row, uncertainty.columns
        imputed = imputed_entries(estimator, X, self.columns)
        self.axes = uncertainty.without(imputed).axes
        self.is_exact = np.broadcast_to(~self.axes.std.any(axis=1), X.shape[0])
        limit = min(rows_per_predict(estimator), _MAX_NUMBERS // X.shape[1])
        # Sobol points come in runs of a power of two.
        self._at_once = 2 ** int(np.log2(max(limit, 1)))
        #: The predictions at the means, (N, k).
        self.centre = to_floats(estimator.predict(copy_of(X))).reshape(X.shape[0], -1)

    def generator(self, batch: int, purpose: int = 0) -> np.random.Generator:
        return np.random.default_rng([self.settings.entropy, batch, purpose])

    def batch(self, number: int, size: int, rows: Array) -> tuple[Array, Array | None]:
        """Return predictions minus ``centre``, (N, size, k), and model variances."""
        changes = np.empty((len(rows), size, self.centre.shape[1]))
        variances = np.empty_like(changes) if self.settings.model_uncertainty else None
        for where, z in self._standardised(number, size):
            for part in blocks(len(rows), self._at_once / len(z)):
                X = self._perturbed(rows[part], z)
                shape = -1, len(z), changes.shape[2]
                if variances is not None:
                    own = predict_variance(self.estimator, copy_of(X))
                    variances[part, where] = own.reshape(shape)
                changes[part, where] = self._predict(X, rows[part]).reshape(shape)
        changes -= self.centre[rows, None]
        changes[self.is_exact[rows]] = 0
        for row in rows[~np.isfinite(changes).all(axis=(1, 2))]:
            raise ValueError(
                f"Some draws for row {self.first_row + row} of X_mean give a "
                "prediction that is NaN or infinite. Choose a distribution that stays "
                "where the model is defined."
            )
        return changes, variances

    def _predict(self, X: Data, rows: Array) -> Array:
        try:
            return to_floats(self.estimator.predict(X))
        except ValueError as error:
            first, last = self.first_row + rows[[0, -1]]
            raise ValueError(
                f"predict rejects draws around rows {first} to {last} of X_mean. "
                "Choose a distribution that stays where the model is defined. "
                f"({error})"
            ) from error

    def _standardised(self, number: int, size: int) -> Iterator[tuple[slice, Array]]:
        """Yield draws of the independent axes, (count, r), with their places."""
        marginals, rng = self.axes.marginals, self.generator(number)
        engine = None
        if self.settings.sampler == "sobol" and marginals:
            if len(marginals) > qmc.Sobol.MAXDIM:
                raise ValueError(
                    f"Sobol points have at most {qmc.Sobol.MAXDIM} dimensions, but "
                    f"{len(marginals)} are needed. Use sampler='random'."
                )
            engine = qmc.Sobol(len(marginals), bits=_BITS, seed=rng)
        groups = {
            m: [a for a, other in enumerate(marginals) if other is m]
            for m in set(marginals)
        }
        run = min(self._at_once, 2 ** int(np.ceil(np.log2(size))))
        for start in range(0, size, run):
            count = min(run, size - start)
            if engine is None:
                z = rng.random((count, len(marginals)))
            else:
                z = engine.random(run)[:count]
            z = z.clip(2.0**-53, 1 - 2.0**-53)
            for marginal, axes in groups.items():
                z[:, axes] = marginal.ppf(z[:, axes])
            yield slice(start, start + count), z

    def _perturbed(self, rows: Array, z: Array) -> Data:
        axes = self.axes[rows]
        if axes.factor is None:
            deviations = z * axes.std[:, None, :]
        else:
            deviations = z @ axes.factor.transpose(0, 2, 1)
        shape = len(rows), len(z), len(self.columns)
        means = to_floats(take_columns(take_rows(self.X, rows), self.columns))
        values = np.broadcast_to(means[:, None, :] + deviations, shape)
        values = values.reshape(shape[0] * shape[1], shape[2])
        if isinstance(self.X, np.ndarray) and len(self.columns) == self.X.shape[1]:
            return values.copy()
        return _with_columns(
            take_rows(self.X, rows.repeat(len(z))), self.columns, values
        )


def _with_columns(X: Data, columns: Array, values: Array) -> Data:
    """Replace columns of a table that is ours to change."""
    if sparse.issparse(X):
        place = sparse.eye_array(X.shape[1], format="csr")[columns]
        kept = sparse.diags_array(1 - place.sum(axis=0))
        return type(X)(X @ kept + sparse.csr_array(values) @ place)
    if not is_frame(X):
        X = X if X.dtype == object else X.astype(np.float64)
        X[:, columns] = values
    elif library(X) == "pandas":
        X = X.reset_index(drop=True)
        for column, own in zip(columns, values.T):
            X.isetitem(column, own)
    else:
        import polars

        X = X.with_columns(
            polars.Series(X.columns[c], own, nan_to_null=True)
            for c, own in zip(columns, values.T)
        )
    return X
