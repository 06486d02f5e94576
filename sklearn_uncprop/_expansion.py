"""The paper's general kernel model, as a ready regressor."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import validate_data

from ._containers import column_labels, to_floats
from ._forms.rbf import Expansion
from ._typing import Array, Data


class RBFExpansion(RegressorMixin, BaseEstimator):
    """A weighted sum of Gaussian bumps, for weights fitted by any other library.

    ``f(x) = intercept + Σ_i weights[i] exp(−‖(x − centres[i]) / length_scale‖² / 2)``

    Parameters
    ----------
    centres : array-like of shape (n_centres, n_features)
        The bumps' positions. A DataFrame also gives the features their names.
    weights : array-like of shape (n_centres,) or (n_centres, n_outputs)
        The bumps' heights, including any constant factor of the kernel.
    length_scale : float or array-like of shape (n_features,)
        For a kernel written ``exp(−gamma ‖x − c‖²)``, this is ``1 / √(2 gamma)``.
    intercept : float or array-like of shape (n_outputs,), default=0.0
        Added to the sum.

    Examples
    --------
    >>> from sklearn_uncprop import RBFExpansion, predict_moments
    >>> model = RBFExpansion([[0.0]], [2.0], length_scale=1.0)
    >>> model.predict([[0.0]])
    array([2.])
    >>> predict_moments(model, [[0.0]], X_std=1.0).mean  # 2 / √2
    array([1.41421356])
    """

    def __init__(
        self, centres: Any, weights: Any, *, length_scale: Any, intercept: Any = 0.0
    ) -> None:
        self.centres = centres
        self.weights = weights
        self.length_scale = length_scale
        self.intercept = intercept

    def fit(self, X: Data = None, y: Any = None) -> "RBFExpansion":
        """Check the parameters. There is nothing to learn.

        Parameters
        ----------
        X : object, default=None
            Ignored.
        y : object, default=None
            Ignored.

        Returns
        -------
        self : object
            The unchanged model.
        """
        self._validated()
        return self

    def predict(self, X: Data) -> Array:
        """Evaluate the sum.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The inputs.

        Returns
        -------
        y : ndarray of shape (n_rows,) or (n_rows, n_outputs)
            One value per row, or per row and column of ``weights``.
        """
        centres, weights, length_scale, intercept = self._validated()
        points = _finite_table(X, "X")
        validate_data(self, X, reset=False, skip_check_array=True)
        columns = weights if weights.ndim == 2 else weights[:, None]
        values = Expansion(centres, length_scale, columns)(points) + intercept
        return values if weights.ndim == 2 else values[:, 0]

    @property
    def n_features_in_(self) -> int:
        """The number of columns of ``centres``."""
        return np.shape(self.centres)[-1]

    @property
    def feature_names_in_(self) -> Array:
        """The column names of ``centres``, if it has any."""
        labels = column_labels(self.centres)
        if labels is None or not all(isinstance(label, str) for label in labels):
            raise AttributeError("centres has no column names.")
        return np.array(labels, dtype=object)

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = tags.target_tags.required = False
        return tags

    def _validated(self) -> tuple[Array, Array, Array, Array]:
        centres = _finite_table(self.centres, "centres")
        weights, length_scale, intercept = (
            np.asarray(value, dtype=np.float64)
            for value in (self.weights, self.length_scale, self.intercept)
        )
        n, m = centres.shape
        if (
            weights.ndim not in (1, 2)
            or len(weights) != n
            or not np.isfinite(weights).all()
        ):
            raise ValueError(
                f"weights must be finite, with one entry or row for each of the {n} "
                f"centres. Its shape is {weights.shape}."
            )
        if length_scale.shape not in ((), (1,), (m,)) or not (length_scale > 0).all():
            raise ValueError(
                f"length_scale must be one positive number, or one for each of the {m} "
                f"features. Got {self.length_scale!r}."
            )
        if (
            intercept.shape not in ((), (1,), weights.shape[1:])
            or not np.isfinite(intercept).all()
        ):
            raise ValueError(
                "intercept must be one finite number, or one for each column of "
                f"weights. Got {self.intercept!r}."
            )
        return centres, weights, length_scale, intercept


def _finite_table(table: Any, name: str) -> Array:
    """Do without ``check_array``, which changes the warning filters of all threads."""
    try:
        values = to_floats(table)
    except TypeError as error:
        raise ValueError(f"{name} must hold real numbers, but {error}.") from None
    if values.ndim != 2 or not values.shape[1]:
        raise ValueError(
            f"{name} must be a 2D array with a column for each feature. Its shape is "
            f"{values.shape}."
        )
    if not np.isfinite(values).all():
        raise ValueError(f"{name} contains NaN or infinity.")
    return values
