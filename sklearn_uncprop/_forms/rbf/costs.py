"""The unit of work is one multiply-add of a matrix product. These cost more."""

PASS = 10  # one arithmetic operation on an element of an array
EXP = 150  # one exponential
LOOP = 6e6  # the Python of a method that takes one row at a time
LONG_DOUBLE = 12  # a factor on all work, as long double has no BLAS
