"""The probability that a prediction lies within limits."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array
from .presentation import data_frame, html_listing, listing, plus_minus

_NEAR_ONE = 1e-4  # an exact value that is closer to 1 is written as 1 - q
_LAST_DIGITS = 1e-14  # below this, a double near 1 holds only one digit of q
_TINY_ERROR = 1e-9  # a smaller error would take a long row of nines to reach


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Probability:
    """The probability that lower < y ≤ upper. It converts to an array of its values.

    A double cannot tell 1 − 1e-17 from 1. To see so small a risk, ask for the
    probability of being past the limit.

    Attributes
    ----------
    value : ndarray
        The probability, shaped like the output of ``predict``.
    error : ndarray
        Its standard error; 0 where it is exact. A sampled 0 or 1 has an error too.
    method : str
        "exact"; "student t" if it rests on effective degrees of freedom; or
        "monte carlo" if any row was sampled.
    n_samples : ndarray of shape (n_rows,) or None
        From sampling, each row's calls of the model.
    lower, upper : ndarray or None
        The limits, shaped like ``value``. One that was not given is None.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.linear_model import LinearRegression
    >>> from sklearn_uncprop import UncertaintyPropagator
    >>> model = UncertaintyPropagator(LinearRegression().fit([[0], [1]], [0, 1]))
    >>> prediction = model.propagate([[34], [45], [29]], X_std=1)
    >>> result = prediction.probability(upper=35)
    >>> result
    Probability of y ≤ 35 (exact), 3 rows
    0        0.841
    1     7.62e-24
    2  1 - 9.9e-10
    >>> np.asarray(result) > 0.95
    array([False, False,  True])
    """

    value: Array
    error: Array
    method: str
    n_samples: Array | None = None
    lower: Array | None = None
    upper: Array | None = None
    _index: Any = None
    _outputs: list[Any] | None = None  # a classifier's labels

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        values = np.asarray(self.value, dtype=dtype)
        if copy is False and values is not self.value:
            raise ValueError(f"A Probability cannot become {dtype} without a copy.")
        return values.copy() if copy else values

    def to_frame(self) -> Any:
        """Return a pandas DataFrame with the index of ``X_mean``.

        Returns
        -------
        frame : pandas.DataFrame
            A column per quantity; with several outputs, per quantity and output.
        """
        names = "value", "error", "lower", "upper", "n_samples"
        columns = {name: getattr(self, name) for name in names}
        return data_frame(columns, self._index, self._outputs)

    def __repr__(self) -> str:
        shape = self.value.shape
        return listing(self._title(), shape, self._index, self._outputs, self._cell)

    def _repr_html_(self) -> str:
        shape = self.value.shape
        return html_listing(
            self._title(), shape, self._index, self._outputs, self._cell
        )

    def _title(self) -> str:
        lower = _limit(self.lower, "lower")
        upper = _limit(self.upper, "upper")
        if lower and upper:
            event = f"{lower} < y ≤ {upper}"
        elif lower:
            event = f"y > {lower}"
        else:
            event = f"y ≤ {upper or 'inf'}"
        return f"Probability of {event} ({self.method})"

    def _cell(self, at: Any) -> str:
        value = float(self.value[at])
        error = float(self.error[at])
        return _sampled(value, error) if error > 0 else _exact(value)


def _limit(values: Array | None, name: str) -> str:
    """Write a limit as its number, or as its name if it differs between entries."""
    if values is None:
        return ""
    distinct = np.unique(values)
    return f"{distinct[0]:.12g}" if len(distinct) == 1 else name


def _exact(value: float) -> str:
    """Write three digits of a probability, and at least two of its complement."""
    complement = 1 - value
    if value in (0, 1):
        return f"{value:.0f}"
    if complement < _LAST_DIGITS:
        return f"1 - {complement:.0e}"
    if complement < _NEAR_ONE:
        return f"1 - {complement:.1e}"
    if complement < 0.01:
        return f"{value:.{1 - int(np.floor(np.log10(complement)))}f}"
    return f"{value:#.3g}"


def _sampled(value: float, error: float) -> str:
    if 1 - value < _NEAR_ONE and error < _TINY_ERROR:
        return f"1 - {plus_minus(1 - value, error)}"
    return plus_minus(value, error)
