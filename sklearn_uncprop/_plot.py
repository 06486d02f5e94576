"""Draw an uncertainty budget."""

from typing import Any

import numpy as np

from ._function import as_propagator
from ._propagator import UncertaintyPropagator
from ._results import Budget
from ._typing import Data

_AXIS_LABELS = {
    "contribution": "Share of the variance (%)",
    "sobol_first": "First-order Sobol index (%)",
    "sobol_total": "Total Sobol index (%)",
}
_MAX_NAME = 40  # characters


class BudgetDisplay:
    """A bar chart of one prediction's uncertainty budget. It needs matplotlib.

    Parameters
    ----------
    budget : Budget
        The result of :meth:`UncertaintyPropagator.predict_budget`.

    Attributes
    ----------
    ax_ : matplotlib.axes.Axes
        The axes drawn on.
    figure_ : matplotlib.figure.Figure
        Their figure.
    bars_ : matplotlib.container.BarContainer
        The bars, from top to bottom.

    Examples
    --------
    >>> from sklearn.linear_model import LinearRegression
    >>> from sklearn_uncprop import BudgetDisplay
    >>> model = LinearRegression().fit([[0, 0], [1, 0], [0, 1]], [0, 1, 2])
    >>> display = BudgetDisplay.from_estimator(model, [[0.5, 0.5]], X_std=0.1)
    >>> [label.get_text() for label in display.ax_.get_yticklabels()]
    ['x1', 'x0']
    """

    def __init__(self, budget: Budget) -> None:
        self.budget = budget

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X_mean: Data,
        X_cov: Any = None,
        *,
        row: int = 0,
        output: int = 0,
        kind: str = "contribution",
        ax: Any = None,
        **options: Any,
    ) -> "BudgetDisplay":
        """Compute the budget of a fitted estimator, and plot it.

        Parameters
        ----------
        estimator : regressor
            A fitted model, Pipeline, search or propagator.
        X_mean : array-like of shape (n_rows, n_features)
            The inputs' means, in the units of ``estimator.predict``.
        X_cov : array-like, default=None
            Their covariance.
        row, output, kind, ax : object
            As for :meth:`plot`.
        **options : dict
            The other arguments of :meth:`UncertaintyPropagator.predict_budget`.

        Returns
        -------
        display : BudgetDisplay
            The display, already drawn.
        """
        propagator = as_propagator(estimator)
        if not isinstance(propagator, UncertaintyPropagator):
            response = propagator.response_method
            propagator = UncertaintyPropagator(estimator, response_method=response)
        budget = propagator.predict_budget(X_mean, X_cov, **options)
        return cls(budget).plot(ax, row=row, output=output, kind=kind)

    def plot(
        self,
        ax: Any = None,
        *,
        row: int = 0,
        output: int = 0,
        kind: str = "contribution",
    ) -> "BudgetDisplay":
        """Draw a bar for each uncertain feature, the largest on top.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw; by default on a new figure.
        row : int, default=0
            The position of the row in ``X_mean``.
        output : int, default=0
            The output, if there are several.
        kind : {"contribution", "sobol_first", "sobol_total"}, default="contribution"
            What the bars show. Contributions are followed by the correlations and the
            non-linearity, if there are any, so that they add up to 100 %. A row
            without derivatives shows its total Sobol indices instead.

        Returns
        -------
        display : BudgetDisplay
            This display.
        """
        kind = self._checked(row, output, kind)
        names, percent, n_features = self._bars(row, output, kind)
        if ax is None:
            ax = _new_axes(len(names))
        places = np.arange(len(names))
        colours = ["C0"] * n_features + ["0.55"] * (len(names) - n_features)
        self.ax_, self.figure_ = ax, ax.figure
        self.bars_ = ax.barh(places, percent, color=colours, height=0.7)
        labels = [f"{round(x, 1) + 0.0:.1f} %".replace("-", "−") for x in percent]
        ax.bar_label(self.bars_, labels, padding=3, fontsize="small")

        as_text = {"parse_math": False, "usetex": False}
        ax.set_yticks(places, [_shortened(name) for name in names], **as_text)
        ax.set_title(self.budget._title(row, output), **as_text)
        low, high = percent.min(initial=0), percent.max(initial=1)
        margin = 0.16 * (high - low)
        ax.set_xlim(low - margin if low < 0 else 0, high + margin)
        ax.set(xlabel=_AXIS_LABELS[kind], ylim=(max(len(names), 1) - 0.4, -0.6))
        ax.axvline(0, color="black", linewidth=0.8)
        ax.spines[["top", "right", "left"]].set_visible(False)
        ax.tick_params(axis="y", length=0)
        return self

    def _checked(self, row: int, output: int, kind: str) -> str:
        """Check the arguments, and return the kind that can be drawn."""
        if kind not in _AXIS_LABELS:
            raise ValueError(f"kind must be one of {list(_AXIS_LABELS)}. Got {kind!r}.")
        missed = self.budget.nonlinearity.reshape(len(self.budget.var), -1)
        for name, at, count in zip(("row", "output"), (row, output), missed.shape):
            if not isinstance(at, int | np.integer) or not 0 <= at < count:
                raise ValueError(
                    f"{name} must be a position from 0 to {count - 1}. Got {at!r}."
                )
        has_derivatives = self.budget._has_derivatives and ~np.isnan(
            missed[row, output]
        )
        if kind == "contribution" and not has_derivatives:
            kind = "sobol_total"
        if kind != "contribution" and self.budget.sobol_first is None:
            raise ValueError(
                "Correlated inputs have no Sobol indices when they are all in one "
                "group." + " Use kind='contribution'." * bool(has_derivatives)
            )
        return kind

    def _bars(self, row: int, output: int, kind: str) -> tuple[list[str], Any, int]:
        """Return the names and lengths, and how many of them are features."""
        budget = self.budget
        values = budget._lines()["share" if kind == "contribution" else kind][
            row, output
        ]
        names = list(map(str, budget._sources()))
        is_drawn = budget.standard_uncertainty[row] != 0
        for first, *others in budget.groups if kind != "contribution" else ():
            names[first] = " + ".join(names[line] for line in (first, *others))
            is_drawn[first], is_drawn[others] = is_drawn[[first, *others]].any(), False
        drawn = np.flatnonzero(is_drawn)
        order = drawn[np.argsort(-values[drawn], kind="stable")].tolist()
        extra = [i for i in range(len(is_drawn), len(values)) if abs(values[i]) > 1e-9]
        return (
            [names[i] for i in order + extra],
            100 * values[order + extra],
            len(order),
        )


def _shortened(name: str) -> str:
    half = _MAX_NAME // 2
    return name if len(name) <= _MAX_NAME else f"{name[:half]}…{name[1 - half :]}"


def _new_axes(n_bars: int) -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "BudgetDisplay needs matplotlib: pip install matplotlib"
        ) from error
    size = 6.4, 1.3 + 0.26 * max(n_bars, 3)
    return pyplot.subplots(figsize=size, layout="constrained")[1]
