"""Number the monomials up to a degree.

A monomial of degree at most D in p variables is a sorted tuple of D symbols from
0 ... p, where symbol 0 is the constant 1. Tuples are in colexicographic order, so
the constant comes first.
"""

from functools import lru_cache
from math import comb

import numpy as np
from scipy import special

from .._typing import Array


def count(n_variables: int, degree: int) -> int:
    return comb(n_variables + degree, degree)


@lru_cache(maxsize=128)
def tuples(n_variables: int, degree: int) -> Array:
    """List them, as (count, degree)."""
    if degree == 0:
        return np.zeros((1, 0), dtype=np.intp)
    parents, last = factorisation(n_variables, degree)
    return np.column_stack([tuples(n_variables, degree - 1)[parents], last])


@lru_cache(maxsize=128)
def factorisation(n_variables: int, degree: int) -> tuple[Array, Array]:
    """Return the position of each tuple without its last symbol, and that symbol."""
    sizes = [count(symbol, degree - 1) for symbol in range(n_variables + 1)]
    parents = np.concatenate([np.arange(size) for size in sizes])
    return parents, np.repeat(np.arange(n_variables + 1), sizes)


def position(symbols: Array) -> Array:
    """Find tuples, (..., degree), in the list. They need not be sorted."""
    slots = np.arange(symbols.shape[-1])
    symbol = np.arange(symbols.max(initial=0) + 1)[:, None]
    preceding = np.rint(special.comb(symbol + slots, slots + 1)).astype(np.intp)
    return preceding[np.sort(symbols, axis=-1), slots].sum(axis=-1)


@lru_cache(maxsize=64)
def extensions(n_variables: int, degree: int) -> Array:
    """Locate each tuple of ``degree − 1`` plus each symbol, (count, p + 1)."""
    shorter = tuples(n_variables, degree - 1)
    return np.column_stack(
        [
            position(np.column_stack([shorter, np.full(len(shorter), symbol)]))
            for symbol in range(n_variables + 1)
        ]
    )


@lru_cache(maxsize=32)
def orderings(n_variables: int, degree: int) -> Array:
    """Count the distinct orderings of each tuple: the multinomial coefficients."""
    symbols = tuples(n_variables, degree)
    result = np.ones(len(symbols))
    run = np.ones(len(symbols))
    for slot in range(1, degree):
        run = np.where(symbols[:, slot] == symbols[:, slot - 1], run + 1, 1)
        result = result * (slot + 1) / run
    return result


@lru_cache(maxsize=8)
def exponents(n_variables: int, degree: int) -> Array:
    """List them as powers of each variable, (count, p)."""
    symbols = tuples(n_variables, degree)
    powers = np.zeros((len(symbols), n_variables + 1), dtype=np.uint8)
    for slot in symbols.T:
        powers[np.arange(len(symbols)), slot] += 1
    return powers[:, 1:]


def position_of_exponents(powers: Array, degree: int) -> Array:
    """Find monomials given as powers, (count, p), in the list."""
    powers = np.column_stack([degree - powers.sum(axis=1, dtype=np.intp), powers])
    symbols = np.repeat(np.indices(powers.shape)[1].ravel(), powers.ravel())
    return position(symbols.reshape(len(powers), degree))


def evaluate(symbol_values: Array, degree: int) -> Array:
    """Evaluate all of them, (N, count), from the symbols' values, (N, p + 1)."""
    values = symbol_values
    for size in range(2, degree + 1):
        parents, last = factorisation(symbol_values.shape[1] - 1, size)
        values = values[:, parents] * symbol_values[:, last]
    return values


@lru_cache(maxsize=16)
def graded(n_variables: int, degree: int) -> Array:
    """List the powers by rising degree, so that a longer list begins with a shorter."""
    powers = exponents(n_variables, degree)
    return powers[np.argsort(powers.sum(axis=1), kind="stable")]


def evaluate_graded(values: Array, degree: int) -> Array:
    """Evaluate that list, (N, count), from the variables' values, (N, p)."""
    powers = np.ones((values.shape[1], degree + 1, len(values)))
    powers[:, 1:] = values.T[:, None]
    np.cumprod(powers, axis=1, out=powers)
    result = np.ones((count(len(powers), degree), len(values)))
    for table, own in zip(powers, graded(len(powers), degree).T):
        result *= table[own]
    return result.T


def find(powers: Array, listed: Array) -> Array:
    """Return the place of each row of ``powers`` in ``listed``, or -1."""
    places = {row.tobytes(): i for i, row in enumerate(listed.astype(np.uint8))}
    rows = np.ascontiguousarray(powers, dtype=np.uint8)
    return np.array([places.get(row.tobytes(), -1) for row in rows], dtype=np.intp)


def first(n_axes: int, n_terms: int) -> Array:
    """Return the first ``n_terms`` multi-indices that ``graded`` lists."""
    degree = 0
    while n_axes and count(n_axes, degree) < n_terms:
        degree += 1
    return graded(n_axes, degree)[:n_terms]
