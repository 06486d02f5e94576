"""Show an argument that may be large."""

from typing import Any

import numpy as np


def brief(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{k!r}: {brief(v)}" for k, v in value.items()) + "}"
    if (
        np.isscalar(value)
        or not hasattr(value, "__len__")
        or (isinstance(value, list | tuple) and len(value) <= 8)
    ):
        return repr(value)
    return f"<{type(value).__name__} {getattr(value, 'shape', None) or len(value)}>"
