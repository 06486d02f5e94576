"""Scratch arrays for NumPy's vector loops."""

import math

import numpy as np

from .._typing import Array

_CACHE_LINE = 64  # bytes


def aligned_empty(shape: tuple[int, ...], dtype: type) -> Array:
    """Allocate on a cache line: wide stores that straddle two run at half speed."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)
