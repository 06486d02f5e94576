"""Find where a booster's ``predict`` can change, from its other exports."""

import json

import numpy as np


def _numbers(node, key):
    if isinstance(node, list):
        for each in node:
            yield from _numbers(each, key)
    elif isinstance(node, dict):
        if isinstance(node.get(key), int | float):
            yield node[key]
        yield from _numbers(list(node.values()), key)


def edges(model):
    """Return the edges on all features together. Spare ones only add cells."""
    if hasattr(model, "get_borders"):
        last_left = np.float32(np.concatenate([*model.get_borders().values()]))
    elif hasattr(model, "get_booster"):
        dump = model.get_booster().get_dump(dump_format="json")
        first_right = np.float32(
            [*_numbers([*map(json.loads, dump)], "split_condition")]
        )
        last_left = np.nextafter(first_right, np.float32(-np.inf))
    else:
        found = np.unique([*_numbers(model.booster_.dump_model(), "threshold")])
        return found[np.abs(found) < 1e30]
    last_left = np.unique(last_left[np.abs(last_left) < 1e30])
    return (last_left.astype(float) + np.nextafter(last_left, np.float32(np.inf))) / 2
