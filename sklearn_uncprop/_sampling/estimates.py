"""Moments and intervals from batches of draws, with their standard errors.

Batches are independent, also when each is a scrambled Sobol sequence. So the scatter
of a statistic between batches gives its standard error.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._call import Call, check_coverage
from .._containers import take_rows
from .._errors import Fault, warn_of
from .._forms.query import blocks
from .._inputs.degrees_of_freedom import StudentAxes
from .._parallel import each_block, joined
from .._results import Interval, Moments
from .._results.shaping import like_predict, moments_from
from .._typing import Array, Found
from .draws import Draws, Settings

MAX_SAMPLES = 2**23
_MIN_BATCHES = 16
_ADAPTIVE_BATCH = 2**11
_MAX_BATCH = 2**16
_MAX_ROWS = 32


def sampled_moments(call: Call, settings: Settings) -> Moments:
    found, is_vector = _run(moments_of_draws, call, settings)
    return moments_from(found, is_vector, "monte carlo", call.table.index)


def sampled_interval(
    call: Call, settings: Settings, coverage: float, shortest: bool
) -> Interval:
    check_coverage(coverage)
    fewest = math.ceil(round(2 * _MIN_BATCHES / (1 - coverage), 6))
    most = MAX_SAMPLES // 50 if settings.n_samples is None else settings.n_samples
    if fewest > most:
        raise ValueError(
            f"coverage={coverage} needs n_samples of at least {fewest}, so that each "
            "batch has draws in both tails. Pass a larger n_samples."
        )
    settings = replace(settings, with_dof=True)
    found, is_vector = _run(partial(_intervals, coverage, shortest), call, settings)
    return Interval(
        coverage=float(coverage),
        method="monte carlo, shortest" if shortest else "monte carlo",
        model_uncertainty=settings.model_uncertainty,
        _index=call.table.index,
        **like_predict(found, is_vector),
    )


def _run(
    task: Callable[[Draws], Found], call: Call, settings: Settings
) -> tuple[Found, bool]:
    is_vector, (n_rows, _) = call.is_vector, call.table.shape

    def arguments(rows: slice) -> tuple[Any, ...]:
        X = take_rows(call.table.data, rows)
        numbers = range(n_rows)[rows]
        return task, call.estimator, X, call.uncertainty[rows], numbers, settings

    parts = blocks(n_rows, min(n_rows // 8, _MAX_ROWS))  # never set by n_jobs
    results = each_block(_draw_and_run, arguments, parts, call.n_jobs, call.verbose)
    found = joined(results, n_rows)
    warn_if_unsettled(found.pop("is_stable"), settings)
    return found, is_vector


def warn_if_unsettled(is_stable: Array, settings: Settings) -> None:
    if (rows := np.flatnonzero(~is_stable)).size:
        text = (
            f"{len(rows)} of {len(is_stable)} rows, the first being row {rows[0]}, "
            f"did not reach {settings.significant_digits} significant digits within "
            f"the cap of {MAX_SAMPLES:,} draws. Read the result's standard errors; "
            "lower significant_digits, or pass a larger n_samples."
        )
        warn_of([Fault(rows, text)])


def _draw_and_run(task: Callable[[Draws], Found], *arguments: Any) -> Found:
    return task(Draws(*arguments))


def _rounds(settings: Settings, batch_size: int) -> Iterator[list[tuple[int, int]]]:
    """Yield the batches, as (number, size), to draw before each test of stability."""
    if (total := settings.n_samples) is not None:
        count = max(_MIN_BATCHES, -(-total // _MAX_BATCH))
        yield [(i, (total + i) // count) for i in range(count)]
        return
    done, limit = 0, MAX_SAMPLES // batch_size
    while done < limit:
        target = min(limit, max(_MIN_BATCHES, done + 8, done * 5 // 4))
        yield [(i, batch_size) for i in range(done, target)]
        done = target


def _standard_error(per_batch: Array) -> Array:
    return per_batch.std(axis=0, ddof=1) / math.sqrt(len(per_batch))


def _is_stable(settings: Settings, u: Array, *errors: Array) -> Array:
    """Apply JCGM 101, 7.9.4 to each row: twice each error is within the tolerance.

    The tolerance is half a unit in the last significant digit of u (7.9.2).
    """
    if settings.n_samples is not None:
        return np.ones(len(u), dtype=bool)
    with np.errstate(divide="ignore"):
        tolerance = 10 ** (np.floor(np.log10(u)) + 1 - settings.significant_digits) / 2
    return (2 * np.max(errors, axis=0) <= tolerance).all(axis=1)


def moments_of_draws(draws: Any) -> Found:
    """``draws`` is a ``Draws``, or has its ``settings``, ``centre`` and ``batch``."""
    pending = np.arange(len(draws.centre))
    sizes: list[int] = []
    history: list[list[Array]] = []  # per batch: the pending rows' statistics
    result: Found = {}
    for batches in _rounds(draws.settings, _ADAPTIVE_BATCH):
        for number, size in batches:
            changes, variances = draws.batch(number, size, pending)
            mean = changes.mean(axis=1)
            changes -= mean[:, None]
            model = [] if variances is None else [variances.mean(axis=1)]
            history.append([mean, changes.transpose(0, 2, 1) @ changes / size, *model])
            sizes.append(size)
        found = _pooled(draws.settings, np.array(sizes), *map(np.array, zip(*history)))
        found["mean"] += draws.centre[pending]
        for name, values in found.items():
            result.setdefault(name, values.copy())[pending] = values
        going_on = ~found["is_stable"]
        if not going_on.any():
            break
        pending = pending[going_on]
        history = [[values[going_on] for values in batch] for batch in history]
    return result


def _pooled(
    settings: Settings,
    sizes: Array,
    means: Array,
    covs: Array,
    model: Array | None = None,
) -> Found:
    """Combine the batches' statistics, each (batches, N, ...)."""
    mean = np.average(means, axis=0, weights=sizes)
    gaps = means - mean
    # Scatter about the sample's own mean falls short by that mean's variance.
    between = gaps[..., None] * gaps[..., None, :] * len(sizes) / (len(sizes) - 1)
    seconds = covs + between
    cov = np.average(seconds, axis=0, weights=sizes)
    u = np.sqrt(cov.diagonal(axis1=1, axis2=2))
    mean_error = _standard_error(means)
    var_error = _standard_error(seconds.diagonal(axis1=2, axis2=3))
    found = {"mean": mean, "cov": cov, "mean_error": mean_error, "var_error": var_error}
    found["n_samples"] = np.full(len(mean), sizes.sum())
    found["is_stable"] = _is_stable(
        settings, u, mean_error, var_error / (2 * u + 1e-300)
    )
    if model is not None:
        found["model_var"] = np.average(model, axis=0, weights=sizes)
        own = np.sqrt(found["model_var"])
        found["is_stable"] &= _is_stable(
            settings, own, _standard_error(model) / (2 * own + 1e-300)
        )
    return found


def _intervals(coverage: float, shortest: bool, draws: Draws) -> Found:
    rows = [
        _interval(coverage, shortest, draws, row) for row in range(len(draws.centre))
    ]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _interval(
    coverage: float, shortest: bool, draws: Draws, row: int
) -> dict[str, Any]:
    settings, kept, statistics = draws.settings, [], []
    wanted = 2 ** math.ceil(math.log2(100 / (1 - coverage)))  # JCGM 101, 7.9.4 b)
    for batches in _rounds(settings, max(wanted, _ADAPTIVE_BATCH)):
        for number, size in batches:
            changes, variances = draws.batch(number, size, np.array([row]))
            if variances is not None:
                noise = draws.generator(number, 1).normal(size=changes.shape)
                changes += np.sqrt(variances) * noise
            kept.append(changes[0])
            limits = _limits(np.sort(kept[-1], axis=0), coverage, shortest)
            statistics.append([*limits, kept[-1].mean(axis=0), kept[-1].std(axis=0)])
        errors = _standard_error(np.array(statistics))
        if shortest:  # its limits converge as the cube root of the number of draws
            errors[:2] *= len(kept) ** (1 / 6)
        lower, upper, _, u = np.mean(statistics, axis=0)
        if isinstance(draws.axes, StudentAxes):  # its variance may be infinite
            u = np.minimum(u, (upper - lower) / 2)
        if is_stable := _is_stable(settings, u[None], *errors[:, None])[0]:
            break
    pooled = np.concatenate(kept)
    pooled.sort(axis=0)
    lower, upper = _limits(pooled, coverage, shortest) + draws.centre[row]
    found = {
        "lower": lower,
        "upper": upper,
        "lower_error": errors[0],
        "upper_error": errors[1],
    }
    return found | {"n_samples": len(pooled), "is_stable": is_stable}


def _limits(ordered: Array, coverage: float, shortest: bool) -> Array:
    """Apply JCGM 101, 7.7 to sorted draws, (M, k)."""
    count = len(ordered)
    span = min(int(coverage * count + 0.5), count - 1)
    if shortest:
        start = np.argmin(ordered[span:] - ordered[: count - span], axis=0)
    else:
        start = np.full(ordered.shape[1], (count - span + 1) // 2 - 1)
    return np.take_along_axis(ordered, np.array([start, start + span]), axis=0)
