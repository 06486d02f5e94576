"""One source of error, as the user states it."""

from dataclasses import KW_ONLY, dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from ._brief import brief

_SIZES = "std", "half_width", "cov", "minus", "plus"


@dataclass(frozen=True, eq=False, repr=False)
class Effect:
    """One source of error: a line of a laboratory's budget.

    Effects are independent of each other, and their errors add up. Give exactly one of
    ``std``, ``half_width`` and ``cov``, or both ``minus`` and ``plus``.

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
    minus, plus : float, array-like or dict, default=None
        Its sizes below and above ``X_mean``, which is then the median. For a standard
        normal z, the error is minus·z if z < 0, and else plus·z. The sign of ``minus``
        is ignored.
    dist : str, scipy.stats distribution, list or dict, default=None
        Its shape: by default "uniform" with ``half_width``, and else "normal".
    relative : bool, default=False
        Whether the error is that fraction of ``X_mean``, sign included.
    sensitivity : array-like or dict, default=None
        For one cause that moves several features: (n_features,), (n_rows, n_features)
        or by name. The error is this times one number, whose ``std`` or ``half_width``
        is a scalar or (n_rows,).
    shared : bool, array-like, str or Decay, default=False
        False if the error is new in every row. True if it is one error for all rows,
        though its size may differ by row. With a label for each row, or the name of a
        column or index level, there is one error for each label. A normal error may
        also have a :class:`Decay`, or a correlation matrix between up to 10,000 rows.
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
    minus: Any = None
    plus: Any = None
    dist: Any = None
    relative: bool = False
    sensitivity: Any = None
    shared: Any = False
    dof: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise ValueError(f"An effect's name must be some text. Got {self.name!r}.")
        if fault := self._fault():
            raise ValueError(f"Effect {self.name!r}: {fault}")

    @property
    def _sizes(self) -> dict[str, Any]:
        """Those that were given, by the name of their argument."""
        sizes = {kind: getattr(self, kind) for kind in _SIZES}
        return {kind: size for kind, size in sizes.items() if size is not None}

    def _fault(self) -> str | None:
        """Check what needs no ``X_mean``."""
        given = list(self._sizes)
        if given not in (["std"], ["half_width"], ["cov"], ["minus", "plus"]):
            return (
                "Give exactly one of std, half_width and cov; got "
                f"{' and '.join(given) or 'none'}. Or give both minus and plus. Each "
                "source of error is its own effect."
            )
        if self.plus is not None and self.dist is not None:
            return "minus and plus fix the shape of the error, so leave out dist."
        if not isinstance(self.relative, bool | np.bool_):
            return (
                "relative must be True or False, with the fraction itself in "
                f"{given[0]}. Got {self.relative!r}."
            )
        is_number = isinstance(self.dof, Real) and not isinstance(self.dof, bool)
        if self.dof is not None and not (is_number and self.dof > 0):
            return (
                "dof must be one positive number, such as n − 1 for n readings, or "
                f"None for an uncertainty that is known well. Got {self.dof!r}."
            )
        return None

    def __repr__(self) -> str:
        given = [
            f"{field.name}={brief(value)}"
            for field in fields(self)[1:]
            if (value := getattr(self, field.name)) is not field.default
        ]
        return f"Effect({', '.join([repr(self.name), *given])})"
