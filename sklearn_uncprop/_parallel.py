"""Run blocks of work through joblib, and show progress."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import partial
from importlib.util import find_spec
from threading import Lock
from typing import Any, TypeVar

import joblib
import numpy as np
from sklearn import config_context, get_config
from threadpoolctl import threadpool_limits

from ._typing import Found

_T = TypeVar("_T")


def count_workers(n_jobs: int | None) -> int:
    return max(1, joblib.effective_n_jobs(n_jobs))


def each_block(
    function: Callable[..., _T],
    arguments: Callable[[slice], tuple[Any, ...]],
    parts: list[slice],
    n_jobs: int | None,
    verbose: int,
) -> Iterator[tuple[slice, _T]]:
    """Yield each part in turn, with ``function(*arguments(part))``."""
    has_lines = bool(verbose) and find_spec("tqdm") is None
    results: Iterable[_T]
    if has_lines or (len(parts) > 1 and count_workers(n_jobs) > 1):
        results = _in_parallel(function, map(arguments, parts), n_jobs, 10 * has_lines)
    else:
        results = (function(*arguments(rows)) for rows in parts)
    for i, found in enumerate(with_progress(results, len(parts), verbose)):
        yield parts[i], found


def with_progress(items: Iterable[_T], count: int, verbose: int) -> Iterable[_T]:
    if not verbose or find_spec("tqdm") is None:
        return items
    from tqdm.auto import tqdm

    return tqdm(items, total=count, unit="block")


def joined(results: Iterable[tuple[slice, Found]], n_rows: int) -> Found:
    """Join the parts' named arrays. Those that a part lacks are zero there."""
    whole: Found = {}
    for rows, found in results:
        if rows.stop - rows.start == n_rows:
            whole = found
            continue
        for name, values in found.items():
            if name not in whole:
                whole[name] = np.zeros((n_rows, *values.shape[1:]), values.dtype)
            whole[name][rows] = values
    return whole


def _in_parallel(
    function: Callable[..., Any],
    arguments: Iterable[tuple[Any, ...]],
    n_jobs: int | None,
    verbose: int,
) -> Iterator[Any]:
    with _shared_blas(n_jobs):
        backend, _ = joblib.parallel.get_active_backend()
        mode = "generator" if backend.supports_return_generator else "list"
        # scikit-learn's own Parallel would reset the warning filters in every task,
        # and those belong to all threads. Its configuration is each thread's own.
        pool = joblib.Parallel(n_jobs, verbose=verbose, return_as=mode)
        task = joblib.delayed(partial(_configured, get_config(), function))
        yield from pool(task(*each) for each in arguments)


def _configured(
    config: dict[str, Any], function: Callable[..., _T], *arguments: Any
) -> _T:
    with config_context(**config):
        return function(*arguments)


def _shared_blas(n_jobs: int | None) -> AbstractContextManager[Any]:
    """Divide the cores among threads; joblib does so itself only for processes."""
    backend, _ = joblib.parallel.get_active_backend()
    workers = count_workers(n_jobs)
    if workers == 1 or not getattr(backend, "uses_threads", False):
        return nullcontext()
    return _BLAS_LIMIT.held(max(1, joblib.cpu_count() // workers))


class _BlasLimit:
    """A limit for the whole process: of overlapping calls, the last one lifts it."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._n_holders = 0
        self._limit = ExitStack()

    @contextmanager
    def held(self, n_threads: int) -> Iterator[None]:
        with self._lock:
            if not self._n_holders:
                self._limit.enter_context(threadpool_limits(n_threads))
            self._n_holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._n_holders -= 1
                if not self._n_holders:
                    self._limit.close()


_BLAS_LIMIT = _BlasLimit()
