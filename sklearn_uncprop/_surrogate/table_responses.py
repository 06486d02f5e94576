"""Responses for which a point is a whole table."""

from abc import abstractmethod
from copy import copy

import numpy as np

from .._blocks import blocks
from .._inputs import TableAxes
from .._model import Neighbourhood, TableError, secant_slopes
from .._targets import Target, Totals
from .._typing import Array
from .response import Response, digest
from .table_map import TableMap

_MAX_CALLS = 2**27
_FEWEST_ALLOWED = 2**12  # points of a total, however many rows there are
_MAX_TABLES = 2**15  # each of which is a call of predict
_FEWEST_TABLES = 2**10
_HELD = 2**26  # values
_NUMBERS = 2**22


class TableResponse(Response):
    _target: Target

    def __init__(
        self,
        around: Neighbourhood,
        axes: TableAxes,
        to_table: TableMap,
        error: TableError | None,
    ) -> None:
        self.width = around.n_outputs * (1 if error is None else 2)
        self._error = error
        self.marginals = to_table.marginals
        #: The group of each axis.
        self.groups = to_table.groups
        self._around = around
        self._axes = axes
        self._to_table = to_table
        self._lines: Array | None = None
        self.has_noise = to_table.has_hidden

    def on_lines(self, lines: Array) -> Response:
        other = copy(self)
        other._lines = lines
        return other

    def _evaluate(self, z: Array, may_fail: Array | bool) -> Array:
        may_fail = np.broadcast_to(may_fail, len(z))
        per_point = len(self._around) * max(len(self._axes.marginals), self.width)
        each = []
        for points in blocks(len(z), _NUMBERS / per_point):
            lines = None if self._lines is None else self._lines[points]
            each.append(
                self._values(self._to_table(z[points], lines), may_fail[points])
            )
        return np.concatenate(each, axis=2)

    def _values(self, tables: Array, may_fail: Array) -> Array:
        """Evaluate all entries at tables, (N, n, r), as (entries, K, n)."""
        changes = self._changes(tables, may_fail)
        values = [self._target.sum(changes)]
        if self._error is not None:
            values.append(self._error.variances(self._axes, tables, changes))
        return np.hstack(values)

    @abstractmethod
    def _changes(self, tables: Array, may_fail: Array) -> Array:
        """Return those of the rows, (N, k, n)."""


class TotalResponse(TableResponse):
    """It has one entry, Σ a_i f_i."""

    _MAX_VISIBLE = 24

    def __init__(
        self,
        around: Neighbourhood,
        axes: TableAxes,
        a: Array,
        groups: Array,
        error: TableError | None,
    ) -> None:
        def slopes() -> Array:
            return a[:, None, None] * axes.slopes(secant_slopes(around))

        to_table = TableMap(axes, len(around), groups, self._MAX_VISIBLE, slopes)
        super().__init__(around, axes, to_table, error)
        self._rows = np.flatnonzero(around.inputs.is_uncertain & (a != 0))
        self._target = Totals(np.zeros(len(a), dtype=np.intp), a, 1)
        self.suits_lines = True
        self.centre = (a @ around.centre)[None]
        self.resolution = (np.abs(a) @ around.resolution)[None]
        self.moving = np.arange(min(len(self._rows), 1))
        self.calls = max(len(self._rows), 1)
        self.max_points = min(
            Response.max_points, max(_FEWEST_ALLOWED, _MAX_CALLS // self.calls)
        )

    def __call__(self, entries: Array, z: Array, may_fail: Array | bool) -> Array:
        return self._evaluate(z, may_fail)

    def outside_domain(self, entry: int) -> ValueError:
        return self._around.outside_domain(self._rows[0], or_others=True)

    def _changes(self, tables: Array, may_fail: Array) -> Array:
        rows = self._rows
        changes = np.zeros((len(tables), self.n_outputs, tables.shape[1]))
        changes[rows] = self._around.changes(rows, self._axes, tables[rows], may_fail)
        return changes


class InteractingResponse(TableResponse):
    """All entries of a target whose rows interact. One table serves them all."""

    # No slopes are known, so it takes many axes to fit even a linear model.
    _MAX_VISIBLE = 1024

    def __init__(
        self,
        around: Neighbourhood,
        axes: TableAxes,
        target: Target,
        groups: Array,
        error: TableError | None,
    ) -> None:
        def no_slopes() -> Array:
            return np.zeros((len(around), len(axes.marginals), 1))

        to_table = TableMap(axes, len(around), groups, self._MAX_VISIBLE, no_slopes)
        super().__init__(around, axes, to_table, error)
        self._target = target
        self._held: dict[bytes, Array] = {}
        self.centre = target.sum(around.centre)
        self.resolution = target.absolute.sum(around.resolution)
        self.moving = np.arange(target.size * around.inputs.is_uncertain.any())
        affordable = _HELD // (target.size * self.width)
        self.max_points = min(max(affordable, _FEWEST_TABLES), _MAX_TABLES)

    def __call__(self, entries: Array, z: Array, may_fail: Array | bool) -> Array:
        key = digest(z, np.asarray(may_fail))
        if key not in self._held:
            self._held[key] = self._evaluate(z, may_fail)
        return self._held[key][entries]

    def outside_domain(self, entry: int) -> ValueError:
        row = self._target.rows_in(np.array([entry]))[0]
        return self._around.outside_domain(row, or_others=True)

    def _changes(self, tables: Array, may_fail: Array) -> Array:
        everyone = np.arange(len(tables))
        return self._around.changes(everyone, self._axes, tables, may_fail)
