"""What the boxes of trees give with a stated error, without calling the model."""

from .outcome import TreeOutcome

__all__ = ["TreeOutcome"]
