"""Notice that a model has been fitted again, or changed, in place."""

import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._readers import delegation, saved_booster

_SAMPLED = 1024  # entries of an array
_MAX_OBJECTS = 5000  # past so many, what is left of a model goes unwatched


class FittedState:
    """The objects in a model's fitted attributes, and a checksum of its arrays."""

    def __init__(self, estimator: Any) -> None:
        self._estimator = estimator
        self._seen = [
            (owner, name, value, _checksum(value))
            for owner, name, value in _fitted_attributes(estimator)
        ]
        self._booster = _booster_checksum(estimator)

    def has_changed(self) -> bool:
        return _booster_checksum(self._estimator) != self._booster or any(
            vars(owner).get(name) is not value or _checksum(value) != checksum
            for owner, name, value, checksum in self._seen
        )


def _booster_checksum(estimator: Any) -> int:
    """A native Booster is trained further in place, and no attribute shows it."""
    _, model = delegation(estimator)
    return zlib.crc32(saved_booster(model))


def _fitted_attributes(estimator: Any) -> Iterator[tuple[Any, str, Any]]:
    """Yield each with its owner and name, outermost first. Counters are left out."""
    waiting = [estimator]
    met: set[int] = set()
    for part in waiting:
        if id(part) in met or len(met) > _MAX_OBJECTS:
            continue
        met.add(id(part))
        if isinstance(part, list | tuple):
            waiting += part[:_SAMPLED]
        elif hasattr(part, "fit") and hasattr(part, "__dict__"):
            for name, value in vars(part).items():
                waiting.append(value)
                is_fitted = name.endswith("_") or name == "_Booster"
                if is_fitted and not isinstance(value, int):
                    yield part, name, value


def _checksum(value: Any) -> int:
    if isinstance(value, list):
        return len(value)
    if not isinstance(value, np.ndarray) or value.dtype == object:
        return 0
    return zlib.crc32(value.flat[:: 1 + value.size // _SAMPLED].tobytes())
