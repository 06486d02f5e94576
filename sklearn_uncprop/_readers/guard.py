"""Check what was read from an estimator against what it computes.

Attributes can mislead: a parameter may have been changed since the fit, or a library
may change. So the estimator is read on a few of the caller's rows and a displaced copy
of one. The form must give the estimator's own output on all of them, and its slopes
must account for the displacement.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._containers import (
    has_short_floats,
    take_columns,
    take_rows,
    to_floats,
    with_columns,
)
from .._errors import unsupported
from .._forms.form import Form
from .._typing import Array, Data

_VALUE_TOLERANCE = 1e-9
_SLOPE_TOLERANCE = 1e-4  # a misread slope is grossly wrong
_STRIDE = 0.1  # of the value: far above its rounding, however small its uncertainty


@dataclass(frozen=True)
class Probe:
    X: Data
    given: Data  # the caller's own rows among them, untouched
    columns: Array  # (u,), the uncertain ones
    rows: Array  # the position in X_mean of each row, for messages
    #: (u,), how far the last row lies from the one before; None if it is unrelated.
    displacement: Array | None = None

    @classmethod
    def of(
        cls,
        X: Data,
        columns: Array,
        std: Array,
        other: int | None = -1,
        keeps_index: bool = False,
    ) -> "Probe":
        """Displace the row with the most uncertain entries; ``std`` is (N or 1, u).

        One ``other`` row goes with it.
        """
        row = int((std > 0).sum(axis=1).argmax()) if len(std) > 1 else 0
        rows = np.array([row if other is None else other % X.shape[0], row, row])
        table = take_rows(X, rows)
        values = to_floats(take_columns(table, columns)).copy()
        size = np.maximum(_STRIDE * np.abs(values[-1]), np.minimum(std[row], 1))
        steps = np.where(std[row] > 0, size * _unequal(len(columns)), 0.0)
        values[-1] += steps
        given = take_rows(X, np.unique(rows))
        displaced = with_columns(table, columns, values, keeps_index)
        return cls(displaced, given, columns, rows, steps)

    def verify_value(
        self,
        source: str,
        ours: Array,
        theirs: Data,
        rounding: Array | None,
        tables: Sequence[Data],
    ) -> None:
        """Compare two results. ``tables`` are those that they went through."""
        theirs = to_floats(theirs).reshape(len(ours), -1)
        if theirs.shape != ours.shape:
            raise misread(source)
        excess = np.abs(ours - theirs) - _VALUE_TOLERANCE * np.abs(theirs)
        if not (excess <= 0).all():
            _require_rounding(source, excess, theirs, rounding, tables)

    def verify_slope(
        self, source: str, values: Array, form: Form, tables: Sequence[Data]
    ) -> None:
        """Require the values to follow the displacement along the form's slope."""
        if self.displacement is None:
            return
        before = values[-2]
        misfit = values[-1] - before - self.displacement @ form.slope
        allowed = _SLOPE_TOLERANCE * (self.displacement @ abs(form.slope))
        if (np.abs(misfit) <= allowed).all():
            return
        misfit[~np.isfinite(before)] = 0  # trees take missing values
        rounding = None if form.rounding is None else form.rounding[-2:].sum(axis=0)
        _require_rounding(source, np.abs(misfit) - allowed, before, rounding, tables)


@lru_cache(maxsize=16)
def _unequal(count: int) -> Array:
    """Return factors for the steps, so that no column can stand in for another."""
    return (1.5 + np.cos(np.arange(1.0, count + 1))) / 2.5


def _require_rounding(
    source: str,
    excess: Array,
    values: Array,
    rounding: Array | None,
    tables: Sequence[Data],
) -> None:
    """Refuse an excess over the tolerance, unless rounding explains it."""
    size = np.nan_to_num(np.abs(values))
    rounding = 1e-14 * size + (0 if rounding is None else rounding)
    if any(map(has_short_floats, tables)):  # the estimator rounds to float32 or worse
        rounding *= 2.0**42 if any(map(_is_half, tables)) else 2.0**29
    if not ((excess <= 0) | (excess <= rounding)).all():
        raise misread(source)


def _is_half(table: Data) -> bool:
    dtypes = table.dtypes if hasattr(table, "dtypes") else [getattr(table, "dtype", 0)]
    return any(str(dtype) == "float16" for dtype in dtypes)


def misread(source: str) -> ValueError:
    return unsupported(
        f"{source} does not compute what its fitted attributes describe. Refit it if "
        "a parameter was changed; otherwise this version of it is not supported"
    )
