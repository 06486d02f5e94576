"""Keep ids, times and error columns away from a model that names its features."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from .._containers import is_frame
from .._errors import warn_user
from .ignored_columns import are_same, output_of, some_rows
from .table import Table
from .uncertain_numbers import split_uncertain_numbers

_T = TypeVar("_T")


def read_on_features(
    read: Callable[[Table], _T],
    whole: Table,
    fitted_names: Sequence[str] | None,
    model: Any,
    may_select: bool,
) -> _T:
    """Read a call's arguments against the columns of ``X_mean`` that the model gets.

    Those are its features. But if the model picks them out by itself, arguments may be
    laid out like the whole table, and then it gets that. Where both layouts fit, the
    whole table goes only to a model that ``may_select``, going by its class.
    """
    columns = _feature_columns(whole, fitted_names)
    if columns is None:
        return read(whole)
    features = whole.only(columns)
    objection = None
    if may_select and _takes_whole(model, whole, features):
        try:
            return read(whole)
        except ValueError as error:
            objection = error
    try:
        return read(features)
    except ValueError as error:
        if objection is not None:  # either may be the one that helps
            raise error from objection
        if not may_select and _takes_whole(model, whole, features):
            with suppress(ValueError):
                return read(whole)
        raise


def _feature_columns(
    table: Table, fitted_names: Sequence[str] | None
) -> list[int] | None:
    """Find the features, in the model's order. None leaves the table to the model."""
    if fitted_names is None or not is_frame(table.data):
        return None
    if not 0 < len(fitted_names) < table.shape[1]:
        return None
    labels = [str(label) for label in table.names or ()]
    if not set(fitted_names) <= set(labels):
        labels = [label.replace(" ", "_") for label in labels]  # as LightGBM does
    counts = Counter(labels)
    if any(counts[name] != 1 for name in fitted_names):
        return None
    place = {label: column for column, label in enumerate(labels)}
    return [place[name] for name in fitted_names]


def _takes_whole(model: Any, whole: Table, features: Table) -> bool:
    """Tell whether the model predicts from the whole table as from its features."""
    from_whole = _some_predictions(model, whole)
    if from_whole is None:
        return False
    from_features = _some_predictions(model, features)
    if from_features is None or are_same(from_whole, from_features):
        return True
    if not are_same(from_features, _some_predictions(model, features)):
        return True  # it is random, so the difference shows nothing
    warn_user(
        "The model predicts differently from all columns of X_mean than from the "
        "features that it was fitted on. It is given only those. If it needs another "
        "column, fit it on a table that has that column."
    )
    return False


def _some_predictions(model: Any, table: Table) -> Any:
    rows = some_rows(table.data)
    carried = split_uncertain_numbers(rows)
    return output_of(model.predict, rows if carried is None else carried.nominal)
