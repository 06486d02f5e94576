"""One source of error, as the user states it."""

from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

import numpy as np

from ._inputs import check_effect


@dataclass(frozen=True, eq=False, repr=False)
class Effect:
    """One source of error: a line of a laboratory's budget.

    Effects are independent of each other, and their errors add up. Give exactly one of
    ``std``, ``half_width`` and ``cov``.

    Parameters
    ----------
    name : str
        What budgets and messages call it.
    std, half_width : float, array-like or dict, default=None
        Its size on each feature, like ``X_std`` and ``half_width`` in
        :meth:`UncertaintyPropagator.predict_moments`.
    cov : array-like, default=None
        Its covariance between features, like ``X_cov``. If the effect is shared, this
        must be one matrix.
    dist : str, scipy.stats distribution, list or dict, default=None
        Its shape: by default "uniform" with ``half_width``, and else "normal".
    relative : bool, default=False
        Whether the error is that fraction of ``X_mean``, sign included.
    sensitivity : array-like or dict, default=None
        For one cause that moves several features: (n_features,), (n_rows, n_features)
        or by name. The error is this times one number, whose ``std`` or ``half_width``
        is a scalar or (n_rows,).
    shared : bool, array-like of shape (n_rows,) or str, default=False
        False if the error is new in every row. True if it is one error for all rows,
        though its size may differ by row. With a label for each row, or the name of a
        column of ``X_mean``, there is one error for each label.
    dof : float, default=None
        The degrees of freedom of the stated size, such as n − 1 for n readings. They
        widen intervals, and never change moments.

    Examples
    --------
    Noise averages down over 100 rows, and a calibration error does not:

    >>> from sklearn.linear_model import LinearRegression
    >>> from sklearn_uncprop import Effect, UncertaintyPropagator
    >>> model = UncertaintyPropagator(LinearRegression().fit([[0], [1]], [0, 1]))
    >>> effects = [Effect("noise", std=3), Effect("calibration", std=0.4, shared=True)]
    >>> model.predict_aggregate([[20.0]] * 100, effects=effects)
    Moments (exact), 1 row
    0  20.00 ± 0.50
    """

    name: str
    _: KW_ONLY
    std: Any = None
    half_width: Any = None
    cov: Any = None
    dist: Any = None
    relative: bool = False
    sensitivity: Any = None
    shared: Any = False
    dof: float | None = None

    def __post_init__(self) -> None:
        spreads = {"std": self.std, "half_width": self.half_width, "cov": self.cov}
        check_effect(self.name, spreads, self.relative, self.dof)

    def __repr__(self) -> str:
        given = [
            f"{field.name}={_brief(value)}"
            for field in fields(self)[1:]
            if (value := getattr(self, field.name)) is not field.default
        ]
        return f"Effect({', '.join([repr(self.name), *given])})"


def _brief(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{k!r}: {_brief(v)}" for k, v in value.items()) + "}"
    if (
        np.isscalar(value)
        or not hasattr(value, "__len__")
        or (isinstance(value, list | tuple) and len(value) <= 8)
    ):
        return repr(value)
    return f"<{type(value).__name__} {getattr(value, 'shape', None) or len(value)}>"
