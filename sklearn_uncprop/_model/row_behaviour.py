"""Ask a model whether its prediction for a row depends on anything but that row.

Sampling stacks many draws of many rows in one table. A lag or a rolling mean would run
along that stack. So some rows, and displaced copies of them, are predicted in two
different orders, which must agree with each other and with the table as it was given.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np
from sklearn.preprocessing import FunctionTransformer

from .._containers import applied, is_pandas, take_rows, to_floats, with_columns
from .._errors import UnsupportedModelError
from .._inputs import Inputs, TableAxes, from_uniform
from .._readers import Function, delegation, is_propagator, parts_of
from .._typing import Array, Data
from .model import Model

#: Their estimators treat each row on its own.
_TRUSTED = frozenset(
    [
        "sklearn",
        "sklearn_uncprop",
        "scipy",
        "xgboost",
        "lightgbm",
        "catboost",
        "imblearn",
    ]
)
_MAX_ROWS = 64
_NEGLIGIBLE = 1e-3  # of the change that a typical error makes


class RowBehaviour(Enum):
    APART = auto()
    READS_INDEX = auto()  # and is apart otherwise
    INTERACTS = auto()


def user_code_in(estimator: Any) -> list[str]:
    """Name the parts that may do anything with a table."""
    names = []
    for part in parts_of(estimator, most=100):
        kind = type(part)
        model = part._model() if is_propagator(part) else part
        if isinstance(model, Function):
            names.append(f"the {model.name}")
        elif isinstance(part, FunctionTransformer):
            if part.func is not None and not isinstance(part.func, np.ufunc):
                function = getattr(part.func, "__name__", type(part.func).__name__)
                names.append(f"{kind.__name__}({function})")
        elif hasattr(kind, "transform") or hasattr(kind, "predict"):
            library = kind.__module__.partition(".")[0]
            if library not in _TRUSTED:
                names.append(kind.__name__)
    return names


@dataclass
class Trial:
    """Some rows, each at its means and displaced: 2n points, the means first."""

    model: Model
    inputs: Inputs
    rows: Array  # (n,)
    centre: Array  # (n, k), their predictions within the whole table
    calls: int = 0  # for each of the rows, so far

    @classmethod
    def of(cls, model: Model, inputs: Inputs, centre: Array) -> "Trial":
        evenly = np.linspace(0, len(inputs) - 1, min(len(inputs), _MAX_ROWS))
        rows = np.rint(evenly).astype(int)
        return cls(model, inputs[rows], rows, centre[rows])

    def behaviour(self) -> RowBehaviour:
        if self._agrees(keeps_index=False):
            return RowBehaviour.APART
        if is_pandas(self.inputs.X) and self._agrees(keeps_index=True):
            return RowBehaviour.READS_INDEX
        return RowBehaviour.INTERACTS

    def culprit(self) -> str:
        """Name the first step whose output for a row changes with the other rows."""
        steps, last = delegation(self.model.estimator)
        suspects = [step for step in [*steps, last] if user_code_in(step)]
        table = self._table(self._displaced(), keeps_index=True)
        for step in steps:
            is_suspect = any(step is each for each in suspects)
            if is_suspect and (step is suspects[-1] or _mixes_rows(step, table)):
                return " or ".join(user_code_in(step))
            table = applied(step.transform, table)
        return " or ".join(user_code_in(last))

    def _agrees(self, keeps_index: bool) -> bool:
        # The displaced rows may lie outside the model's domain.
        for values in self._displaced(), self.inputs.means:
            try:
                return self._agrees_on(self._table(values, keeps_index))
            except UnsupportedModelError:
                raise
            except Exception:  # the model took these rows as they were given
                continue
        return False

    def _agrees_on(self, table: Data) -> bool:
        n = len(self.rows)
        order = np.random.default_rng(0).permutation(2 * n)
        together = self._predicted(table, [order])
        apart = self._predicted(table, [np.arange(n)[::-1], np.arange(n, 2 * n)])
        gaps = np.vstack([_gaps(together, apart), _gaps(together[:n], self.centre)])
        allowed = _NEGLIGIBLE * _largest(together[n:] - together[:n])
        is_single = (together.astype(np.float32) == together)[~np.isnan(together)].all()
        allowed += (1e-5 if is_single else 1e-9) * _largest(together)
        if (gaps <= allowed).all():
            return True
        # A model with random predictions does not even agree with itself.
        noise = _largest(self._predicted(table, [order]) - together)
        return bool((gaps <= allowed + (10 + 1000 / n**2) * noise).all())

    def _displaced(self) -> Array:
        axes = TableAxes.of(self.inputs.uncertainty)
        z = from_uniform(axes.marginals, np.full((1, len(axes.marginals)), 0.85))
        return self.inputs.values(np.arange(len(self.rows)), axes, z)[:, 0]

    def _table(self, displaced: Array, keeps_index: bool) -> Data:
        twice = take_rows(self.inputs.X, np.tile(np.arange(len(self.rows)), 2))
        values = np.vstack([self.inputs.means, displaced])
        return with_columns(twice, self.inputs.uncertainty.columns, values, keeps_index)

    def _predicted(self, table: Data, parts: list[Array]) -> Array:
        self.calls += 2
        values = np.empty((table.shape[0], self.centre.shape[1]))
        with np.errstate(all="ignore"):
            for points in parts:
                values[points] = self.model.predict(take_rows(table, points))
        return np.where(np.isfinite(values), values, np.nan)


def _gaps(x: Array, y: Array) -> Array:
    """Return |x − y|: 0 if both are undefined, and infinite if one is."""
    is_one_sided = np.isfinite(x) != np.isfinite(y)
    return np.where(is_one_sided, np.inf, np.nan_to_num(np.abs(x - y)))


def _largest(x: Array) -> Array:
    return np.nan_to_num(np.abs(x)).max(axis=0)


def _mixes_rows(step: Any, table: Data) -> bool:
    half = np.arange(table.shape[0] // 2)[::-1]
    try:
        among_all = take_rows(applied(step.transform, table), half)
        alone = applied(step.transform, take_rows(table, half))
    except Exception:
        return True
    try:
        return not np.allclose(to_floats(among_all), to_floats(alone), equal_nan=True)
    except (TypeError, ValueError):  # text
        return repr(np.asarray(among_all).tolist()) != repr(np.asarray(alone).tolist())
