"""The model's answers to one question, kept for the next."""

from collections.abc import Callable, Hashable

import numpy as np

from ._typing import Array


class Memory:
    """It holds up to ``room`` numbers. Another process gets an empty one."""

    def __init__(self, room: int = 0) -> None:
        self.room = room
        self._values: dict[Hashable, dict[int, Array]] = {}

    def __reduce__(self) -> tuple[type["Memory"], tuple[()]]:
        return Memory, ()

    @property
    def is_in_use(self) -> bool:
        return self.room > 0 or bool(self._values)

    def recalled(
        self, key: Hashable, rows: Array, evaluate: Callable[[Array], Array]
    ) -> Array:
        """Return ``evaluate(rows)``, calling it only for rows new to the key."""
        known = self._values.get(key, {})
        new_rows = [row for row in rows.tolist() if row not in known]
        if new_rows:
            values = evaluate(np.array(new_rows))
            known = known | dict(zip(new_rows, values))
            if values.size <= self.room:
                self.room -= values.size
                self._values[key] = known
        return np.array([known[row] for row in rows.tolist()])
