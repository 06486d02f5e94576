"""A coverage interval."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from .._typing import Array
from .presentation import data_frame, listing, rounded


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Interval:
    """A coverage interval for a prediction. It unpacks as ``lower, upper``.

    Attributes
    ----------
    lower, upper : ndarray
        The limits, shaped like the output of ``predict``.
    coverage : float
        The probability that the interval holds; with "chebyshev", the least.
    method : str
        "exact"; "normal" or "chebyshev" if it rests on that choice; "student t" if it
        rests on effective degrees of freedom; or from sampling, "monte carlo". The
        shortest interval of a law that is not normal adds ", shortest".
    dof : ndarray or None
        If an effect has degrees of freedom, the effective number (JCGM 100:2008, G.4).
    model_uncertainty : bool
        Whether it includes the model's own predictive variance.
    lower_error, upper_error : ndarray or None
        From sampling, the standard errors of the limits. They are 0 for exact limits,
        and None if those are of a normal law.
    n_samples : ndarray of shape (n_rows,) or None
        From sampling, each row's calls of the model.

    Examples
    --------
    >>> from sklearn.linear_model import LinearRegression
    >>> from sklearn_uncprop import UncertaintyPropagator
    >>> model = UncertaintyPropagator(LinearRegression().fit([[0], [1]], [0, 2]))
    >>> model.predict_interval([[3]], X_std=0.1)
    95 % interval (exact), 1 row
    0  [5.61, 6.39]
    """

    lower: Array
    upper: Array
    coverage: float
    method: str
    model_uncertainty: bool = False
    lower_error: Array | None = None
    upper_error: Array | None = None
    n_samples: Array | None = None
    dof: Array | None = None
    _index: Any = None
    _outputs: list[Any] | None = None  # a classifier's labels

    def __iter__(self) -> Iterator[Array]:
        return iter((self.lower, self.upper))

    def to_frame(self) -> Any:
        """Return a pandas DataFrame with the index of ``X_mean``.

        Returns
        -------
        frame : pandas.DataFrame
            A column per quantity; with several outputs, per quantity and output.
        """
        names = "lower", "upper", "lower_error", "upper_error", "n_samples", "dof"
        return data_frame(
            {name: getattr(self, name) for name in names}, self._index, self._outputs
        )

    def __repr__(self) -> str:
        notes = self.method + ", with model uncertainty" * self.model_uncertainty
        title = f"{100 * self.coverage:.10g} % interval ({notes})"
        return listing(title, self.lower.shape, self._index, self._outputs, self._cell)

    def _cell(self, at: Any) -> str:
        limits = float(self.lower[at]), float(self.upper[at])
        (lower, upper), power = rounded((limits[1] - limits[0]) / 2, *limits)
        return f"[{lower}{power}, {upper}{power}]"
