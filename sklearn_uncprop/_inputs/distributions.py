"""Read ``dist``, and notice when it contradicts the other arguments."""

import warnings
from typing import Any

import numpy as np
from scipy import stats

from .._containers import is_frame, is_series
from .._errors import user_stacklevel
from .._marginals import Marginal, as_marginal
from .._typing import Array
from .alignment import by_feature
from .cause import for_effect
from .table import Table, labelled

_AGREEMENT = 0.01  # of the standard deviation, which leaves room for rounding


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
    return list(dist)


def marginals_of(laws: list[Any], default: Marginal) -> tuple[Marginal, ...]:
    """Standardise the laws. One that serves several features is tabulated once."""
    distinct = dict(zip(map(id, laws), laws))
    shapes = {
        key: default if law is None else as_marginal(law)
        for key, law in distinct.items()
    }
    return tuple(map(shapes.__getitem__, map(id, laws)))


def check_agreement(
    laws: list[Any], table: Table, columns: Array, spread: Array, effect: str | None
) -> None:
    """Warn, once, if a law was given a location or scale that the call overrides.

    ``spread``, (N or 1, len(columns)), holds the stated standard deviations.
    """
    stated: dict[int, Any] = {}
    for i, column in enumerate(columns.tolist()):
        law = laws[column]
        if id(law) not in stated:
            stated[id(law)] = _stated_moments(law)
        if stated[id(law)] is None:
            continue
        ours = table.numbers(np.array([column]))[:, 0], spread[:, i]
        # Parameters may be arrays, which can only agree as one value per row.
        theirs = (
            x.ravel() if x.size == table.shape[0] else x.flat[0]
            for x in stated[id(law)]
        )
        mean, std, own_mean, own_std = np.broadcast_arrays(*ours, *theirs)
        shift = np.abs(mean - own_mean)
        if effect is not None:  # the law may be that of the error, or of the reading
            shift, mean = np.minimum(shift, np.abs(own_mean)), np.zeros(mean.shape)
        gap = np.maximum(shift, np.abs(std - own_std))
        for row in np.flatnonzero((std > 0) & (gap > _AGREEMENT * std))[:1]:
            message = (
                f"dist has mean {own_mean[row]:.6g} and standard deviation "
                f"{own_std[row]:.6g}, but the other arguments give {mean[row]:.6g} and "
                f"{std[row]:.6g} for {table.entry(row, column)}. Only the shape of "
                "dist is used. For the distribution itself, "
                f"{'pass its mean as' if effect is None else 'add its mean to'} X_mean "
                f"and {'' if effect is None else 'pass '}its standard deviation as "
                "X_std. For its shape alone, leave out its location and scale."
            )
            warnings.warn(
                for_effect(message, effect), UserWarning, stacklevel=user_stacklevel()
            )
            return


def _stated_moments(law: Any) -> tuple[Any, Any] | None:
    if law is None or isinstance(law, str) or not _is_placed(law):
        return None
    std = law.std() if hasattr(law, "std") else law.standard_deviation()
    return np.asarray(law.mean()), np.asarray(std)


def _is_placed(law: Any) -> bool:
    """Tell a law that was given a location or a scale from a bare shape."""
    if hasattr(law, "kwds"):  # frozen
        return len(law.args) > law.dist.numargs or bool({"loc", "scale"} & {*law.kwds})
    if hasattr(law, "lb"):  # truncated; scipy has no public name for the original
        return _is_placed(getattr(law, "_dist", None))
    # Normal() without parameters is of another class.
    placed = getattr(stats, "Normal", None), getattr(stats, "Uniform", None)
    return type(law) in placed or (hasattr(law, "loc") and hasattr(law, "scale"))
