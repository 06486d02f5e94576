"""Find the reader for what an object really computes.

Classes are registered by their public name, so nothing has to be imported, and a
class that one version of scikit-learn lacks needs no special care.
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import takewhile
from typing import Any, TypeVar

from .._errors import unsupported

_F = TypeVar("_F", bound=Callable[..., Any])
#: A subclass may override these and still predict as its parent does.
_HARMLESS = (
    "fit",
    "_fit",
    "partial_fit",
    "score",
    "get_",
    "set_",
    "_repr",
    "_more_tags",
)
_SPECIAL = ("__call__", "__getattr__", "__getattribute__")


@lru_cache(maxsize=512)
def public_name(kind: type) -> str:
    """Return the class's dotted name, without its private modules."""
    modules = takewhile(
        lambda part: not part.startswith("_"), kind.__module__.split(".")
    )
    return ".".join([*modules, kind.__name__])


def name_of(estimator: object) -> str:
    return type(estimator).__name__


class Registry:
    def __init__(self, response: str | None = None) -> None:
        self._subject = "" if response is None else f" for {response}"
        self.readers: dict[str, Callable[..., Any]] = {}

    def register(self, module: str, *names: str) -> Callable[[_F], _F]:
        def decorate(reader: _F) -> _F:
            self.readers.update({f"{module}.{name}": reader for name in names})
            return reader

        return decorate

    def find(self, instance: object) -> Callable[..., Any]:
        """Return the reader of the nearest known class, or refuse."""
        kind = type(instance)
        for parent in kind.__mro__:
            if public_name(parent) in self.readers:
                if method := _overridden(instance, parent):
                    raise unsupported(
                        f"{kind.__name__} overrides {parent.__name__}.{method}, so "
                        "what it computes is unknown"
                    )
                return self.readers[public_name(parent)]
        raise unsupported(f"{kind.__name__} has no exact method{self._subject}")


def _overridden(instance: object, parent: type) -> str | None:
    """Name a method of ``parent`` that the instance replaces, if it could matter."""
    for name in (*RESPONSES, "transform", "inverse_transform"):
        if name in vars(instance):
            return name
    ancestors = type(instance).__mro__
    for kind in ancestors[: ancestors.index(parent)]:
        for name, value in vars(kind).items():
            is_harmless = name.startswith((*_HARMLESS, "__")) and name not in _SPECIAL
            is_method = hasattr(value, "__get__")
            if is_method and not is_harmless and hasattr(parent, name):
                return name
    return None


REGRESSORS = Registry()
PROBABILITIES = Registry("predict_proba")
DECISIONS = Registry("decision_function")
#: By the function that is wanted. The last has readers for wrappers alone.
RESPONSES = {
    "predict": REGRESSORS,
    "predict_proba": PROBABILITIES,
    "decision_function": DECISIONS,
    "predict_one_hot": Registry("predict_one_hot"),
}
TRANSFORMERS = Registry()
#: Transformers of the target, read in the direction of ``inverse_transform``.
INVERSES = Registry()


def passing_on(module: str, *names: str) -> Callable[[_F], _F]:
    """Register a wrapper that hands any response on to the estimator inside it."""

    def decorate(reader: _F) -> _F:
        for registry in RESPONSES.values():
            registry.register(module, *names)(reader)
        return reader

    return decorate
