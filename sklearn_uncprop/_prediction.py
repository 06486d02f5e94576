"""The distribution of a model's predictions, which answers every question."""

from collections.abc import Callable
from copy import copy, deepcopy
from functools import cached_property
from typing import Any, Protocol, TypeVar

from ._answers import (
    Request,
    budget_of,
    covariance_of,
    interval_of,
    joint_draws_of,
    moments_of,
    picture_of,
    probability_of,
)
from ._arguments import Arguments
from ._errors import UnsupportedModelError
from ._job import Seed
from ._propagation import Plan, Propagation
from ._results import Budget, Interval, Moments, Probability
from ._typing import Array

_T = TypeVar("_T")


class Propagator(Protocol):
    random_state: Any

    def _plan(self) -> Plan: ...


class Prediction:
    """The distribution of a model's predictions for uncertain inputs, or of totals.

    Get one from ``propagate``, on either propagator. Nothing is computed until you ask,
    and what the first question reads from the model, or samples, serves the next.

    It keeps a copy of the inputs, but not of the model: once that is refitted in
    place, every question is refused. It prints its moments, and can be pickled.

    Examples
    --------
    >>> from sklearn.linear_model import LinearRegression
    >>> from sklearn_uncprop import Effect, UncertaintyPropagator
    >>> model = UncertaintyPropagator(LinearRegression().fit([[0], [1]], [0, 1]))
    >>> effects = [Effect("noise", std=2.0), Effect("offset", std=1.0, shared=True)]
    >>> hourly = model.propagate([[31], [36], [33], [32]], effects=effects)
    >>> daily = hourly.aggregate()
    >>> daily
    Prediction (exact), 1 row
    0  33.0 ± 1.4
    >>> daily.probability(upper=35).value.round(3)
    array([0.921])
    """

    _propagator: Propagator
    _arguments: Arguments
    _seed: Seed
    _totals: dict[str, Any] | None  # the arguments of aggregate

    def __init__(self) -> None:
        raise TypeError("Get a Prediction from a propagator's propagate method.")

    @classmethod
    def _of(cls, propagator: Propagator, arguments: Arguments) -> "Prediction":
        """Make one for a single question, which copies and keeps nothing."""
        prediction = cls.__new__(cls)
        prediction._propagator = propagator
        prediction._arguments = arguments
        prediction._seed = Seed(propagator.random_state)
        prediction._totals = None
        plan = propagator._plan()
        prediction._propagation = Propagation.of(plan, arguments, prediction._seed)
        return prediction

    @classmethod
    def _lasting(cls, propagator: Propagator, arguments: Arguments) -> "Prediction":
        prediction = cls._of(copy(propagator), arguments.copied())
        prediction._propagation = prediction._propagation.for_many_questions()
        return prediction

    def moments(self) -> Moments:
        """Return the mean and the variance.

        Returns
        -------
        moments : Moments
            Unpacks as ``mean, var``, each shaped like the output of ``predict``.
        """
        return self._answer(moments_of)

    def covariance(self) -> Array:
        """Return the covariance between the rows, or the totals.

        The result may have 10⁸ entries.

        Returns
        -------
        cov : ndarray of shape (n_rows, n_rows) or (n_rows, n_rows, n_outputs)
            With several outputs, a matrix for each.
        """
        return self._answer(covariance_of)

    def interval(
        self,
        coverage: float = 0.95,
        *,
        assume: str | None = None,
        shortest: bool = False,
    ) -> Interval:
        """Return a coverage interval.

        It is exact for an affine model of continuous errors. Others are sampled, unless
        ``method="exact"``, which then needs ``assume``.

        Parameters
        ----------
        coverage : float, default=0.95
            The probability that the interval holds.
        assume : {"normal", "chebyshev"}, default=None
            Build it from the moments. "normal" takes the prediction to be normal (1.96
            standard deviations for 95 %). "chebyshev" holds for any shape (4.47).
        shortest : bool, default=False
            Whether to give the shortest interval, instead of the one that leaves equal
            probabilities on both sides.

        Returns
        -------
        interval : Interval
            Unpacks as ``lower, upper``. Its ``method`` records what it rests on.
        """
        return self._answer(lambda x: interval_of(x, coverage, assume, shortest))

    def probability(self, lower: Any = None, upper: Any = None) -> Probability:
        """Return the probability that lower < y ≤ upper.

        It is exact for a normal prediction, far into the tails. A sampled p is within
        ``rtol`` times √(p (1 − p)), or within 1e-5.

        Parameters
        ----------
        lower, upper : float or array-like, default=None
            One number, or one for each value of the result. None means no limit.

        Returns
        -------
        probability : Probability
            It has ``value`` and ``error``, and converts to an array.
        """
        return self._answer(lambda x: probability_of(x, lower, upper))

    def budget(self, by: str = "input") -> Budget:
        """Return the uncertainty budget: each error's part in the variance.

        For a total, a line's contribution is the first-order variance that it causes
        in the total. Its ``estimate``, ``standard_uncertainty`` and ``sensitivity`` are
        those of the rows, and NaN where rows differ.

        Parameters
        ----------
        by : {"input", "effect"}, default="input"
            "input" gives a line to each feature, or to each effect on each feature.
            "effect" gives one to each effect, with its inner correlations included.

        Returns
        -------
        budget : Budget
            Sensitivities, contributions and Sobol indices.
        """
        return self._answer(lambda x: budget_of(x, by))

    def sample(self, n: int) -> Array:
        """Draw all rows together, so that shared errors are shared.

        The draws go through the model's ``predict``, also with ``method="exact"``. They
        follow the propagator's ``random_state``: a second call gives the same ones.

        Parameters
        ----------
        n : int
            The number of draws. The result may have 10⁸ values.

        Returns
        -------
        draws : ndarray of shape (n, n_rows) or (n, n_rows, n_outputs)
            Degrees of freedom widen them, as they do intervals.
        """
        return self._answer(lambda x: joint_draws_of(x, n), is_drawn=True)

    def aggregate(
        self, by: Any = None, weights: Any = None, how: str = "mean"
    ) -> "Prediction":
        """Return the prediction of means or sums of the rows.

        Errors that rows share do not average down.

        Parameters
        ----------
        by : array-like of shape (n_rows,), str, pandas.Grouper or list, default=None
            A label for each row, the name of a column or an index level of ``X_mean``,
            a Grouper, or a list of names and Groupers. Each label that occurs gets a
            result. By default all rows go together.
        weights : array-like of shape (n_rows,) or str, default=None
            The rows' weights, or the name of their column or index level. With "sum"
            they may be negative, which gives differences.
        how : {"mean", "sum"}, default="mean"
            Whether to divide by the sum of the weights.

        Returns
        -------
        totals : Prediction
            A row for each label, in sorted order. It cannot be aggregated again.
        """
        totals = self.__new__(type(self))
        vars(totals).update(vars(self))
        totals._propagation = self._propagation.aggregated(by, weights, how)
        totals._totals = {"by": by, "weights": weights, "how": how}
        if self._propagation.state is not None:
            totals._totals = deepcopy(totals._totals)
        return totals

    def plot(
        self,
        row: int | None = None,
        *,
        coverage: float = 0.95,
        limits: Any = None,
        ax: Any = None,
    ) -> Any:
        """Draw one row's density with its interval, or all rows with theirs.

        It needs matplotlib, and samples where it must, also with ``method="exact"``.

        Parameters
        ----------
        row : int, default=None
            The position of a row. By default all rows are drawn; a single one gets
            its density.
        coverage : float, default=0.95
            The probability that an interval holds.
        limits : tuple, default=None
            ``(lower, upper)``, as for :meth:`probability`, to be drawn as lines.
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default in a new figure.

        Returns
        -------
        ax : matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return self._answer(
            lambda x: picture_of(x, row, coverage, limits, ax), is_drawn=True
        )

    def __repr__(self) -> str:
        try:
            return repr(self.moments()).replace("Moments", "Prediction", 1)
        except UnsupportedModelError as refusal:
            return f"Prediction without moments: {refusal}"

    def __getstate__(self) -> dict[str, Any]:
        """Store public objects only, which later releases can always open."""
        self._propagation.require_same_model()
        return {
            "propagator": self._propagator,
            "arguments": dict(vars(self._arguments)),
            "entropy": self._seed.entropy,
            "totals": self._totals,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._propagator = state["propagator"]
        self._arguments = Arguments(**state["arguments"])
        self._seed = Seed.with_entropy(state["entropy"])
        self._totals = state["totals"]

    @cached_property
    def _propagation(self) -> Propagation:
        """Rebuild it, after unpickling."""
        plan = self._propagator._plan()
        rows = Propagation.of(plan, self._arguments, self._seed).for_many_questions()
        return rows if self._totals is None else rows.aggregated(**self._totals)

    def _answer(self, question: Callable[[Request], _T], is_drawn: bool = False) -> _T:
        return self._propagation.answer(question, is_drawn)
