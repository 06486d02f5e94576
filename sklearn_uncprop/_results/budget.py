"""The uncertainty budget."""

from collections.abc import Hashable
from dataclasses import dataclass
from itertools import islice, product
from typing import Any

import numpy as np

from .._typing import Array
from .presentation import html_table, plus_minus, rounded, row_label, text_table

CORRELATIONS, NONLINEARITY = "(correlations)", "(non-linearity)"
_MAX_TABLES = 3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Budget:
    """Where the variance of a prediction comes from, in the manner of the GUM.

    ``contribution.sum(axis=1) + correlation + nonlinearity`` is the exact ``var``.
    When ``predict`` returns a matrix, the arrays from ``sensitivity`` on have a last
    axis of outputs.

    Attributes
    ----------
    feature_names : list
        The columns of ``X_mean``, or "x0", "x1", ...
    distribution : list of str
        Each feature's distribution, or "exact".
    estimate : ndarray of shape (n_rows, n_features)
        ``X_mean``; NaN for text and missing entries.
    standard_uncertainty : ndarray of shape (n_rows, n_features)
        Each input's standard deviation u, in its own units.
    sensitivity : ndarray of shape (n_rows, n_features)
        The derivative c of the prediction at ``X_mean``. It is NaN for an exact
        entry that has none: text, imputed, or behind a step with no exact method.
    contribution : ndarray of shape (n_rows, n_features)
        (c·u)².
    sobol_first, sobol_total : ndarray of shape (n_rows, n_features) or None
        The share of ``var`` due to each input alone, and with all its interactions.
        They are 0 where ``var`` is 0, and None if any inputs are correlated.
    correlation : ndarray of shape (n_rows,)
        The cross terms of the first-order law, Σ c_i c_j cov(x_i, x_j) over i ≠ j.
    nonlinearity : ndarray of shape (n_rows,)
        What the first-order law misses. Like ``correlation``, it may be negative.
    mean, var : ndarray of shape (n_rows,)
        The exact moments.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn.linear_model import LinearRegression
    >>> from sklearn_uncprop import UncertaintyPropagator
    >>> X = pd.DataFrame({"temp": [10, 20, 20], "rh": [40, 40, 60]})
    >>> model = UncertaintyPropagator(LinearRegression().fit(X, [5, 25, 35]))
    >>> budget = model.predict_budget(X[:1], X_std={"temp": 0.2, "rh": 0.6})
    >>> budget.sensitivity, budget.sobol_first
    (array([[2. , 0.5]]), array([[0.64, 0.36]]))
    """

    feature_names: list[Hashable]
    distribution: list[str]
    estimate: Array
    standard_uncertainty: Array
    sensitivity: Array
    contribution: Array
    sobol_first: Array | None
    sobol_total: Array | None
    correlation: Array
    nonlinearity: Array
    mean: Array
    var: Array
    _index: Any = None

    def _lines(self) -> dict[str, Array]:
        """Return each column of the table as (N, k, m + 2), with NaN for no entry."""
        n_rows, n_features = self.estimate.shape
        var = self.var.reshape(n_rows, -1, 1)

        def column(values: Array, last: Any = np.nan) -> Array:
            result = np.empty((*var.shape[:2], n_features + 2))
            result[..., :-2] = values.reshape(n_rows, n_features, -1).transpose(0, 2, 1)
            result[..., -2:] = last
            return result

        extra = np.stack([self.correlation, self.nonlinearity], axis=-1)
        terms = column(self.contribution, extra.reshape(n_rows, -1, 2))
        names = "estimate", "standard_uncertainty", "sensitivity"
        lines = {name: column(getattr(self, name)) for name in names}
        lines["contribution"] = terms
        lines["share"] = np.divide(terms, var, out=np.zeros_like(terms), where=var > 0)
        if self.sobol_first is not None and self.sobol_total is not None:
            lines["sobol_first"] = column(self.sobol_first)
            lines["sobol_total"] = column(self.sobol_total)
        return lines

    def to_frame(self) -> Any:
        """Return a pandas DataFrame with a line for each row, output and source.

        Returns
        -------
        frame : pandas.DataFrame
            Indexed by the row's label in ``X_mean``, the output if ``predict`` returns
            a matrix, and the source. ``share`` is ``contribution / var``.
        """
        import pandas as pd

        lines = self._lines()
        shape = lines["share"].shape
        rows = pd.RangeIndex(shape[0]) if self._index is None else self._index
        sources = [*self.feature_names, CORRELATIONS, NONLINEARITY]
        levels = [
            rows.to_flat_index(),
            pd.RangeIndex(shape[1]),
            pd.Index(sources, tupleize_cols=False),
        ]
        labels = [level[at.ravel()] for level, at in zip(levels, np.indices(shape))]
        index = pd.MultiIndex.from_arrays(labels, names=["row", "output", "source"])
        frame = pd.DataFrame(
            {name: x.ravel() for name, x in lines.items()}, index=index
        )
        frame.insert(
            2, "distribution", [*self.distribution, None, None] * (shape[0] * shape[1])
        )
        return frame.droplevel("output") if self.var.ndim == 1 else frame

    def _title(self, row: int, output: int) -> str:
        at = row if self.var.ndim == 1 else (row, output)
        where = f", output {output}" if self.var[row].size > 1 else ""
        result = plus_minus(float(self.mean[at]), float(self.var[at]) ** 0.5)
        return f"Row {row_label(self._index, row)}{where}: {result}"

    def _tables(self) -> tuple[list[tuple[str, list[list[str]]]], str]:
        """Return the first tables with their titles, and a note on the rest."""
        lines, tables = self._lines(), []
        header = ["source", "estimate", "u", "distribution", "c", "(c·u)²", "share"]
        header += ["Sobol first", "Sobol total"] * ("sobol_first" in lines)
        sources = [*map(str, self.feature_names), CORRELATIONS, NONLINEARITY]
        n_rows, n_outputs, _ = lines["share"].shape
        for row, output in islice(
            product(range(n_rows), range(n_outputs)), _MAX_TABLES
        ):
            numbers = np.array([values[row, output] for values in lines.values()]).T
            shapes = [*self.distribution, "", ""]
            table = [_line(*each) for each in zip(sources, shapes, numbers.tolist())]
            var = float(self.var.reshape(n_rows, -1)[row, output])
            total = _line("variance", "", [np.nan] * 3 + [var, float(var > 0)])
            tables.append((self._title(row, output), [header, *table, total]))
        hidden = self.var.size - len(tables)
        return tables, f"... and {hidden} more; see to_frame()" if hidden else ""

    def __repr__(self) -> str:
        tables, note = self._tables()
        texts = [f"{title}\n{text_table(table)}" for title, table in tables]
        return "\n\n".join([*texts, note]).rstrip()

    def _repr_html_(self) -> str:
        tables, note = self._tables()
        return "".join(html_table(*each) for each in tables) + (
            note and f"<p>{note}</p>"
        )


def _line(source: str, distribution: str, numbers: list[float]) -> list[str]:
    estimate, u, sensitivity, contribution, *shares = numbers
    pair, power = rounded(u, estimate, u)
    cells = [
        *(text + power for text in pair),
        distribution,
        f"{sensitivity:.3g}",
        f"{contribution:.3g}",
        *("nan" if np.isnan(x) else f"{round(100 * x, 1) + 0.0:.1f} %" for x in shares),
    ]
    return [source, *("" if cell == "nan" else cell for cell in cells)]
