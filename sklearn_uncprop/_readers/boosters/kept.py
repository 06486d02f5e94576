"""Keep what was read from a booster, for as long as it lives and stays the same.

Exporting and walking its trees takes far longer than saving it. So it is saved on every
call, and what was read is used again only if every byte agrees. No way of changing a
booster can then go unnoticed. Nothing is stored on it, so nothing is pickled or cloned.
"""

import weakref
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

_T = TypeVar("_T")


@dataclass(frozen=True)
class _Entry:
    saved: bytes | str
    findings: dict[Hashable, Any] = field(default_factory=dict)


#: By id, as not every booster can be hashed. Threads need no lock: at worst two of them
#: read the same booster, and one finding is dropped.
_ENTRIES: dict[int, _Entry] = {}


def kept(
    booster: Any,
    save: Callable[[Any], bytes | str],
    question: Hashable,
    read: Callable[[], _T],
) -> _T:
    """Return ``read()``, or what it gave earlier for this question.

    That must depend on nothing but the question and ``save(booster)``. It must not
    refer to the booster, which would then live for ever.
    """
    key = id(booster)
    saved = save(booster)
    entry = _ENTRIES.get(key)
    if entry is None:
        weakref.finalize(booster, _ENTRIES.pop, key, None)
    if entry is None or entry.saved != saved:
        entry = _ENTRIES[key] = _Entry(saved)
    if question in entry.findings:
        return entry.findings[question]
    finding = read()
    if saved and save(booster) == saved:  # another thread may have been training it
        entry.findings[question] = finding
    return finding
