"""Find the features that an argument's labels stand for."""

import difflib
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from functools import lru_cache
from numbers import Integral, Number

from .table import Table

_Affix = tuple[str, str]  # what stands before and after a feature's name


def positions(
    labels: Sequence[Hashable], table: Table, argument: str, *, strict: bool = False
) -> list[int] | None:
    """Find the labelled features; None means that they are to be read by position.

    ``strict`` is for the keys of a dict, which have no order to fall back on.
    """
    names = range(table.shape[1]) if table.names is None else table.names
    lookup: dict[Hashable, int] = {name: i for i, name in enumerate(names)}
    is_unique = len(lookup) == len(names)
    is_numbered = strict and all(isinstance(label, Integral) for label in labels)
    if is_numbered and all(isinstance(name, str) for name in names):
        lookup = {i: i for i in range(len(names))}
    unknown = [label for label in labels if label not in lookup]

    if unknown and list(names) != list(range(len(names))):
        # Numbers as labels are what a frame has when it was given none.
        texts = tuple("" if isinstance(x, Number) else str(x) for x in labels)
        # One key alone, "temp_max", is as likely another quantity as a form of "temp".
        allow_affix = not strict or len(labels) > 1
        found, misplaced = _pairing(texts, tuple(map(str, names)), allow_affix)
        if found is not None:
            return list(found)
        if misplaced is not None and not strict and len(unknown) == len(labels):
            place, column = misplaced
            raise ValueError(
                f"{argument} has {labels[place]!r} in position {place}, which looks "
                f"like {table.feature(column)} in position {column}, but its labels "
                "do not all pair with the features in one way. Label it with the "
                "feature names, or pass an array in their order."
            )
    if not strict and len(unknown) == len(labels):
        return None
    if not is_unique or len(set(labels)) < len(labels):
        raise ValueError(
            f"{argument} cannot be aligned by name, because a label is repeated in it "
            "or in X_mean. Make the labels unique, or pass an array."
        )
    if unknown:
        raise _unknown_label(unknown[0], table, argument)
    return [lookup[label] for label in labels]


@lru_cache(maxsize=16)
def _pairing(
    labels: tuple[str, ...], names: tuple[str, ...], allow_affix: bool
) -> tuple[tuple[int, ...] | None, tuple[int, int] | None]:
    """Pair labels with names, apart from case, spaces and one common affix.

    Returns each label's feature, if all pair. Otherwise it returns the place and the
    feature of a label that speaks against reading by position, if there is one.
    """
    labels, names = (tuple(" ".join(x.split()) for x in xs) for xs in (labels, names))
    if len({name.lower() for name in names}) == len(set(names)):  # not "T" and "t"
        labels, names = (tuple(x.lower() for x in xs) for xs in (labels, names))
    readings = _readings(labels, names)

    # The shortest affix wins: "temp_max_err" is "temp_max", rather than "temp".
    complete = defaultdict(set)
    for affix, pairs in readings.items():
        size = len("".join(affix))
        if len(set(pairs.values())) == len(labels) and (allow_affix or not size):
            complete[size].add(tuple(pairs.values()))
    if complete and len(best := complete[min(complete)]) == 1:
        return best.pop(), None

    # A name inside several labels, such as the "u" of "u_1" and "u_2", shows nothing.
    claims = {pair for pairs in readings.values() for pair in pairs.items()}
    counts = Counter(column for _, column in claims)
    for place, column in sorted(claims):
        if counts[column] == 1 and (place, place) not in claims:
            return None, (place, column)
    return None, None


def _readings(
    labels: Sequence[str], names: Sequence[str]
) -> dict[_Affix, dict[int, int]]:
    """For each affix, map the places of the labels that have it to their features."""
    counts = Counter(names)
    lookup = {name: i for i, name in enumerate(names) if name and counts[name] == 1}
    sizes = {len(name) for name in lookup}
    readings: dict[_Affix, dict[int, int]] = defaultdict(dict)
    for place, label in enumerate(labels):
        for before, middle, after in _cuts(label, sizes):
            if middle in lookup:
                readings[before, after][place] = lookup[middle]
    # The "a" in "sigma" is chance, unless another feature has the same affix.
    return {
        (before, after): pairs
        for (before, after), pairs in readings.items()
        if len(set(pairs.values())) > 1
        or not (before[-1:].isalnum() or after[:1].isalnum())
    }


def _cuts(label: str, sizes: set[int]) -> Iterator[tuple[str, str, str]]:
    for size in sizes:
        for start in range(len(label) - size + 1):
            yield label[:start], label[start : start + size], label[start + size :]


def _unknown_label(label: Hashable, table: Table, argument: str) -> ValueError:
    if table.names is None:
        remedy = (
            "X_mean has no feature names: pass it as a DataFrame, or use positions "
            f"from 0 to {table.shape[1] - 1}."
        )
    else:
        close = difflib.get_close_matches(str(label), map(str, table.names), n=1)
        remedy = f"Did you mean {close[0]!r}? " if close else ""
        remedy += f"The features are {table.names[:20]}"
        remedy += " and more." if len(table.names) > 20 else "."
    kind = "position" if isinstance(label, Integral) else "feature"
    return ValueError(f"{argument} names an unknown {kind}, {label!r}. {remedy}")
