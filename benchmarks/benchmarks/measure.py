"""Measure time and memory."""

import os
import time
import tracemalloc
from statistics import median
from timeit import timeit

#: CI runs every benchmark once, at small sizes.
IS_QUICK = bool(os.environ.get("UNCPROP_BENCH_QUICK"))


def sizes(*values):
    """Return the sizes to run: only the first in a quick pass."""
    return list(values[:1] if IS_QUICK else values)


def seconds(function, budget=1.0):
    """Return the median time of three or more calls, or with no budget that of one."""
    timeit(function, number=1)  # to warm up
    deadline, times = time.perf_counter() + (0 if IS_QUICK else budget), []
    fewest = 3 if budget and not IS_QUICK else 1
    while len(times) < fewest or time.perf_counter() < deadline:
        times.append(timeit(function, number=1))
    return median(times)


def ratio_of_times(numerator, denominator):
    """Return the median ratio of three or more turns, each over equal spans."""
    calls = numerator, denominator
    rough = [seconds(call, 0) for call in calls]
    counts = [round(max(*rough, 0.02) / each) for each in rough]
    rounds = range(1 if IS_QUICK else max(3, int(1 / max(*rough, 0.02))))
    times = [[timeit(c, number=n) / n for c, n in zip(calls, counts)] for _ in rounds]
    return median(first / second for first, second in times)


def peak_megabytes(function):
    """Return the most memory that a call allocates at once, its result included."""
    tracemalloc.start()
    function()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6
