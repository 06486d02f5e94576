"""Find the compiled loops, which need the optional numba."""

import logging
import multiprocessing
import os
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

_LONG = 10.0  # seconds
_ADVICE = (
    "Trees are several times faster with numba: pip install 'sklearn-uncprop[fast]'."
)


def compiled_loops() -> ModuleType | None:
    """Return the module ``compiled``, or None if NumPy has to do its work."""
    return None if os.environ.get("UNCPROP_NO_NUMBA") else _imported()


@cache
def _imported() -> ModuleType | None:
    try:
        numba = import_module("numba")
    except (ImportError, OSError):  # it is missing, or does not fit this NumPy or LLVM
        return None
    if numba.config.DISABLE_JIT:
        return None
    return import_module(".compiled", __package__)


class Stopwatch:
    """It mentions numba once, when trees have taken long without it."""

    def __init__(self) -> None:
        self._seconds = 0.0

    def add(self, seconds: float) -> None:
        was_short = self._seconds < _LONG
        self._seconds += seconds
        has_become_long = was_short and self._seconds >= _LONG
        is_worker = multiprocessing.parent_process() is not None
        if has_become_long and not is_worker and find_spec("numba") is None:
            # Not a Python warning, which a careful program turns into an error.
            logging.getLogger("sklearn_uncprop").warning(_ADVICE)


STOPWATCH = Stopwatch()
