"""Notice that a model has been fitted again, or changed, in place."""

import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._readers import parts_of, saved_booster

_WHOLE = 2**20  # entries of an array; of a larger one, only some are watched
_SAMPLED = 2**14
_MAX_MEMBERS = 1024  # of a list
_MAX_OBJECTS = 5000  # past so many, what is left of a model goes unwatched


class FittedState:
    """The objects in a model's fitted attributes, and a checksum of its arrays."""

    def __init__(self, estimator: Any) -> None:
        self._seen = [
            (owner, name, value, _checksum(value))
            for owner, name, value in _fitted_attributes(estimator)
        ]
        # A booster is trained further in place, and no attribute shows it.
        self._boosters = [
            (part, zlib.crc32(saved))
            for part in parts_of(estimator, most=_MAX_MEMBERS)
            if (saved := saved_booster(part))
        ]

    def has_changed(self) -> bool:
        if any(zlib.crc32(saved_booster(x)) != was for x, was in self._boosters):
            return True
        return any(
            vars(owner).get(name) is not value or _checksum(value) != checksum
            for owner, name, value, checksum in self._seen
        )


def _fitted_attributes(estimator: Any) -> Iterator[tuple[Any, str, Any]]:
    """Yield each with its owner and name, outermost first. Counters are left out."""
    waiting = [estimator]
    met: set[int] = set()
    for part in waiting:
        if id(part) in met or len(met) > _MAX_OBJECTS:
            continue
        met.add(id(part))
        if isinstance(part, list | tuple):
            waiting += part[:_MAX_MEMBERS]
        elif hasattr(part, "fit") and hasattr(part, "__dict__"):
            for name, value in vars(part).items():
                waiting.append(value)
                is_fitted = name.endswith("_") or name == "_Booster"
                if is_fitted and not isinstance(value, int):
                    yield part, name, value


def _checksum(value: Any) -> int:
    if isinstance(value, list):  # a network's layers
        arrays = [each for each in value[:_MAX_MEMBERS] if isinstance(each, np.ndarray)]
        return hash((len(value), *map(_checksum, arrays)))
    if hasattr(value, "children_left"):  # a tree of scikit-learn's
        return hash((_checksum(value.value), _checksum(value.threshold)))
    if not isinstance(value, np.ndarray) or value.dtype == object:
        return 0
    if value.size > _WHOLE:
        value = value.flat[:: 1 + value.size // _SAMPLED]
    return zlib.crc32(value.tobytes(order="A"))
