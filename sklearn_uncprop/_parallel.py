"""Run blocks of work through joblib, and show progress."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from importlib.util import find_spec
from typing import Any, TypeVar

import joblib
from sklearn.utils.parallel import Parallel, delayed

_R = TypeVar("_R")


def count_workers(n_jobs: int | None) -> int:
    return max(1, joblib.effective_n_jobs(n_jobs))


def run_blocks(
    function: Callable[..., _R],
    arguments: Iterable[tuple[Any, ...]],
    count: int,
    n_jobs: int | None,
    verbose: int,
) -> Iterator[_R]:
    """Yield ``function(*a)`` for each of ``count`` argument tuples, in order."""
    has_bar = bool(verbose) and find_spec("tqdm") is not None
    if (count == 1 or count_workers(n_jobs) == 1) and (has_bar or not verbose):
        results = (function(*each) for each in arguments)
    else:
        results = _in_parallel(
            function, arguments, n_jobs, 0 if has_bar or not verbose else 10
        )
    if not has_bar:
        return results
    from tqdm.auto import tqdm

    return iter(tqdm(results, total=count, unit="block"))


def _in_parallel(
    function: Callable[..., _R],
    arguments: Iterable[tuple[Any, ...]],
    n_jobs: int | None,
    verbose: int,
) -> Iterator[_R]:
    with _shared_blas(n_jobs):
        pool = Parallel(n_jobs, verbose=verbose, return_as="generator")
        yield from pool(delayed(function)(*each) for each in arguments)


def _shared_blas(n_jobs: int | None) -> AbstractContextManager[Any]:
    """Divide the cores among threads; joblib does so itself only for processes."""
    backend, _ = joblib.parallel.get_active_backend()
    workers = count_workers(n_jobs)
    if workers == 1 or not getattr(backend, "uses_threads", False):
        return nullcontext()
    from threadpoolctl import threadpool_limits  # comes with scikit-learn

    return threadpool_limits(max(1, joblib.cpu_count() // workers))
