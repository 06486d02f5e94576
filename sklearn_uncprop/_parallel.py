"""Run blocks of work through joblib, and show progress."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from importlib.util import find_spec
from typing import Any

import joblib
import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from ._typing import Array


def count_workers(n_jobs: int | None) -> int:
    return max(1, joblib.effective_n_jobs(n_jobs))


def collect_rows(
    function: Callable[..., dict[str, Array]],
    arguments: Callable[[slice], tuple[Any, ...]],
    parts: list[slice],
    n_jobs: int | None,
    verbose: int,
) -> dict[str, Array]:
    """Call ``function(*arguments(rows))`` for each part, and join the named arrays."""
    has_bar = bool(verbose) and find_spec("tqdm") is not None
    has_lines = bool(verbose) and not has_bar
    results: Iterable[dict[str, Array]]
    if has_lines or (len(parts) > 1 and count_workers(n_jobs) > 1):
        results = _in_parallel(function, map(arguments, parts), n_jobs, 10 * has_lines)
    else:
        results = (function(*arguments(rows)) for rows in parts)
    if has_bar:
        from tqdm.auto import tqdm

        results = tqdm(results, total=len(parts), unit="block")

    joined: dict[str, Array] = {}
    for i, found in enumerate(results):
        for name, values in found.items():
            if name not in joined:
                joined[name] = np.empty(
                    (parts[-1].stop, *values.shape[1:]), values.dtype
                )
            joined[name][parts[i]] = values
    return joined


def _in_parallel(
    function: Callable[..., Any],
    arguments: Iterable[tuple[Any, ...]],
    n_jobs: int | None,
    verbose: int,
) -> Iterator[Any]:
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
