"""The mean and variance of a prediction."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array
from .presentation import data_frame, listing, plus_minus, rounded


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Moments:
    """The mean and variance of a prediction. It unpacks as ``mean, var``.

    It prints as value ± standard uncertainty, the latter to two significant digits.

    Attributes
    ----------
    mean : ndarray
        E[f(X)], which is not f(E[X]). Shaped like the output of ``predict``, as are
        the other arrays unless stated.
    var : ndarray
        The variance due to the inputs.
    cov : ndarray of shape (n_rows, n_outputs, n_outputs) or None
        The covariance between outputs due to the inputs. It is None if it would have
        more than 5e8 entries.
    method : str
        "exact" if every row is, and "monte carlo" if any was sampled. Else "series":
        totals through trees whose rows share errors, from a series that was cut off.
    model_var : ndarray or None
        With ``model_uncertainty=True``, the model's own predictive variance,
        averaged over the inputs.
    mean_error, var_error : ndarray or None
        From sampling, the standard errors of ``mean`` and ``var``; 0 for exact rows.
        From a series, estimates of what it leaves out.
    n_samples : ndarray of shape (n_rows,) or None
        From sampling, each row's calls of the model; 0 for exact rows.

    Examples
    --------
    >>> from sklearn.linear_model import LinearRegression
    >>> from sklearn_uncprop import predict_moments
    >>> model = LinearRegression().fit([[0], [1]], [0, 2])
    >>> result = predict_moments(model, [[3.14159], [1]], X_std=0.0123)
    >>> result
    Moments (exact), 2 rows
    0  6.283 ± 0.025
    1  2.000 ± 0.025
    >>> mean, var = result
    """

    mean: Array
    var: Array
    cov: Array | None
    method: str
    model_var: Array | None = None
    mean_error: Array | None = None
    var_error: Array | None = None
    n_samples: Array | None = None
    _index: Any = None
    _outputs: list[Any] | None = None  # a classifier's labels

    @property
    def std(self) -> Array:
        """The standard uncertainty due to the inputs, ``√var``."""
        return np.sqrt(self.var)

    @property
    def total_var(self) -> Array | None:
        """``var + model_var``, or None without ``model_uncertainty=True``."""
        return None if self.model_var is None else self.var + self.model_var

    @property
    def total_cov(self) -> Array:
        """``cov``, with any ``model_var`` added to its diagonal.

        It is the whole uncertainty of the outputs, fit to be the ``X_cov`` of a second
        model. A model's own errors count as independent between outputs.
        """
        if self.cov is None:
            raise ValueError(
                "This result has too many rows and outputs to hold the covariance "
                "between outputs. Ask for fewer rows at a time."
            )
        if self.model_var is None:
            return self.cov.copy()
        own = self.model_var.reshape(len(self.cov), -1, 1)
        return self.cov + own * np.eye(self.cov.shape[1])

    def __iter__(self) -> Iterator[Array]:
        return iter((self.mean, self.var))

    def to_frame(self) -> Any:
        """Return a pandas DataFrame with the index of ``X_mean``.

        Returns
        -------
        frame : pandas.DataFrame
            A column per quantity; with several outputs, per quantity and output.
        """
        names = ["mean", "var", "std", "model_var", "total_var"]
        names += ["mean_error", "var_error", "n_samples"]
        columns = {name: getattr(self, name) for name in names}
        return data_frame(columns, self._index, self._outputs)

    def __repr__(self) -> str:
        return listing(
            f"Moments ({self.method})",
            self.mean.shape,
            self._index,
            self._outputs,
            self._cell,
        )

    def _cell(self, at: Any) -> str:
        mean = float(self.mean[at])
        var = float(self.var[at])
        if self.model_var is None:
            return plus_minus(mean, var**0.5)
        model = float(self.model_var[at])
        total = (var + model) ** 0.5
        (inputs, own), power = rounded(total, var**0.5, model**0.5)
        return f"{plus_minus(mean, total)} (inputs {inputs}{power}, model {own}{power})"
