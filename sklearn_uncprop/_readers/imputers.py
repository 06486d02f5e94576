"""Imputers, which pass on the entries that are present."""

import copy
from typing import Any

import numpy as np

from .._containers import to_floats
from .._errors import RowError
from .._forms.form import Form, selection
from .._typing import Array, Data
from .markers import is_missing, is_numeric
from .reading import Reading, anonymous
from .registry import TRANSFORMERS, name_of

_PRESENT = 0.3125  # neither this nor any whole number more is a likely marker


@TRANSFORMERS.register("sklearn.impute", "SimpleImputer", "MissingIndicator")
def read_imputer(step: Any, form: Form, reading: Reading) -> Form:
    return _passing_on(step, _sources(step, form.width), form, reading)


@TRANSFORMERS.register("sklearn.impute", "KNNImputer", "IterativeImputer")
def read_multivariate_imputer(step: Any, form: Form, reading: Reading) -> Form:
    sources = _sources(step, form.width)
    columns = np.unique(sources[sources >= 0])
    reading.apply(_require_present, form.values, step=step, columns=columns)
    return _passing_on(step, sources, form, reading)


def _sources(step: Any, width: int) -> Array:
    """Find the column that each output comes from, or −1.

    Columns that were empty in training are dropped, or set to zero. The names of the
    outputs do not always say which.
    """
    labelled = _PRESENT + np.outer([0, 1], np.arange(1, width + 1))
    outputs = to_floats(anonymous(step).transform(labelled))
    return np.rint(outputs[1] - outputs[0]).astype(np.intp) - 1


def _passing_on(step: Any, sources: Array, form: Form, reading: Reading) -> Form:
    matrix = selection(form.width, sources.clip(0), sources >= 0)
    return form.mapped(reading.through(step.transform, form), matrix)


class _Witness:
    """Stands in for an imputer's regressors, and notes whether it is consulted."""

    is_consulted = False

    def predict(self, X: Array, return_std: bool = False) -> Any:
        self.is_consulted = True
        zeros = np.zeros(len(X))
        return (zeros, zeros) if return_std else zeros


def _fills_with_a_constant(step: Any, column: int) -> bool:
    """Tell whether a gap in this column is filled without regard to the others.

    Trying a few rows would prove nothing, as a regressor may be flat between them.
    """
    if not hasattr(step, "imputation_sequence_"):
        return False
    twin = copy.copy(anonymous(step))
    witness = _Witness()
    twin.random_state_ = copy.deepcopy(step.random_state_)
    twin.imputation_sequence_ = [
        each._replace(estimator=witness) for each in step.imputation_sequence_
    ]
    rows = np.full((2, step.n_features_in_), _PRESENT)
    rows[0, column] = step.missing_values if is_numeric(step.missing_values) else np.nan
    twin.transform(rows)
    return not witness.is_consulted


def _require_present(values: Data, step: Any, columns: Array) -> Array:
    missing = is_missing(values, step.missing_values)[:, columns]
    for i in np.flatnonzero(missing.any(axis=0)):
        missing[:, i] &= not _fills_with_a_constant(step, columns[i])
    if (rows := np.flatnonzero(missing.any(axis=1))).size:
        raise RowError(
            rows,
            f"has a missing entry that {name_of(step)} fills in depending on the "
            "uncertain ones, which has no exact method",
            is_refusal=True,
        )
    return missing
