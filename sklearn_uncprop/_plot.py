"""Draw an uncertainty budget."""

from typing import Any

import numpy as np

from ._drawing import AS_TEXT, new_axes, shortened
from ._function import as_propagator
from ._propagator import UncertaintyPropagator
from ._results import Budget
from ._typing import Array, Data

_AXIS_LABELS = {
    "contribution": "Share of the variance (%)",
    "sobol_first": "First-order Sobol index (%)",
    "sobol_total": "Total Sobol index (%)",
}
_CANCELLED_LABEL = "Contribution to the variance"


class BudgetDisplay:
    """A bar chart of one prediction's uncertainty budget. It needs matplotlib.

    Parameters
    ----------
    budget : Budget
        The result of :meth:`UncertaintyPropagator.predict_budget` or of
        :meth:`Prediction.budget`.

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
        """Draw a bar for each uncertain feature or effect, the largest on top.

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
            without derivatives shows its total Sobol indices instead. Where the
            contributions cancel, they are shown in the units of the variance.

        Returns
        -------
        display : BudgetDisplay
            This display.
        """
        kind = self._checked(row, output, kind)
        in_percent = (
            kind != "contribution" or not self.budget._is_cancelled[row, output]
        )
        names, lengths, n_features = self._bars(row, output, kind, in_percent)
        if ax is None:
            ax = new_axes(6.4, 1.3 + 0.26 * max(len(names), 3))
        places = np.arange(len(names))
        colours = ["C0"] * n_features + ["0.55"] * (len(names) - n_features)
        labels = [_bar_label(length, in_percent) for length in lengths]
        lengths = np.nan_to_num(lengths)
        self.ax_ = ax
        self.figure_ = ax.figure
        self.bars_ = ax.barh(places, lengths, color=colours, height=0.7)
        ax.bar_label(self.bars_, labels, padding=3, fontsize="small")

        ax.set_yticks(places, [shortened(name) for name in names], **AS_TEXT)
        ax.set_title(self.budget._title(row, output), **AS_TEXT)
        low = lengths.min(initial=0)
        high = lengths.max(initial=1 if in_percent else 0)
        margin = (0.16 if in_percent else 0.3) * (high - low)
        ax.set_xlim(low - margin if low < 0 else 0, high + margin)
        ax.set_ylim(max(len(names), 1) - 0.4, -0.6)
        ax.set_xlabel(_AXIS_LABELS[kind] if in_percent else _CANCELLED_LABEL)
        if not in_percent:
            ax.locator_params(axis="x", nbins=4)  # the numbers are longer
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
            remedy = " Use kind='contribution'." if has_derivatives else ""
            raise ValueError(
                "This budget has no Sobol indices. Correlated inputs have none when "
                f"they are all in one group.{remedy}"
            )
        return kind

    def _bars(
        self, row: int, output: int, kind: str, in_percent: bool
    ) -> tuple[list[str], Array, int]:
        """Return the names and lengths, and how many of them are features."""
        budget = self.budget
        column = "share" if kind == "contribution" and in_percent else kind
        values = budget._lines()[column][row, output]
        names = list(map(str, budget._sources()))
        is_drawn = budget.standard_uncertainty[row] != 0
        for first, *others in budget.groups if kind != "contribution" else ():
            names[first] = " + ".join(names[line] for line in (first, *others))
            is_drawn[first] = is_drawn[[first, *others]].any()
            is_drawn[others] = False
        drawn = np.flatnonzero(is_drawn)
        order = drawn[np.argsort(-values[drawn], kind="stable")].tolist()
        whole = 1 if in_percent else np.abs(values).max()
        is_visible = np.abs(values) > 1e-9 * whole
        extra = [i for i in range(len(is_drawn), len(values)) if is_visible[i]]
        shown = order + extra
        lengths = 100 * values[shown] if in_percent else values[shown]
        return [names[i] for i in shown], lengths, len(order)


def _bar_label(length: float, in_percent: bool) -> str:
    if np.isnan(length):
        return ""
    text = f"{round(length, 1) + 0.0:.1f} %" if in_percent else f"{length:.3g}"
    return text.replace("-", "−")
