"""Errors that drift, as the user states them."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from ._brief import brief
from ._durations import check_length


@dataclass(frozen=True, eq=False, repr=False)
class Decay:
    """Errors that are alike in nearby rows, for ``Effect(..., shared=Decay(...))``.

    Two rows' errors have the correlation exp(−distance / length). The errors must be
    normal.

    Parameters
    ----------
    along : array-like, str or list of str
        Times or numbers, (n_rows,), or coordinates, (n_rows, d), with Euclidean
        distances. Or the names of such columns or index levels. Times may be unsorted,
        repeated or uneven. With coordinates, a total may have 10,000 rows.
    length : float, str or timedelta
        The distance at which the correlation has fallen to 1/e. For times it is a
        duration, such as "6h", "90min" or "2.5 days".
    within : array-like of shape (n_rows,) or str, default=None
        Labels, or the name of their column. Rows with different labels, such as those
        of two stations, have independent errors.

    Examples
    --------
    The mean of 744 hourly readings, with a correlation of 0.95 from hour to hour:

    >>> import numpy as np
    >>> from sklearn.linear_model import LinearRegression
    >>> from sklearn_uncprop import Decay, Effect, UncertaintyPropagator
    >>> model = UncertaintyPropagator(LinearRegression().fit([[0], [1]], [0, 1]))
    >>> hours = np.arange(744)
    >>> drift = Effect("drift", std=1, shared=Decay(hours, -1 / np.log(0.95)))
    >>> model.predict_aggregate(np.full((744, 1), 20.0), effects=[drift])
    Moments (exact), 1 row
    0  20.00 ± 0.23
    """

    along: Any
    length: Any
    _: KW_ONLY
    within: Any = None

    def __post_init__(self) -> None:
        check_length(self.length)

    def __repr__(self) -> str:
        within = "" if self.within is None else f", within={brief(self.within)}"
        return f"Decay({brief(self.along)}, {self.length!r}{within})"
