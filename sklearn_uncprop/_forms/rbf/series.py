"""The variance as a sum of squares, at a cost linear in the number of centres.

With ψ_j the orthonormal polynomials of an axis, let F_a[j, i] = E[k_ia(z) ψ_j(z)].
Bump i has the mean l_i = exp(−ρ_i / 2) Π_a F_a[0, i], where ρ_i is its squared distance
in the directions that no axis moves. With h_a[j] = F_a[j] / F_a[0],

    c_J = Σ_i α_i l_i Π_a h_a[J_a, i],      mean = c_0,      variance = Σ_{J≠0} c_J².

Rounding errors grow with the weights α, and not with their square.
"""

from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np
from scipy import special

from ..._blocks import blocks
from ..._inputs import rows_of
from ..._marginals import Marginal
from ..._typing import Array
from .. import monomials
from ..query import FormMoments, Query, relative_error
from ..workspace import aligned_empty
from . import costs
from .axis_series import Expand, by_fitted_rule, by_gauss_rule, hermite, hermite_scales
from .frame import Frame, Mixture
from .method import Job, Method
from .products import Products, products
from .truncation import Truncation

_AT_ONCE = 2**15  # rows × centres in one NumPy call: enough to hide its overhead
_WORKSPACE = 2**20  # numbers in all the arrays of a block
_KEPT = 2**17  # coefficients held at once
_MAX_ARRAYS = 2**15  # for one row and centre
_MAX_COEFFICIENTS = 2**22  # of one row

#: Axes of one shape and one order, which are expanded together.
_Kind = tuple[Marginal, int, list[int]]


class Series(Method):
    def applies_to(self, mixture: Mixture) -> bool:
        return mixture.is_aligned

    def work_per_row(self, job: Job) -> float:
        if job.truncation is None:
            return np.inf
        mixture = job.mixture
        n = mixture.n_centres
        k = mixture.n_outputs
        terms = _terms(job.truncation, k)
        if terms.n_arrays > _MAX_ARRAYS or terms.count * k > _MAX_COEFFICIENTS:
            return np.inf
        passes = terms.n_arrays + 3 * (len(terms.orders) + sum(terms.orders))
        passes += 20 * len(mixture.non_normal_widths)
        # Its arrays outgrow the cache, and its matrices are thin.
        expanding = n * (costs.EXP + 2 * costs.PASS * passes)
        summing = 3 * (n + 300) * terms.count * k
        return self.slowdown * (expanding + summing)

    def moments(self, job: Job) -> FormMoments:
        assert job.truncation is not None
        terms = _terms(job.truncation, job.mixture.n_outputs)
        result = _summed_moments(
            job.mixture, job.query, self.dtype, terms, _accuracy(job)
        )
        moves = job.mixture.widths.any(axis=1, keepdims=True)
        result.error += job.truncation.dropped * job.squared_norm * moves
        return result

    def describe(self, job: Job) -> str:
        assert job.truncation is not None
        return f"{self.name} to order {job.truncation.total}"


SERIES = Series("SERIES")
EXTENDED_SERIES = Series("EXTENDED_SERIES", np.longdouble)


def first_order_moments(job: Job) -> FormMoments:
    """Sum the first order alone, for a rough size of the variances."""
    mixture = job.mixture
    terms = products((1,) * len(mixture.marginals), 1, mixture.n_outputs)
    return _summed_moments(mixture, job.query, np.float64, terms, _accuracy(job))


def _terms(cut: Truncation, n_outputs: int) -> Products:
    return products(cut.orders, cut.total, n_outputs, cut.needs_triples)


def _accuracy(job: Job) -> Array:
    """Return the error in f that the integration may add."""
    return job.query.rtol / 50 * np.sqrt(job.expected_share * job.squared_norm)


@lru_cache(maxsize=64)
def _layout(
    terms: Products, marginals: tuple[Marginal, ...]
) -> tuple[list[_Kind], Array, Array, Array]:
    """Return the kinds of axes; the normal axes, their orders and log J!."""
    kinds: dict[tuple[Marginal, int], list[int]] = {}
    for axis, kind in enumerate(zip(marginals, terms.orders)):
        kinds.setdefault(kind, []).append(axis)
    normal = np.flatnonzero([marginal.is_normal for marginal in marginals])
    orders = terms.indices.T[normal].astype(np.float64)
    log_factorials = special.gammaln(orders + 1).sum(axis=0)
    return [(*k, axes) for k, axes in kinds.items()], normal, orders, log_factorials


def coefficients(
    frame: Frame,
    marginals: tuple[Marginal, ...],
    terms: Products,
    expand: Expand,
    dtype: type = np.float64,
) -> Array:
    """Return c, (N, k, J), for the J in ``terms.indices``.

    ``expand`` serves the axes that are not normal. On the normal ones, h and l lack
    factors that are the same for all centres; c is multiplied by those at the end.
    """
    kinds, normal, normal_orders, log_factorials = _layout(terms, marginals)
    alpha = frame.weights(dtype)  # (n, k)
    n_rows = len(frame.points)

    # One allocation serves all blocks. Each array has a number per row and centre.
    n_for_h = sum(terms.orders)
    n_for_products = int(terms.n_arrays)
    n_arrays = n_for_h + n_for_products
    block_size = max(1, min(_AT_ONCE, _WORKSPACE // n_arrays, n_rows * len(alpha)))
    memory = aligned_empty((n_arrays * block_size,), dtype)

    c: Array = np.zeros((n_rows, alpha.shape[1], len(terms.indices)), dtype)
    for centres in blocks(len(alpha), block_size):
        for rows in blocks(n_rows, block_size / len(alpha)):
            d, rho = frame.locate(rows, centres, dtype)
            sigma = rows_of(frame.widths, rows).T
            arrays = memory[: n_arrays * d[0].size].reshape(n_arrays, *d.shape[1:])
            for_h = arrays[:n_for_h]
            for_products = arrays[n_for_h:]
            unscaled_h, unscaled_l = _expand_bumps(kinds, expand, sigma, d, rho, for_h)
            # Σ_i α_i l_i Π_a h_a[J_a, i], over these centres
            c[rows] += terms.summed(
                unscaled_h, unscaled_l, alpha[centres], for_products
            )
    normal_variances = frame.widths[:, normal] ** 2
    c *= hermite_scales(normal_variances, normal_orders, log_factorials)[:, None]
    return c


def _expand_bumps(
    kinds: list[_Kind],
    expand: Expand,
    sigma: Array,
    d: Array,
    rho: Array | None,
    storage: Array,
) -> tuple[dict[int, Array], Array]:
    """Return each axis's h[1:], (order, N, n), and l, (N, n), but for normal factors.

    The widths ``sigma`` are (r, N or 1), the offsets ``d`` (r, N, n), and ``rho`` is
    (N, n), or None for zero. ``d`` may be overwritten. The h are views of ``storage``,
    (Σ orders, N, n).
    """
    h: dict[int, Array] = {}
    exponent = rho  # l = exp(−exponent / 2) Π scales
    scales = []
    start = 0
    for marginal, order, axes in kinds:
        stop = start + order * len(axes)
        h_of_kind = storage[start:stop].reshape(order, len(axes), *d.shape[1:])
        start = stop
        own = slice(None) if len(kinds) == 1 else axes  # a slice saves a copy
        fill = hermite if marginal.is_normal else expand
        mean = fill(marginal, sigma[own], d[own], h_of_kind)  # writes to h_of_kind
        h.update(zip(axes, h_of_kind.swapaxes(0, 1)))
        exponent = mean.exponent if exponent is None else exponent + mean.exponent
        if mean.scale is not None:
            scales.append(mean.scale)

    assert exponent is not None
    exponent *= -0.5
    bump_means = np.exp(exponent, out=exponent)
    for scale in scales:
        bump_means *= scale
    return h, bump_means


def _parts(mixture: Mixture, terms: Products) -> Iterator[tuple[slice, Mixture]]:
    parts = blocks(mixture.n_rows, _KEPT / (terms.count * mixture.n_outputs))
    return ((rows, mixture[rows] if len(parts) > 1 else mixture) for rows in parts)


def _summed_moments(
    mixture: Mixture, query: Query, dtype: type, terms: Products, accuracy: Array
) -> FormMoments:
    """Sum these terms. The error is theirs alone, without what was left out.

    Integrating over the axes that are not normal may change f by ``accuracy``.
    """
    n_others = np.count_nonzero(~mixture.normal)
    sums = sum(frame.expansion.weight_sums for frame in mixture.frames)
    reach = n_others * np.sqrt(query.per_variance(np.square(sums)))
    per_bump = float(np.min(accuracy / reach, initial=1, where=reach > 0))
    expand = partial(by_gauss_rule, accuracy=per_bump)

    result = FormMoments.zeros(mixture.n_rows, mixture.n_outputs, query)
    for rows, part in _parts(mixture, terms):
        each = [
            coefficients(f, part.marginals, terms, expand, dtype) for f in part.frames
        ]
        c = sum(each[1:], each[0]).astype(np.float64, copy=False)
        result.mean[rows] = c[:, :, 0]
        result.second[rows] = query.pair(c[:, :, 1:], c[:, :, 1:], terms.indices[1:])

    variances = query.variances(result.second)
    eps = float(np.finfo(dtype).eps) / 2
    noise = query.per_variance(sum(map(_noise_bound, mixture.frames), np.zeros(())))
    result.error[:] = mixture.rounding_error(variances, noise, eps)
    # That bound is free but pessimistic; look closer where it matters.
    doubtful = np.flatnonzero(relative_error(result.error, variances) > query.rtol / 8)
    if doubtful.size:
        part = mixture[doubtful]
        noise = query.per_variance(sum(map(_noise, part.frames), np.zeros(())))
        result.error[doubtful] = part.rounding_error(variances[doubtful], noise, eps)
    result.error += 2 * per_bump * reach * np.sqrt(variances)
    return result


def _noise_bound(frame: Frame) -> Array:
    """Bound Σ_i α_i² Var(k_i), (N or 1, k), by Var(k_i) ≤ Σ_a σ_a², as |∇k| ≤ 1."""
    spread = np.minimum(np.einsum("na,na->n", frame.widths, frame.widths), 1)
    alpha = frame.expansion.weights
    return spread[:, None] * np.einsum("ik,ik->k", alpha, alpha)


def _noise(frame: Frame) -> Array:
    """Estimate the same as if all axes were normal, (N, k).

    Each term is weighted by the squared roundings of its exponent.
    """
    squares = frame.expansion.weights**2
    parts = []
    for rows in blocks(len(frame.points), _AT_ONCE / len(squares)):
        d, rho = frame.locate(rows, slice(None), np.float64)
        s = rows_of(frame.widths, rows).T[:, :, None] ** 2
        q = d**2 / (1 + 2 * s)
        exponent = np.sum(q + np.log1p(2 * s) / 2, axis=0) + (0 if rho is None else rho)
        spread = np.minimum(np.sum(s * (q + s / 2), axis=0), 1)  # Var(k) / E[k²]
        parts.append((spread * np.exp(-exponent) * (1 + exponent / 8) ** 2) @ squares)
    return np.concatenate(parts)


def project(mixture: Mixture, degree: int) -> Array:
    """Return one frame's first coefficients, for any width, as ``RBFTerm.project``."""
    terms = products((degree,) * len(mixture.marginals), degree, mixture.n_outputs)
    wanted = np.flatnonzero(terms.indices.sum(axis=1) <= degree)
    places = monomials.position_of_exponents(terms.indices[wanted], degree)
    found = (
        coefficients(part.frames[0], part.marginals, terms, by_fitted_rule)
        for _, part in _parts(mixture, terms)
    )
    return np.concatenate([c[:, :, wanted[np.argsort(places)]] for c in found])
