"""Type aliases.

Shapes in comments use these letters throughout the package:

    N  rows asked about      m  input features      u  uncertain input features
    r  independent axes      p  features of a step  k  outputs
    n  kernel centres
"""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: A NumPy array or a SciPy sparse array.
Matrix: TypeAlias = Any
#: Whatever ``predict`` takes: an array, a sparse matrix or a data frame.
Data: TypeAlias = Any
Rows: TypeAlias = slice | Array
