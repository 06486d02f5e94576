"""Run blocks of work through joblib, and show progress."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from importlib.util import find_spec
from threading import Lock
from typing import Any, TypeVar

import joblib
from sklearn import config_context, get_config
from threadpoolctl import threadpool_limits

_P = TypeVar("_P")
_T = TypeVar("_T")


@dataclass(frozen=True)
class Runner:
    n_jobs: int | None = None
    verbose: int = 0

    @property
    def n_workers(self) -> int:
        return _count_workers(self.n_jobs)

    @property
    def quiet(self) -> "Runner":
        return Runner(self.n_jobs)

    def run(
        self, task_for: Callable[[_P], Callable[[], _T]], parts: Sequence[_P]
    ) -> Iterable[_T]:
        """Yield each part's result in turn. A task holds all that its worker needs."""
        has_bar = bool(self.verbose) and find_spec("tqdm") is not None
        has_lines = bool(self.verbose) and not has_bar
        results: Iterable[_T]
        if has_lines or (len(parts) > 1 and self.n_workers > 1):
            tasks = (_make_task(task_for, part) for part in parts)
            results = _in_parallel(tasks, self.n_jobs, 10 * has_lines)
        else:
            results = (task_for(part)() for part in parts)
        if not has_bar:
            return results
        from tqdm.auto import tqdm

        return tqdm(results, total=len(parts), unit="block")


def _count_workers(n_jobs: int | None) -> int:
    return max(1, joblib.effective_n_jobs(n_jobs))


def _models_kept_local() -> AbstractContextManager[Any]:
    """Keep a model's own use of joblib off the back end that is running our tasks.

    That of dask serves one call at a time: the end of an inner call would stop it from
    collecting our results. It would also ship each step of a ColumnTransformer.
    """
    return joblib.parallel_config(backend="threading", n_jobs=1)


def _make_task(task_for: Callable[[_P], _T], part: _P) -> _T:
    with _models_kept_local():  # making a task may call the model
        return task_for(part)


def _in_parallel(
    tasks: Iterable[Callable[[], _T]], n_jobs: int | None, verbose: int
) -> Iterator[_T]:
    with _shared_blas(n_jobs):
        backend, _ = joblib.parallel.get_active_backend()
        mode = "generator" if backend.supports_return_generator else "list"
        # scikit-learn's own Parallel would reset the warning filters in every task,
        # and those belong to all threads. Its configuration is each thread's own.
        pool = joblib.Parallel(n_jobs, verbose=verbose, return_as=mode)
        config = get_config()
        yield from pool(joblib.delayed(_configured)(config, task) for task in tasks)


def _configured(config: dict[str, Any], task: Callable[[], _T]) -> _T:
    with config_context(**config), _models_kept_local():
        return task()


def _shared_blas(n_jobs: int | None) -> AbstractContextManager[Any]:
    """Divide the cores among threads; joblib does so itself only for processes."""
    backend, _ = joblib.parallel.get_active_backend()
    workers = _count_workers(n_jobs)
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
