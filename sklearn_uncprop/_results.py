"""What the propagators return.

Users pickle these. A class must stay in this module, and a new field needs a
default, so that stored results keep opening.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._typing import Array


@dataclass(frozen=True, eq=False)
class Moments:
    """The mean and variance of a prediction. It unpacks as ``mean, var``.

    Attributes
    ----------
    mean : ndarray
        E[f(X)], which is not f(E[X]). Shaped like the output of ``predict``.
    var : ndarray
        The variance due to the inputs, of the same shape.
    cov : ndarray of shape (n_rows, n_outputs, n_outputs)
        The covariance between outputs, fit to be a second model's ``X_cov``.
    method : str
        How the result was obtained: "exact".

    Examples
    --------
    >>> from sklearn.linear_model import LinearRegression
    >>> from sklearn_uncprop import predict_moments
    >>> model = LinearRegression().fit([[0], [1]], [0, 2])
    >>> mean, var = predict_moments(model, [[3]], X_std=0.5)
    >>> mean, var
    (array([6.]), array([1.]))
    """

    mean: Array
    var: Array
    cov: Array
    method: str
    _index: Any = None

    @classmethod
    def _of(
        cls,
        mean: Array,
        cov: Array,
        is_vector: bool,
        method: str,
        index: Any,
        **extras: Any,
    ) -> "Moments":
        """Build from (N, k) arrays, reshaping them as ``predict`` does."""
        cov = np.array(cov)
        variances = np.einsum("nkk->nk", cov)
        # Only after a PrecisionWarning can rounding have left one below zero.
        np.maximum(variances, 0, out=variances)
        fields = {"mean": mean, "var": variances.copy(), **extras}
        if is_vector:
            fields = {name: values[:, 0] for name, values in fields.items()}
        return cls(cov=cov, method=method, _index=index, **fields)

    @property
    def std(self) -> Array:
        """The standard uncertainty due to the inputs, ``√var``."""
        return np.sqrt(self.var)

    def __iter__(self) -> Iterator[Array]:
        return iter((self.mean, self.var))

    def to_frame(self) -> Any:
        """Return a pandas DataFrame with the index of ``X_mean``.

        Returns
        -------
        frame : pandas.DataFrame
            A column per quantity; with several outputs, per quantity and output.
        """
        return _frame(
            {"mean": self.mean, "var": self.var, "std": self.std}, self._index
        )


def _frame(columns: dict[str, Array], index: Any) -> Any:
    import pandas as pd

    if all(values.size == len(values) for values in columns.values()):
        return pd.DataFrame(
            {name: v.ravel() for name, v in columns.items()}, index=index
        )
    parts = {
        name: pd.DataFrame(values, index=index) for name, values in columns.items()
    }
    return pd.concat(parts, axis=1, names=[None, "output"])
