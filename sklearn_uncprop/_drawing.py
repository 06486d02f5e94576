"""What all plots share. matplotlib is imported only when a figure is made."""

from typing import Any

#: Keeps matplotlib from reading a user's $ or _ as mathematics.
AS_TEXT = {"parse_math": False, "usetex": False}
_MAX_NAME = 40  # characters


def new_axes(width: float, height: float) -> Any:
    """Return the axes of a new figure, whose size is in inches."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install matplotlib") from error
    return pyplot.subplots(figsize=(width, height), layout="constrained")[1]


def shortened(name: str, length: int = _MAX_NAME) -> str:
    """Cut the middle out of a long name."""
    half = length // 2
    return name if len(name) <= length else f"{name[:half]}…{name[1 - half :]}"
