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
_FIRST_ORDER = ("sensitivity", "contribution", "share")
_HEADERS = {
    "sensitivity": "c",
    "contribution": "(c·u)²",
    "share": "share",
    "sobol_first": "Sobol first",
    "sobol_total": "Sobol total",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Budget:
    """Where the variance of a prediction comes from, in the manner of the GUM.

    ``contribution.sum(axis=1) + correlation + nonlinearity`` is ``var``.
    When ``predict`` returns a matrix, the arrays from ``sensitivity`` on have a last
    axis of outputs. With effects, n_features counts the budget's lines: one for each
    effect and feature that it touches.

    Attributes
    ----------
    feature_names : list
        The columns of ``X_mean``, or "x0", "x1", ...
    effect_names : list of str or None
        With effects, the one that each line belongs to.
    distribution : list of str
        Each feature's distribution, or "exact".
    estimate : ndarray of shape (n_rows, n_features)
        ``X_mean``; NaN for text and missing entries.
    standard_uncertainty : ndarray of shape (n_rows, n_features)
        Each input's standard deviation u, in its own units.
    sensitivity : ndarray of shape (n_rows, n_features)
        The derivative c of the prediction at ``X_mean``. It is NaN for an exact
        entry that is text, imputed, or behind a step with no exact method. Where a
        model has no derivative, as trees have none, it is NaN too, and so are
        ``contribution``, ``correlation`` and ``nonlinearity``.
    contribution : ndarray of shape (n_rows, n_features)
        (c·u)².
    sobol_first, sobol_total : ndarray of shape (n_rows, n_features) or None
        The share of ``var`` due to each input alone, and with all its interactions.
        They are 0 where ``var`` is 0. Correlated inputs each show the index of their
        whole group; if all are in one group, there are no indices. Nor are there with
        ``method="exact"`` for an RBF model that mixes several errors that are not
        normal.
    groups : tuple of tuple of int
        The positions of the inputs in each such group.
    correlation : ndarray of shape (n_rows,)
        The cross terms of the first-order law, Σ c_i c_j cov(x_i, x_j) over i ≠ j.
    nonlinearity : ndarray of shape (n_rows,)
        What the first-order law misses. Like ``correlation``, it may be negative.
    mean, var : ndarray of shape (n_rows,)
        The moments.
    method : str
        "exact", or "monte carlo" if any row was sampled.
    mean_error, var_error, n_samples : ndarray of shape (n_rows,) or None
        From sampling, as in :class:`Moments`.
    sobol_error : ndarray of shape (n_rows,) or None
        From sampling, the largest standard error of a row's Sobol indices.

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
    effect_names: list[str] | None = None
    groups: tuple[tuple[int, ...], ...] = ()
    method: str = "exact"
    mean_error: Array | None = None
    var_error: Array | None = None
    n_samples: Array | None = None
    sobol_error: Array | None = None
    _index: Any = None
    _outputs: list[Any] | None = None  # a classifier's labels

    def _sources(self) -> list[Hashable]:
        names = self.feature_names
        if self.effect_names is not None:
            names = [
                f"{effect}: {name}" for effect, name in zip(self.effect_names, names)
            ]
        return [*names, CORRELATIONS, NONLINEARITY]

    @property
    def _has_derivatives(self) -> bool:
        return not np.isnan(self.nonlinearity[self.var > 0]).all() or not self.var.any()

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
            for _, *others in self.groups:  # a group's index stands once
                lines["sobol_first"][..., others] = np.nan
                lines["sobol_total"][..., others] = np.nan
        if self._has_derivatives:
            return lines
        return {n: x[..., :-2] for n, x in lines.items() if n not in _FIRST_ORDER}

    def to_frame(self) -> Any:
        """Return a pandas DataFrame with a line for each row, output and source.

        Returns
        -------
        frame : pandas.DataFrame
            Indexed by the row's label in ``X_mean``, the output if ``predict`` returns
            a matrix, and the source. ``share`` is ``contribution / var``. A group's
            Sobol indices stand on its first line, which ``group`` names.
        """
        import pandas as pd

        lines = self._lines()
        shape = lines["estimate"].shape
        rows = pd.RangeIndex(shape[0]) if self._index is None else self._index
        sources = self._sources()[: shape[2]]
        levels = [
            rows.to_flat_index(),
            pd.RangeIndex(shape[1])
            if self._outputs is None
            else pd.Index(self._outputs),
            pd.Index(sources, tupleize_cols=False),
        ]
        labels = [level[at.ravel()] for level, at in zip(levels, np.indices(shape))]
        index = pd.MultiIndex.from_arrays(labels, names=["row", "output", "source"])
        frame = pd.DataFrame(
            {name: x.ravel() for name, x in lines.items()}, index=index
        )
        shapes, count = [*self.distribution, None, None], shape[0] * shape[1]
        frame.insert(2, "distribution", shapes[: shape[2]] * count)
        if self.effect_names is not None:
            frame.insert(
                0, "effect", [*self.effect_names, None, None][: shape[2]] * count
            )
        if self.groups and self.sobol_first is not None:
            first = {line: sources[group[0]] for group in self.groups for line in group}
            frame["group"] = [first.get(line) for line in range(shape[2])] * count
        return frame.droplevel("output") if self.var.ndim == 1 else frame

    def _title(self, row: int, output: int) -> str:
        at = row if self.var.ndim == 1 else (row, output)
        where = (
            f", output {row_label(self._outputs, output)}"
            if self.var[row].size > 1
            else ""
        )
        result = plus_minus(float(self.mean[at]), float(self.var[at]) ** 0.5)
        is_sampled = self.n_samples is not None and self.n_samples[row] > 0
        result += " (monte carlo)" * bool(is_sampled)
        return f"Row {row_label(self._index, row)}{where}: {result}"

    def _tables(self) -> tuple[list[tuple[str, list[list[str]]]], str]:
        """Return the first tables with their titles, and a note on the rest."""
        lines, tables = self._lines(), []
        n_rows, n_outputs, n_lines = lines["estimate"].shape
        names = [name for name in _HEADERS if name in lines]
        header = [
            "source",
            "estimate",
            "u",
            "distribution",
            *(_HEADERS[n] for n in names),
        ]
        sources, shapes = list(map(str, self._sources())), [*self.distribution, "", ""]
        for row, output in islice(
            product(range(n_rows), range(n_outputs)), _MAX_TABLES
        ):
            table = [header]
            for i in range(n_lines):
                numbers = {name: float(x[row, output, i]) for name, x in lines.items()}
                table.append(_line(sources[i], shapes[i], numbers))
            for group in self.groups if "sobol_first" in lines else ():
                for line in group[1:]:
                    table[1 + line][-2:] = [f"with {sources[group[0]]}"] * 2
            if self._has_derivatives:
                var = float(self.var.reshape(n_rows, -1)[row, output])
                total = {"contribution": var, "share": float(var > 0)}
                table.append(
                    _line("variance", "", dict.fromkeys(lines, np.nan) | total)
                )
            tables.append((self._title(row, output), table))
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


def _line(source: str, distribution: str, numbers: dict[str, float]) -> list[str]:
    u = numbers["standard_uncertainty"]
    pair, power = rounded(u, numbers["estimate"], u)
    cells = [*(text + power for text in pair), distribution]
    for name in filter(numbers.__contains__, _HEADERS):
        x = numbers[name]
        is_plain = np.isnan(x) or name in ("sensitivity", "contribution")
        cells.append(f"{x:.3g}" if is_plain else f"{round(100 * x, 1) + 0.0:.1f} %")
    return [source, *("" if cell == "nan" else cell for cell in cells)]
