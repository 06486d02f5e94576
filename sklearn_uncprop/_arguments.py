"""The arguments that describe the inputs."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass, fields, replace
from typing import Any

from ._effect import Effect
from ._inputs import Table, Uncertainty, parse_inputs, read_on_features
from ._readers import (
    delegation,
    feature_names,
    first_to_check_columns,
    may_select_columns,
)
from ._typing import Data


@dataclass(frozen=True)
class Arguments:
    """Those of ``propagate``."""

    X_mean: Data
    X_cov: Any = None
    X_std: Any = None
    bounds: Any = None
    half_width: Any = None
    dist: Any = None
    effects: Any = None
    limits: Any = None
    model_uncertainty: bool | str = False
    check_input: bool = True

    @classmethod
    def among(cls, named: Mapping[str, Any]) -> "Arguments":
        """Pick them from all the arguments of a method."""
        names = [field.name for field in fields(cls)]
        arguments = cls(**{name: named[name] for name in names if name in named})
        if arguments.effects is None:
            return arguments
        return replace(arguments, effects=_listed(arguments.effects))

    def copied(self) -> "Arguments":
        return deepcopy(self)

    def parsed(self, model: Any) -> tuple[Table, Uncertainty]:
        model = first_to_check_columns(model)
        transformers, _ = delegation(model)
        names = feature_names(model)
        return read_on_features(
            lambda table: parse_inputs(table, vars(self), names, model, transformers),
            Table.of(self.X_mean, names),
            names,
            model,
            may_select_columns(model),
        )


def _listed(effects: Any) -> list[Effect]:
    is_single = isinstance(effects, str | dict) or not isinstance(effects, Iterable)
    listed = [effects] if is_single else list(effects)
    for effect in listed:
        if not isinstance(effect, Effect):
            raise ValueError(
                "effects must be a list of Effect, such as [Effect('noise', std=0.1)]. "
                f"It holds a {type(effect).__name__}."
            )
    return listed
