"""Read where rows lie, in time or in space."""

from datetime import date, datetime, timedelta, timezone
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._containers import is_instance, is_series
from .._durations import in_seconds, is_duration
from .._typing import Array
from .floats import as_floats
from .groups import per_row
from .quantities import split_units
from .table import Table
from .units import in_one_unit


def read_places(along: Any, length: Any, table: Table) -> tuple[Array, float]:
    """Return the places, (N, d), and the length in their unit."""
    names = _names_in(along, table)
    given = [per_row(x, table, "along", is_name=bool(names)) for x in names or [along]]
    times = as_times(given[0][0]) if len(given) == 1 else None
    if times is not None:
        if not is_duration(length):
            raise ValueError(
                f"along holds times, so length is a duration such as '6h'. "
                f"Got {length!r}."
            )
        return _checked(seconds_since_first(times), table), in_seconds(length)
    if is_duration(length):
        raise ValueError(
            f"length is the duration {length!r}, but along does not hold times. Parse "
            "text with pandas.to_datetime; for numbers, give length in their unit."
        )
    columns = [_checked(_as_numbers(values), table) for values, _ in given]
    return _in_common_unit(columns, [units for _, units in given], length)


def as_times(values: Any) -> Array | None:
    """Return datetime64 or timedelta64 values, in UTC; None for anything else."""
    if is_instance(values, "pandas", "Index"):
        values = values.to_series()
    if is_instance(getattr(values, "dtype", None), "pandas", "PeriodDtype"):
        values = values.dt.to_timestamp()
    if is_series(values):
        values = nw.from_native(values, series_only=True).to_numpy()
    if not isinstance(values, np.ndarray | list | tuple):
        return None
    times = np.asarray(values)
    if times.dtype == object and times.ndim == 1:
        times = _from_objects(times)
    return times if times.dtype.kind in "mM" else None


def seconds_since_first(times: Array) -> Array:
    """Subtract before rounding to floats. A missing time gives NaN."""
    present = times[~np.isnat(times)]
    if not present.size:
        return np.full(times.shape, np.nan)
    if times.dtype.kind == "M" and np.datetime_data(times.dtype)[0] in "YM":
        return seconds_since_first(times.astype("datetime64[D]"))
    return (times - present.min()) / np.timedelta64(1, "s")


def _names_in(along: Any, table: Table) -> list[Any]:
    if isinstance(along, str):
        return [along]
    is_list = isinstance(along, list | tuple)
    # So many texts are rather the rows' own times, not yet parsed.
    if is_list and (len(along) != table.shape[0] or len(along) <= 3):
        return list(along) if all(isinstance(x, str) for x in along) else []
    return []


def _from_objects(values: Array) -> Array:
    present = [x for x in values if isinstance(x, date | timedelta) and x == x]
    if not present:
        return values
    if len({getattr(x, "tzinfo", None) is None for x in present}) > 1:
        raise ValueError("along has times with and without a time zone. Give all one.")
    kind = "timedelta64[us]" if isinstance(present[0], timedelta) else "datetime64[us]"
    return np.array([_without_zone(x) for x in values], dtype=kind)


def _without_zone(time: Any) -> Any:
    if not isinstance(time, date | timedelta) or time != time:
        return None
    if isinstance(time, datetime) and time.tzinfo is not None:
        return time.astimezone(timezone.utc).replace(tzinfo=None)
    return time


def _checked(places: Array, table: Table) -> Array:
    n_rows = table.shape[0]
    if places.ndim not in (1, 2) or len(places) != n_rows or not places.size:
        raise ValueError(
            f"along takes a time, a number or coordinates for each of the {n_rows} "
            "rows of X_mean, or the names of such columns. Its shape is "
            f"{places.shape}."
        )
    places = places.reshape(n_rows, -1)
    is_missing = ~np.isfinite(places).all(axis=1)
    if is_missing.any():
        raise ValueError(
            f"along is missing or infinite in row {is_missing.argmax()}. Drop such "
            "rows, or fill in their time or place."
        )
    return places


def _in_common_unit(
    columns: list[Array], units: list[Array | None], length: Any
) -> tuple[Array, float]:
    """A bare length is in the unit of the first coordinate."""
    places = np.hstack(columns)
    size, length_unit = split_units(length, "length")
    if all(each is None for each in units):
        if length_unit is not None:
            raise ValueError(
                "length has a unit, but along has none. Give length as a number, in "
                "the unit of along."
            )
        return places, float(size)
    of_entries = np.hstack(
        [_for_each_entry(each, x.shape) for each, x in zip(units, columns)]
    )
    of_length = of_entries[0, 0] if length_unit is None else length_unit
    everything = in_one_unit(
        np.append(places, float(size)), np.append(of_entries, of_length), "along"
    )
    return everything[:-1].reshape(places.shape), float(everything[-1])


def _for_each_entry(units: Array | None, shape: tuple[int, ...]) -> Array:
    units = np.asarray(units, dtype=object)
    is_by_row = units.ndim == 1 and shape[1] == 1
    return np.broadcast_to(units[:, None] if is_by_row else units, shape)


def read_times(name: str, table: Table) -> tuple[Array, bool]:
    """Return a column of times or numbers, (N,), and whether it is now in seconds."""
    values, _ = per_row(name, table, "along", is_name=True)
    times = as_times(values)
    if times is not None:
        return _checked(seconds_since_first(times), table)[:, 0], True
    return _checked(_as_numbers(values), table)[:, 0], False


def _as_numbers(values: Any) -> Array:
    try:
        return as_floats(values, "along")
    except ValueError as error:
        raise ValueError(
            "along holds neither times nor numbers. Parse text with pandas.to_datetime."
        ) from error
