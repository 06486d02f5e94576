"""Check the uncertainty arguments, and reduce them to one Uncertainty."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .._errors import warn_user
from .._typing import Data
from .effects import parse_effect
from .ignored_columns import ColumnProbe
from .spreads import read_spread
from .table import Table
from .uncertain_numbers import split_uncertain_numbers
from .uncertainty import Uncertainty

_KINDS = ("X_cov", "X_std", "bounds", "half_width", "effects")
_MAX_LISTED = 10  # features in a message


def parse_inputs(
    X_mean: Data,
    options: dict[str, Any],
    fitted_names: Sequence[str] | None,
    model: Any = None,
    transformers: Sequence[Any] = (),
) -> tuple[Table, Uncertainty]:
    """Validate a call's arguments; see ``UncertaintyPropagator.predict_moments``.

    ``options`` has the five kinds of uncertainty, "dist" and "check_input".
    ``model``, with the ``transformers`` before its last step, is asked which columns
    it ignores.
    """
    given = [name for name in _KINDS if options[name] is not None]
    table = X_mean if isinstance(X_mean, Table) else Table.of(X_mean, fitted_names)
    carried = split_uncertain_numbers(table.data)
    if carried is not None:
        table = replace(table, data=carried.nominal, carried=carried)
        given.insert(0, "the uncertainties inside X_mean")
    if model is not None:
        table = replace(table, probe=ColumnProbe(model, transformers, table.data))
    if len(given) != 1:
        raise ValueError(
            "Describe the uncertainty with exactly one of X_cov, X_std, bounds, "
            f"half_width and effects; got {' and '.join(given) or 'none'}. To mix "
            "kinds, make each an Effect."
        )

    dist = options["dist"]
    check_input = options["check_input"]
    if given == ["effects"]:
        if dist is not None:
            raise ValueError("With effects, give dist to each Effect, not to the call.")
        causes = [parse_effect(table, each, check_input) for each in options["effects"]]
    elif carried is not None:
        causes = [read_spread(table, None, "X_cov", carried.cov, dist, check_input)]
    else:
        (kind,) = given
        causes = [read_spread(table, None, kind, options[kind], dist, check_input)]
    uncertainty = Uncertainty.of(causes, table)
    _warn_if_ignored(uncertainty.columns.tolist(), table)
    return replace(table, probe=None), uncertainty


def _warn_if_ignored(columns: list[int], table: Table) -> None:
    if table.probe is None or not 0 < len(columns) < table.shape[1]:
        return
    if table.probe.ignores(columns):
        shown = ", ".join(map(table.feature, columns[:_MAX_LISTED]))
        more = " and more" if len(columns) > _MAX_LISTED else ""
        warn_user(
            f"All the uncertainty is on columns that the model ignores ({shown}{more})"
            ", so none of it reaches the result. Label each uncertainty with the "
            "feature that it belongs to, as in X_std={'temp': table['temp_err']}."
        )
