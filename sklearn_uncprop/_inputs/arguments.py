"""Check the uncertainty arguments, and reduce them to one Uncertainty."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .._typing import Data
from .effects import parse_effect
from .spreads import read_spread
from .table import Table
from .uncertain_numbers import split_uncertain_numbers
from .uncertainty import Uncertainty

_KINDS = ("X_cov", "X_std", "bounds", "half_width", "effects")


def parse_inputs(
    X_mean: Data,
    options: dict[str, Any],
    fitted_names: Sequence[str] | None,
    relates_rows: bool = False,
) -> tuple[Table, Uncertainty]:
    """Validate a call's arguments; see ``UncertaintyPropagator.predict_moments``.

    ``options`` has the five kinds, with each effect as a dict; "dist"; "check_input".
    """
    given = [name for name in _KINDS if options[name] is not None]
    dist, check_input = options["dist"], options["check_input"]
    table = Table.of(X_mean, fitted_names)
    if carried := split_uncertain_numbers(table.data, relates_rows):
        table = replace(table, data=carried[0])
        given.insert(0, "the uncertainties inside X_mean")
    if len(given) != 1:
        raise ValueError(
            "Describe the uncertainty with exactly one of X_cov, X_std, bounds, "
            f"half_width and effects; got {' and '.join(given) or 'none'}. To mix "
            "kinds, make each an Effect."
        )
    if given == ["effects"]:
        if dist is not None:
            raise ValueError("With effects, give dist to each Effect, not to the call.")
        effects = options["effects"]
        causes = [parse_effect(table, **e, check_input=check_input) for e in effects]
    else:
        argument = "X_cov" if carried else given[0]
        value = carried[1] if carried else options[argument]
        causes = [read_spread(table, None, argument, value, dist, check_input)]
    return table, Uncertainty.of(causes, table)
