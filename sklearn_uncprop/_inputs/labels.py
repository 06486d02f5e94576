"""Find the features that an argument's labels stand for."""

import difflib
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from numbers import Integral, Number

from .._errors import warn_user
from .table import Table

_Affix = tuple[str, str]  # what stands before and after a feature's name


@dataclass(frozen=True)
class _Pairing:
    """What labels show of their features, apart from case, spaces and an affix."""

    columns: tuple[int, ...] | None = None  # each label's feature, if all pair
    #: The place and the feature of a label that speaks against reading by position.
    misplaced: tuple[int, int] | None = None
    in_place: frozenset[int] = frozenset()  # labels that show their position's feature


def positions(
    labels: Sequence[Hashable], table: Table, argument: str, *, strict: bool = False
) -> list[int] | None:
    """Find the labelled features; None means that they are to be read by position.

    ``strict`` is for the keys of a dict, which have no order to fall back on.
    """
    names = _names(table)
    lookup = {name: i for i, name in enumerate(names)}
    is_unique = len(lookup) == len(names)
    is_numbered = strict and all(isinstance(label, Integral) for label in labels)
    if is_numbered and all(isinstance(name, str) for name in names):
        if labels and not table.has_same_positions:
            raise ValueError(
                f"{argument} gives features by position, and they stand elsewhere in "
                f"X_mean than in the model. Use their names: {list(names[:20])}."
            )
        lookup = {i: i for i in range(len(names))}
    unknown = [label for label in labels if label not in lookup]
    is_by_position = not strict and len(unknown) == len(labels)
    # One key alone, "temp_max", is as likely another quantity as a form of "temp".
    allow_affix = not strict or len(labels) > 1

    if unknown and not _is_numbering(names):
        pairing = _pair(labels, names, allow_affix)
        if pairing.columns is not None:
            return list(pairing.columns)
        if pairing.misplaced is not None and is_by_position:
            place, column = pairing.misplaced
            raise ValueError(
                f"{argument} has {labels[place]!r} in position {place}, which looks "
                f"like {table.feature(column)} in position {column}, but its labels "
                "do not all pair with the features in one way. Label it with the "
                "feature names, or pass an array in their order."
            )
    if is_by_position:
        return None
    if not is_unique or len(set(labels)) < len(labels):
        raise ValueError(
            f"{argument} cannot be aligned by name, because a label is repeated in it "
            "or in X_mean. Make the labels unique, or pass an array."
        )
    if unknown:
        raise _unknown_label(unknown[0], table, argument)
    columns = [lookup[label] for label in labels]
    if allow_affix:
        return _described_features(labels, columns, table) or columns
    return columns


def warn_if_unpaired(labels: Sequence[Hashable], table: Table, argument: str) -> None:
    """Warn of labels that are read by position, unless they bear that order out."""
    names = _names(table)
    if len(labels) != len(names) or len(names) == 1:
        return
    if _is_numbering(names) or _is_numbering(labels):
        return
    # Beside names in words, numbers are what is left of some other table's index.
    are_numbers = all(isinstance(label, Number) for label in labels)
    if are_numbers and not any(str(name)[:1].isdigit() for name in names):
        return
    in_place = _pair(labels, names, allow_affix=True).in_place
    unpaired = [
        place
        for place, label in enumerate(labels)
        if place not in in_place and str(label) != str(names[place])
    ]
    if unpaired:
        place = unpaired[0]
        warn_user(
            f"{argument} has labels that pair with no feature name, so it is "
            f"read by position: {labels[place]!r} is taken for {table.feature(place)}. "
            "Label it with the feature names, or pass an array in their order."
        )


def _names(table: Table) -> Sequence[Hashable]:
    return range(table.shape[1]) if table.names is None else table.names


def _is_numbering(labels: Sequence[Hashable]) -> bool:
    """Tell the labels that pandas and polars give to columns that have none."""
    return all(label in (i, f"column_{i}") for i, label in enumerate(labels))


def _described_features(
    labels: Sequence[Hashable], columns: list[int], table: Table
) -> list[int] | None:
    """Find "a" for "a_err", where that is a column too, but one the model ignores."""
    names = _names(table)
    others = sorted(set(range(len(names))) - set(columns))
    if table.probe is None or not 0 < len(labels) <= len(others):
        return None
    pairing = _pair(labels, [names[column] for column in others], allow_affix=True)
    if pairing.columns is None:
        return None
    features = [others[place] for place in pairing.columns]
    if table.probe.ignores(columns) and not table.probe.ignores(features):
        return features
    return None


def _pair(
    labels: Sequence[Hashable], names: Sequence[Hashable], allow_affix: bool
) -> _Pairing:
    # Numbers as labels are what a frame has when it was given none.
    texts = tuple("" if isinstance(label, Number) else str(label) for label in labels)
    return _pair_texts(texts, tuple(map(str, names)), allow_affix)


@lru_cache(maxsize=16)
def _pair_texts(
    labels: tuple[str, ...], names: tuple[str, ...], allow_affix: bool
) -> _Pairing:
    labels = tuple(" ".join(label.split()) for label in labels)
    names = tuple(" ".join(name.split()) for name in names)
    if len({name.lower() for name in names}) == len(set(names)):  # not "T" and "t"
        labels = tuple(label.lower() for label in labels)
        names = tuple(name.lower() for name in names)
    readings = _readings(labels, names)

    # The shortest affix wins: "temp_max_err" is "temp_max", rather than "temp".
    complete = defaultdict(set)
    for affix, pairs in readings.items():
        size = len("".join(affix))
        if len(set(pairs.values())) == len(labels) and (allow_affix or not size):
            complete[size].add(tuple(pairs.values()))
    if complete and len(best := complete[min(complete)]) == 1:
        return _Pairing(columns=best.pop())

    # A name inside several labels, such as the "u" of "u_1" and "u_2", shows nothing.
    claims = {pair for pairs in readings.values() for pair in pairs.items()}
    counts = Counter(column for _, column in claims)
    in_place = frozenset(place for place, column in claims if place == column)
    for place, column in sorted(claims):
        if counts[column] == 1 and place not in in_place:
            return _Pairing(misplaced=(place, column), in_place=in_place)
    return _Pairing(in_place=in_place)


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
        if label in (table.as_given.names or ()):
            remedy = f"The model does not take that column. {remedy}"
        remedy += f"The features are {table.names[:20]}"
        remedy += " and more." if len(table.names) > 20 else "."
    kind = "position" if isinstance(label, Integral) else "feature"
    return ValueError(f"{argument} names an unknown {kind}, {label!r}. {remedy}")
