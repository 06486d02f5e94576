"""Read ``dist``, and notice when it contradicts the other arguments."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from .._containers import is_frame, is_series
from .._errors import warn_user
from .._marginals import Marginal, as_marginal
from .._typing import Array
from .alignment import by_feature
from .cause import for_effect
from .nesting import labelled
from .table import Table

_AGREEMENT = 0.01  # of the standard deviation, which leaves room for rounding


@dataclass(frozen=True)
class _Moments:
    mean: Array
    std: Array


def laws_by_feature(dist: Any, table: Table) -> list[Any]:
    """Return the caller's own entry of ``dist`` for each feature, or None."""
    n_features = table.shape[1]
    if dist is None or isinstance(dist, str):
        return [dist] * n_features
    entries = None if is_frame(labelled(dist)) else by_feature(dist, table, "dist")
    dist = labelled(dist)
    if entries is not None:
        return [entries.get(column) for column in range(n_features)]
    if not (is_series(dist) or isinstance(dist, list | tuple | np.ndarray)):
        return [dist] * n_features
    if len(dist) != n_features:
        raise ValueError(
            f"dist has {len(dist)} entries, but X_mean has {n_features} "
            "features. Give one for each, or a dict by feature name."
        )
    table.warn_if_reordered("dist")
    return list(dist)


def marginals_of(laws: list[Any], default: Marginal) -> tuple[Marginal, ...]:
    """Standardise the laws. One that serves several features is tabulated once."""
    distinct = {id(law): law for law in laws}
    shapes = {
        key: default if law is None else as_marginal(law)
        for key, law in distinct.items()
    }
    return tuple(shapes[id(law)] for law in laws)


def check_agreement(
    laws: list[Any], table: Table, columns: Array, spread: Array, effect: str | None
) -> None:
    """Warn, once, if a law was given a location or scale that the call overrides.

    ``spread``, (N or 1, len(columns)), holds the stated standard deviations.
    """
    by_law: dict[int, _Moments | None] = {}
    for i, column in enumerate(columns.tolist()):
        law = laws[column]
        if id(law) not in by_law:
            by_law[id(law)] = _moments_of(law, table.shape[0])
        of_law = by_law[id(law)]
        if of_law is None:
            continue
        means = table.numbers(np.array([column]))[:, 0]
        std = np.broadcast_to(spread[:, i], means.shape)
        shift = np.abs(means - of_law.mean)
        if effect is not None:  # the law may be that of the error, or of the reading
            shift = np.minimum(shift, np.abs(of_law.mean))
            means = np.zeros(means.shape)
        gap = np.maximum(shift, np.abs(std - of_law.std))
        rows = np.flatnonzero((std > 0) & (gap > _AGREEMENT * std))
        if rows.size:
            row = rows[0]
            message = (
                f"dist has mean {of_law.mean[row]:.6g} and standard deviation "
                f"{of_law.std[row]:.6g}, but the other arguments give {means[row]:.6g} "
                f"and {std[row]:.6g} for {table.entry(row, column)}. Only the shape of "
                f"dist is used. For the distribution itself, {_remedy(effect)} For its "
                "shape alone, leave out its location and scale."
            )
            warn_user(for_effect(message, effect))
            return


def _remedy(effect: str | None) -> str:
    if effect is None:
        return "pass its mean as X_mean and its standard deviation as X_std."
    return "add its mean to X_mean and pass its standard deviation as X_std."


def _moments_of(law: Any, n_rows: int) -> _Moments | None:
    """Return a law's moments, each (N,), if it was given a location or a scale."""
    if law is None or isinstance(law, str) or not _is_placed(law):
        return None
    std = law.std() if hasattr(law, "std") else law.standard_deviation()
    return _Moments(_for_each_row(law.mean(), n_rows), _for_each_row(std, n_rows))


def _for_each_row(moment: Any, n_rows: int) -> Array:
    """Parameters may be arrays, which can only agree as one value per row."""
    values = np.ravel(moment)
    return values if len(values) == n_rows else np.full(n_rows, values[0])


def _is_placed(law: Any) -> bool:
    """Tell a law that was given a location or a scale from a bare shape."""
    if hasattr(law, "kwds"):  # frozen
        return len(law.args) > law.dist.numargs or bool({"loc", "scale"} & {*law.kwds})
    if hasattr(law, "lb"):  # truncated; scipy has no public name for the original
        return _is_placed(getattr(law, "_dist", None))
    # Normal() without parameters is of another class.
    placed = getattr(stats, "Normal", None), getattr(stats, "Uniform", None)
    return type(law) in placed or (hasattr(law, "loc") and hasattr(law, "scale"))
