"""Gather what a plot of a prediction shows."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from .._inputs import read_output_limits
from .._prediction_plot import DrawnLimits, plot_density, plot_intervals
from .dispersion import draws_of, moments_of
from .distribution import interval_of
from .request import Request

_MOST_DRAWS = 2**16
_FEWEST_DRAWS = 2**11
_MAX_CALLS = 2**23


def picture_of(request: Request, row: Any, coverage: Any, limits: Any, ax: Any) -> Any:
    size = request.job.target.size
    if row is None and size > 1:
        drawn_limits = _limits(request, limits)
        interval = interval_of(request, coverage, None, False)
        return plot_intervals(moments_of(request), interval, drawn_limits, ax)

    entry = np.array([_position(0 if row is None else row, size)])
    drawn_limits = _limits(request, limits, entry)
    request = _about_one(request, entry)
    interval = interval_of(request, coverage, None, False)
    count = np.clip(_MAX_CALLS // len(request.job.inputs), _FEWEST_DRAWS, _MOST_DRAWS)
    return plot_density(draws_of(request, count)[:, 0], interval, 0, drawn_limits, ax)


def _position(row: Any, size: int) -> int:
    if (
        isinstance(row, bool)
        or not isinstance(row, Integral)
        or not -size <= int(row) < size
    ):
        raise ValueError(
            f"row must be the position of one of the {size} rows, or None for all of "
            f"them. Got {row!r}."
        )
    return int(row) % size


def _limits(request: Request, limits: Any, entries: Any = slice(None)) -> DrawnLimits:
    if limits is None:
        return None
    if not isinstance(limits, tuple | list) or len(limits) != 2:
        raise ValueError(
            "limits must be a pair (lower, upper), with None where there is no limit. "
            f"Got {limits!r}."
        )
    both = read_output_limits(limits[0], limits[1], request.shape, request.index)
    lower = None if both.lower is None else both.lower[entries]
    upper = None if both.upper is None else both.upper[entries]
    return lower, upper


def _about_one(request: Request, entry: Any) -> Request:
    """Narrow a request to one entry, which keeps its label."""
    labels = entry if request.index is None else request.index[entry]
    job = request.job.only(entry)
    job = replace(job, target=job.target.labelled(labels))
    return replace(request, inquiry=replace(request.inquiry, job=job))
