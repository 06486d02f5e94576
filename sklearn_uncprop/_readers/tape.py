"""Record how a reading treats its rows, and repeat that on other rows.

A reader finds two kinds of things. Slopes, weights and centres belong to the model,
and may be costly. Values and points belong to the rows, and are computed through a
tape. So the estimator is read once, on a few rows, and the tape supplies the rest.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from .._forms.form import Form
from .._typing import Data

#: A function, the slots of its row arguments, and its other arguments.
_Step = tuple[Callable[..., Data], list[int], dict[str, Any]]


@dataclass(frozen=True)
class Recipe:
    """Forms that can be bound to any rows. It pickles, to go to workers."""

    steps: list[_Step]
    forms: Sequence[Form]
    #: For each form, the slot of its values and then of each term's points.
    slots: list[list[int]]

    def bind(self, X: Data) -> list[Form]:
        results = [X]
        for function, arguments, constants in self.steps:
            results.append(function(*[results[i] for i in arguments], **constants))
        return [
            Form(
                results[values],
                form.slope,
                tuple(
                    replace(t, points=results[i]) for t, i in zip(form.terms, points)
                ),
            )
            for form, (values, *points) in zip(self.forms, self.slots)
        ]


class Tape:
    def __init__(self, X: Data) -> None:
        #: X, and the result of each step.
        self.results = [X]
        self._steps: list[_Step] = []
        self._slots = {id(X): 0}

    def apply(
        self, function: Callable[..., Data], *rows: Data, **constants: Any
    ) -> Any:
        """Call and record ``function``. ``rows`` are X, or results of earlier calls."""
        result = function(*rows, **constants)
        self._steps.append((function, [self._slots[id(x)] for x in rows], constants))
        self._slots[id(result)] = len(self.results)
        self.results.append(result)
        return result

    def recipe(self, forms: Sequence[Form]) -> Recipe:
        slots = [
            [self._slots[id(x)] for x in (form.values, *(t.points for t in form.terms))]
            for form in forms
        ]
        return Recipe(self._steps, forms, slots)
