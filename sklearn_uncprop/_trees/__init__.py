"""What the boxes of trees give with a stated error, without sampling the model."""

from .outcome import TreeOutcome

__all__ = ["TreeOutcome"]
