"""What is asked of a form, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._typing import Array, Rows

EPS = float(np.finfo(np.float64).eps) / 2  # the unit roundoff
#: NumPy's long double: 11 more bits on x86, and none on Windows or Apple silicon.
EXTENDED_EPS = float(np.finfo(np.longdouble).eps) / 2
FULL_PRECISION = 1e-9  # what rtol=None aims for
_UNDERFLOW = 1e-290  # errors below this are the limit of float64, not of a method

#: From a mask of the kept axes to Var(E[f | kept axes]) and its error, each (N, k).
Conditional = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True)
class Query:
    """Ask for the covariance between outputs, (N, k, k).

    A form expands each output in orthonormal functions, so that its second moments
    are inner products of coefficients. The query decides which ones to take.
    """

    #: The relative error allowed in each variance; in standard deviations, of a mean.
    rtol: float = FULL_PRECISION
    #: The multiply-adds that one row may cost, to improve on a first result.
    effort: float = 4e11

    def shape(self, n_outputs: int) -> tuple[int, int]:
        return n_outputs, n_outputs

    def pair(self, left: Array, right: Array, indices: Array | None = None) -> Array:
        """Reduce coefficients, (N, k, J), of polynomials with these multi-indices."""
        if left.shape[1] == 1:
            return np.einsum("nkj,nkj->nk", left, right)[:, :, None]
        return left @ right.transpose(0, 2, 1)

    def symmetrised(self, second: Array) -> Array:
        """Turn pair(a, b) into pair(a, b) + pair(b, a)."""
        return second + second.transpose(0, 2, 1)

    def variances(self, second: Array) -> Array:
        """Extract the variances whose accuracy matters, (N, k)."""
        return second.diagonal(axis1=1, axis2=2)

    def per_variance(self, squares: Array) -> Array:
        """Reduce (..., k) as the outputs' variances are reduced."""
        return squares

    def from_conditional(
        self, whole: "FormMoments", conditional: Conditional
    ) -> "FormMoments":
        """Answer without coefficients; ``whole`` is the answer to a plain Query."""
        return whole


@dataclass(frozen=True)
class TraceQuery(Query):
    """Ask for the sum of the outputs' variances, (N, 1, 1)."""

    def shape(self, n_outputs: int) -> tuple[int, int]:
        return 1, 1

    def pair(self, left: Array, right: Array, indices: Array | None = None) -> Array:
        return np.einsum("nkj,nkj->n", left, right)[:, None, None]

    def per_variance(self, squares: Array) -> Array:
        return squares.sum(axis=-1, keepdims=True)

    def from_conditional(
        self, whole: "FormMoments", conditional: Conditional
    ) -> "FormMoments":
        trace = np.trace(whole.second, axis1=1, axis2=2)[:, None, None]
        return FormMoments(whole.mean, trace, self.per_variance(whole.error))


@dataclass(frozen=True)
class SobolQuery(Query):
    """Ask for each output's variance and its shares, (N, 1 + 2G, k).

    After the variance come the parts due to each of G groups of axes alone, and then
    the parts that involve each group at all. The axes must not be rotated.
    """

    members: Array = field(kw_only=True)  # (r, G), marks each group's axes

    def shape(self, n_outputs: int) -> tuple[int, int]:
        return 1 + 2 * self.members.shape[1], n_outputs

    def pair(self, left: Array, right: Array, indices: Array | None = None) -> Array:
        assert indices is not None
        involves = indices.astype(np.float32) @ self.members > 0
        alone = involves & (involves.sum(axis=1, keepdims=True) == 1)
        parts = np.column_stack([np.ones(len(indices)), alone, involves])
        sums = (left * right).reshape(left.shape[0] * left.shape[1], len(parts)) @ parts
        return sums.reshape(*left.shape[:2], -1).transpose(0, 2, 1)

    def symmetrised(self, second: Array) -> Array:
        return 2 * second

    def variances(self, second: Array) -> Array:
        return second[:, 0]

    def from_conditional(
        self, whole: "FormMoments", conditional: Conditional
    ) -> "FormMoments":
        return shares_from(whole, conditional, self.members)


@dataclass
class FormMoments:
    """The answer to a query, for each row."""

    mean: Array  # (N, k)
    second: Array  # (N, *query.shape(k)), second moments about the mean
    error: Array  # like query.variances(second): their estimated absolute error

    @classmethod
    def zeros(cls, n_rows: int, n_outputs: int, query: Query) -> "FormMoments":
        second = np.zeros((n_rows, *query.shape(n_outputs)))
        error = np.zeros(query.variances(second).shape)
        return cls(np.zeros((n_rows, n_outputs)), second, error)

    def __add__(self, other: "FormMoments") -> "FormMoments":
        return FormMoments(
            self.mean + other.mean, self.second + other.second, self.error + other.error
        )

    def __getitem__(self, rows: Rows) -> "FormMoments":
        return FormMoments(self.mean[rows], self.second[rows], self.error[rows])

    def __setitem__(self, rows: Rows, other: "FormMoments") -> None:
        self.mean[rows] = other.mean
        self.second[rows] = other.second
        self.error[rows] = other.error

    def relative_error(self, query: Query) -> Array:
        """Return each row's largest relative error, (N,)."""
        return relative_error(self.error, query.variances(self.second))


def shares_from(
    whole: FormMoments, conditional: Conditional, members: Array
) -> FormMoments:
    """Answer a SobolQuery from Var(E[f | kept axes]) and its error, each (N, k)."""
    var = Query().variances(whole.second)
    n_axes, n_groups = members.shape
    known = {
        (True,) * n_axes: (var, whole.error),
        (False,) * n_axes: (0 * var, 0 * var),
    }
    subsets = [tuple(kept) for kept in np.vstack([members.T, ~members.T]).tolist()]
    for kept in subsets:
        if kept not in known:
            known[kept] = conditional(np.array(kept))
    shares = np.stack([var, *(known[kept][0] for kept in subsets)], axis=1)
    shares[:, 1 + n_groups :] = var[:, None] - shares[:, 1 + n_groups :]
    return FormMoments(
        whole.mean, shares, np.max([e for _, e in known.values()], axis=0)
    )


def relative_error(error: Array, variances: Array) -> Array:
    """Return the largest ratio in each row; infinite if anything is not finite."""
    with np.errstate(all="ignore"):
        ratio = (error / np.maximum(variances, _UNDERFLOW) + 0 * variances).max(axis=1)
    return np.where(np.isnan(ratio), np.inf, ratio)
