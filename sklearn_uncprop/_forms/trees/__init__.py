"""Tree ensembles, as sums of values over boxes.

For independent inputs the probability of a box is a product over the axes, and two
boxes intersect in a box. So both moments are finite sums.
"""

from .nodes import Nodes
from .term import TreeTerm, boxes_in_batches

__all__ = ["Nodes", "TreeTerm", "boxes_in_batches"]
