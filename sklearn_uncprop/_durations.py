"""Read the length over which a correlation decays."""

import re
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np

#: "m" is missing, as it may mean minutes or months, which have no fixed length.
_SECONDS = {
    name: seconds
    for names, seconds in [
        ("ns", 1e-9),
        ("us µs", 1e-6),
        ("ms", 1e-3),
        ("s sec second seconds", 1),
        ("min minute minutes", 60),
        ("h H hr hour hours", 3600),
        ("d D day days", 86_400),
        ("w W week weeks", 604_800),
    ]
    for name in names.split()
}
_PART = re.compile(r"\s*(\d*\.?\d+(?:e[+-]?\d+)?)\s*([^\W\d]+)\s*")


def is_duration(length: Any) -> bool:
    return isinstance(length, str | timedelta | np.timedelta64)


def in_seconds(duration: str | timedelta | np.timedelta64) -> float:
    if isinstance(duration, str):
        return _parsed(duration)
    if isinstance(duration, timedelta):
        return duration / timedelta(seconds=1)
    if np.datetime_data(duration.dtype)[0] in ("Y", "M", "generic"):
        raise ValueError(f"length is {duration!r}, which is no fixed time. Give days.")
    return float(duration / np.timedelta64(1, "s"))


def check_length(length: Any) -> None:
    if is_duration(length):
        size = in_seconds(length)
    else:  # a quantity of pint or astropy has its number in one of these
        size = getattr(length, "magnitude", getattr(length, "value", length))
    if isinstance(size, bool) or not isinstance(size, Real) or not float(size) > 0:
        raise ValueError(
            "length must be one positive number, or a duration such as '6h'. Got "
            f"{length!r}. For errors that are new in every row, leave out shared."
        )


def _parsed(text: str) -> float:
    parts = _PART.findall(text)
    if not parts or _PART.sub("", text) or any(u not in _SECONDS for _, u in parts):
        raise ValueError(
            f"length must be a positive duration, such as '6h' or '1h 30min', in s, "
            f"min, h, days or weeks. Got {text!r}."
        )
    return sum(float(number) * _SECONDS[unit] for number, unit in parts)
