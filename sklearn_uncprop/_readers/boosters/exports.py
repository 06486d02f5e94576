"""What the readers of exported trees have in common."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._containers import as_columns, is_pandas, to_floats
from ..._errors import unsupported
from ..._forms.form import Form
from ..._forms.trees import Nodes
from ..._typing import Array, Data
from ..guard import misread
from ..reading import Reading
from ..registry import name_of

_N_CHECKED = 512  # rows: both sides of each edge of a feature's usual 256 bins


class Split(NamedTuple):
    left: Any
    right: Any
    feature: int
    threshold: float  # x ≤ threshold goes left
    missing_left: bool
    marker: float = np.nan  # a value that counts as missing too
    #: For a split on categories, some codes, and whether they go left; others do not.
    categories: tuple[Sequence[int], bool] | None = None


class _Node(NamedTuple):
    left: int  # the left child's place in its tree; the right one follows it
    feature: int
    threshold: float
    missing_left: bool
    marker: float


_LEAF = _Node(0, 0, 0.0, False, np.nan)


def walked(
    trees: Iterable[tuple[Any, Callable[[Any], Split | Sequence[float]]]],
    is_single: bool,
) -> Nodes:
    """Flatten trees. Each is a root, and a function from a node to a split or value."""
    splits: list[_Node] = []
    roots = []
    leaves = []
    values = []
    sets = {}
    for root, describe in trees:
        roots.append(len(splits))
        queue = [root]
        for node in queue:
            content = describe(node)
            if isinstance(content, Split):
                if content.categories is not None:
                    sets[len(splits)] = content.categories
                splits.append(_Node(len(queue), *content[2:6]))
                queue += [content.left, content.right]
            else:
                leaves.append(len(splits))
                splits.append(_LEAF)
                values.append(content)
    left, feature, threshold, missing_left, marker = map(np.array, zip(*splits))
    value = np.zeros((len(splits), len(values[0])))
    value[leaves] = values
    nodes = Nodes(
        roots=np.array(roots),
        children=np.array([left, left + 1]),
        is_leaf=left == 0,
        feature=feature,
        threshold=threshold,
        missing_left=missing_left,
        value=value,
        is_single=is_single,
        marker=None if np.isnan(marker).all() else marker,
    )
    if not sets:
        return nodes
    rows = np.full(len(splits), -1)
    rows[list(sets)] = range(len(sets))
    width = 2 + max(max(codes, default=0) for codes, _ in sets.values())
    table = np.array(
        [np.isin(range(width), codes) == side for codes, side in sets.values()]
    )
    return replace(nodes, category_row=rows, left_categories=table)


def in_one_output(value: float, output: int, n_outputs: int) -> list[float]:
    return [value if i == output else 0.0 for i in range(n_outputs)]


def refuse_objective(model: Any, objective: str) -> ValueError:
    return unsupported(
        f"{name_of(model)} with the objective {objective!r} does not predict the plain "
        "sum of its trees, and has no exact method"
    )


def encoded(
    model: Any, form: Form, reading: Reading, codes: Callable[[int, int, Any], Array]
) -> Form:
    """Turn the form's values into numbers, as the library does.

    ``codes`` takes a pandas column of categories, after its place among all columns and
    among those of categories.
    """
    values = reading.apply(_numbers, form.values, codes=codes, source=name_of(model))
    return replace(form, values=values)


def _numbers(
    values: Data, codes: Callable[[int, int, Any], Array], source: str
) -> Array:
    if is_pandas(values):
        places = [i for i, dtype in enumerate(values.dtypes) if dtype == "category"]
        values = values.copy(deep=False)
        for count, place in enumerate(places):
            values.isetitem(place, codes(place, count, values.iloc[:, place]))
    try:
        return to_floats(values)
    except TypeError:
        raise unsupported(
            f"{source} has an exact method for categories only in a pandas DataFrame"
        ) from None


def recoded(column: Any, categories: Sequence[Any] | None) -> Array:
    """Return each entry's place among these categories, or its own; else NaN."""
    if categories is not None:
        column = column.cat.set_categories(categories)
    codes = column.cat.codes.to_numpy()
    return np.where(codes < 0, np.nan, codes)


def verify_splits(
    model: Any,
    nodes: Nodes,
    n_features: int,
    misfit: Callable[[Array, Array], Array],
) -> None:
    """Compare with the library just below and above the thresholds that were read.

    ``misfit`` takes rows and their leaves' values, (N, trees, k), and marks any that
    the library does not agree with.
    """
    rng = np.random.default_rng(0)
    splits = np.flatnonzero(~nodes.is_leaf)
    X = np.zeros(
        (_N_CHECKED, n_features), np.float32 if nodes.is_single else np.float64
    )
    for feature in np.unique(nodes.feature[splits]):
        on_feature = splits[nodes.feature[splits] == feature]
        if feature in nodes.categorical_features:
            assert nodes.left_categories is not None
            n_codes = nodes.left_categories.shape[1] - 1
            X[:, feature] = rng.integers(n_codes, size=len(X))
            continue
        last = np.unique(nodes.threshold[on_feature].clip(-1e30, 1e30)).astype(X.dtype)
        if not nodes.is_single:  # LightGBM takes the tiniest numbers as 0
            last[np.abs(last) < 1e-30] = 1e-29
        sides = rng.permutation(np.r_[last, np.nextafter(last, np.inf)])
        X[:, feature] = rng.permutation(np.resize(sides, len(X)))
    if misfit(X, nodes.value[nodes.leaves_of(X.astype(np.float64))]).any():
        raise misread(name_of(model))


def differs(theirs: Data, leaves: Array, scale: float, base: Array | float) -> Array:
    """The ``misfit`` for a library that adds in double precision."""
    size = np.abs(base) + abs(scale) * np.abs(leaves).sum(axis=1)
    gaps = as_columns(theirs) - base - scale * leaves.sum(axis=1)
    return ~(np.abs(gaps) <= 1e-12 * size)
