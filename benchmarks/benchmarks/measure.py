"""Measure time and memory."""

import os
import time
import tracemalloc
from timeit import timeit

#: CI runs every benchmark once, at small sizes.
IS_QUICK = bool(os.environ.get("UNCPROP_BENCH_QUICK"))


def sizes(*values):
    """Return the sizes to run: only the first in a quick pass."""
    return list(values[:1] if IS_QUICK else values)


def seconds(function, budget=1.0):
    """Return the shortest time of repeated calls, after one to warm up."""
    start = time.perf_counter()
    function()
    times = [time.perf_counter() - start]
    deadline = time.perf_counter() + (0 if IS_QUICK else budget)
    while len(times) < 2 or time.perf_counter() < deadline:
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def ratio_of_times(numerator, denominator):
    """Compare two calls in turns, over equal spans, so that noise favours neither."""
    calls = numerator, denominator
    rough = [seconds(call, 0) for call in calls]
    counts = [round(max(*rough, 0.02) / each) for each in rough]
    rounds = range(1 if IS_QUICK else max(3, int(3 / max(*rough, 0.02))))
    times = [[timeit(c, number=n) / n for c, n in zip(calls, counts)] for _ in rounds]
    first, second = map(min, zip(*times))
    return first / second


def peak_megabytes(function):
    """Return the most memory that a call allocates at once, its result included."""
    tracemalloc.start()
    function()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6
