"""The uncertainty budget."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import compress, islice, product
from typing import Any, TypeAlias

import numpy as np

from .._typing import Array
from .presentation import html_table, plus_minus, rounded, row_label, text_table

#: A printed table, line by line.
Cells: TypeAlias = list[list[str]]

CORRELATIONS = "(correlations)"
NONLINEARITY = "(non-linearity)"
_MAX_TABLES = 3
# A variance below this part of its contributions is what rounding left of their sum.
_CANCELLED = 1e-12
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
    effect and feature that it touches, or with ``by="effect"`` one for each effect.

    In the budget of totals, n_rows counts the totals. ``estimate``,
    ``standard_uncertainty`` and ``sensitivity`` are NaN where a line has no single
    value, as when the rows of a total differ. NaN prints as a blank, and a column of
    blanks is left out.

    Attributes
    ----------
    feature_names : list
        The columns of ``X_mean``, or "x0", "x1", ... By effect, those that each
        effect moves, joined by commas.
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
        (c·u)². In general, the first-order variance that the line causes; by effect,
        that includes the correlations between the effect's features.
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
    _by_effect: bool = False

    def _sources(self) -> list[Hashable]:
        names: Sequence[Hashable]
        if self.effect_names is None:
            names = self.feature_names
        elif self._by_effect:
            names = self.effect_names
        else:
            pairs = zip(self.effect_names, self.feature_names)
            names = [effect if on == "" else f"{effect}: {on}" for effect, on in pairs]
        return [*names, CORRELATIONS, NONLINEARITY]

    @property
    def _is_cancelled(self) -> Array:
        """Mark the variances that are too small to have shares, (N, k)."""
        uncancelled = np.abs(self.contribution).sum(axis=1)
        return (self.var < _CANCELLED * uncancelled).reshape(len(self.var), -1)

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
        lines["share"][self._is_cancelled] = np.nan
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
            a matrix, and the source. ``share`` is ``contribution / var``, or NaN where
            the contributions cancel to within rounding. A group's Sobol indices stand
            on its first line, which ``group`` names.
        """
        import pandas as pd

        lines = self._lines()
        shape = lines["estimate"].shape
        sources = self._sources()[: shape[2]]
        levels = [
            pd.Index(labels, tupleize_cols=False).to_flat_index()
            for labels in (
                range(shape[0]) if self._index is None else self._index,
                range(shape[1]) if self._outputs is None else self._outputs,
                sources,
            )
        ]
        labels = [level[at.ravel()] for level, at in zip(levels, np.indices(shape))]
        index = pd.MultiIndex.from_arrays(labels, names=["row", "output", "source"])
        frame = pd.DataFrame(
            {name: x.ravel() for name, x in lines.items()}, index=index
        )
        shapes = [*self.distribution, None, None]
        count = shape[0] * shape[1]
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
        mean = float(self.mean[at])
        std = float(self.var[at]) ** 0.5
        if self._is_cancelled[row, output]:  # the mean has no digits that far down
            result = f"{mean:.12g} ± {std:.2g}"
        else:
            result = plus_minus(mean, std)
        is_sampled = self.n_samples is not None and self.n_samples[row] > 0
        result += " (monte carlo)" * bool(is_sampled)
        return f"Row {row_label(self._index, row)}{where}: {result}"

    def _tables(self) -> tuple[list[tuple[str, Cells]], str]:
        """Return the first tables with their titles, and a note on the rest."""
        lines = self._lines()
        n_rows, n_outputs, _ = lines["estimate"].shape
        shown = islice(product(range(n_rows), range(n_outputs)), _MAX_TABLES)
        tables = [(self._title(*at), self._table(lines, *at)) for at in shown]
        hidden = self.var.size - len(tables)
        return tables, f"... and {hidden} more; see to_frame()" if hidden else ""

    def _table(self, lines: dict[str, Array], row: int, output: int) -> Cells:
        headers = {name: text for name, text in _HEADERS.items() if name in lines}
        if "contribution" in headers and not self._is_c_times_u(row, output):
            headers["contribution"] = "contribution"
        sources = list(map(str, self._sources()))
        shapes = [*self.distribution, "", ""]

        body = []
        for i in range(lines["estimate"].shape[2]):
            numbers = {name: float(x[row, output, i]) for name, x in lines.items()}
            body.append(_line(sources[i], shapes[i], numbers))
        if "sobol_first" in lines:
            for first, *others in self.groups:
                for line in others:
                    body[line][-2:] = [f"with {sources[first]}"] * 2
        if self._has_derivatives:
            if self._by_effect:  # effects are independent of each other
                del body[-2]
            var = float(self.var.reshape(len(self.var), -1)[row, output])
            share = np.nan if self._is_cancelled[row, output] else float(var > 0)
            total = dict.fromkeys(lines, np.nan) | {"contribution": var, "share": share}
            body.append(_line("variance", "", total))
        header = ["source", "estimate", "u", "distribution", *headers.values()]
        return _without_blank_columns(header, body)

    def _is_c_times_u(self, row: int, output: int) -> bool:
        """Tell whether each contribution is (c·u)², as it need not be in a total."""
        shape = len(self.feature_names), -1
        c = self.sensitivity[row].reshape(shape)[:, output]
        u = self.standard_uncertainty[row]
        squares = np.where(u == 0, 0, (c * u) ** 2)
        contribution = self.contribution[row].reshape(shape)[:, output]
        return np.allclose(squares, contribution, atol=0)

    def __repr__(self) -> str:
        tables, note = self._tables()
        texts = [f"{title}\n{text_table(table)}" for title, table in tables]
        return "\n\n".join([*texts, note]).rstrip()

    def _repr_html_(self) -> str:
        tables, note = self._tables()
        return "".join(html_table(*each) for each in tables) + (
            note and f"<p>{note}</p>"
        )


def _without_blank_columns(header: list[str], body: Cells) -> Cells:
    is_filled = [any(column) for column in zip(*body)]
    return [list(compress(line, is_filled)) for line in (header, *body)]


def _line(source: str, distribution: str, numbers: dict[str, float]) -> list[str]:
    estimate = numbers["estimate"]
    u = numbers["standard_uncertainty"]
    texts, power = rounded(u, estimate, u)
    pair = [
        "" if np.isnan(x) else text + power for x, text in zip((estimate, u), texts)
    ]
    rest = [_cell(name, numbers[name]) for name in _HEADERS if name in numbers]
    return [source, *pair, distribution, *rest]


def _cell(column: str, value: float) -> str:
    if np.isnan(value):
        return ""
    if column in ("sensitivity", "contribution"):
        return f"{value:.3g}"
    return f"{round(100 * value, 1) + 0.0:.1f} %"
