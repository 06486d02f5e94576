"""An expansion's series along some axes only, with the others averaged out.

Rows are compared through these coefficients, so the axes must not be rotated.

If every axis moves one feature, the series in the features has them already. An axis
with the share r_e of its feature's standard deviation takes, at order j, the feature's
coefficient times r_e^j; several on one feature, also √(multinomial coefficient).

Otherwise let the normal axes move the argument by B z, and centre i lie at d_i from it,
both in length scales. Let G = (I + B'B)⁻¹, v_i = G B'd_i and M = G B'B. Bump i has the
mean l_i = √det G · exp(−(‖d_i‖² − v_i'B'd_i) / 2), and c_J = Σ_i α_i u_J(i), where
u_0 = l_i starts Hermite's recurrence in several axes,

    √(J_a + 1) u_{J + e_a} = v_a u_J − Σ_b M_ab √J_b u_{J − e_b},

and the axes of other shapes are conditioned on.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..._blocks import blocks
from ..._inputs import Axes, CauseAxes, Uncertainty, rows_of
from ..._marginals import NORMAL, Marginal
from ..._typing import Array
from .. import monomials
from .axis_series import MAX_NODE_SPAN, Mean, by_fitted_rule, by_gauss_rule
from .conditioning import Rule, rule_errors
from .frame import Frame
from .placed import PlacedExpansion
from .principal_axes import Principal, as_they_are
from .products import products
from .series import coefficients
from .truncation import HIGHEST_ORDER, dropped_by_degree

MAX_TERMS = 60_000
_BLOCK = 2**17  # numbers in one order of the recurrence
_HELD = 2**21  # coefficients at all nodes of a block of rows: 16 MB
_FEWEST_CENTRES = 16  # in a block, or NumPy's innermost loops would be too short


def degree_along(
    parts: Sequence[PlacedExpansion], uncertainty: Uncertainty, allowed: Array
) -> tuple[int, Array]:
    """Cut the series in the shared axes, so as to drop at most ``allowed``, (k,).

    Returns the degree, and a bound on the variance that it does drop, (k,).
    """
    axes = uncertainty.by_cause.only(uncertainty.shared_axes)
    marginals, widths = zip(*(_bounding_widths(p.scaled_slope, axes) for p in parts))
    squared_norm = sum(_norm_bound(part) for part in parts) ** 2
    shares = dropped_by_degree(marginals[0], np.max(widths, axis=0))
    dropped = shares[:, None] * squared_norm  # (degrees, k)
    degree = 1
    while (dropped[degree] > allowed).any() and degree < HIGHEST_ORDER:
        if monomials.count(len(axes.marginals), degree + 1) > MAX_TERMS:
            break
        degree += 1
    return degree, dropped[degree]


def series_along(
    placed: PlacedExpansion, uncertainty: Uncertainty, degree: int, allowed: Array
) -> tuple[Array, Array]:
    """Return the series in the shared axes, and the error of integrating it, (k,).

    The series is c, (N, k, J), in the order of ``monomials.graded``.
    """
    axes = uncertainty.by_cause
    shared = uncertainty.shared_axes
    features = uncertainty.axes
    if features.factor is None and (axes.feature[shared] >= 0).all():
        principal = as_they_are(placed.scaled_slope, features)
        if principal is not None:
            c = _by_features(placed, features, principal, axes, shared, degree)
            return c, 0 * allowed
    squared_norm = _norm_bound(placed) ** 2
    accuracy = max(np.min(allowed / (squared_norm + 1e-300)), 1e-30)
    c, error = by_recurrence(placed, axes, shared, degree, accuracy)
    return c, error * squared_norm


def _norm_bound(placed: PlacedExpansion) -> Array:
    """Bound ‖f‖, closely if the rows are enough to repay that."""
    expansion = placed.expansion
    is_repaid = 10 * placed.n_rows + 1000 > len(expansion.centres)
    return expansion.norm if is_repaid else expansion.weight_sums


def _bounding_widths(slope: Array, axes: Axes) -> tuple[tuple[Marginal, ...], Array]:
    """Return perpendicular axes whose series is at least as long as that of these."""
    moves = axes.through(slope)
    normal = np.array([m.is_normal for m in axes.marginals])
    others = tuple(m for m in axes.marginals if not m.is_normal)
    own = moves[:, normal]
    squares = np.linalg.eigvalsh(own @ own.transpose(0, 2, 1)).max(axis=0).clip(0)
    squares = np.r_[squares, np.sum(moves[:, ~normal] ** 2, axis=2).max(axis=0)]
    # At worst, the normal axes and each of the others all point one way.
    squares *= len(others) + normal.any()
    return (NORMAL,) * int(normal.sum()) + others, np.sqrt(squares)


def _by_features(
    placed: PlacedExpansion,
    features: Axes,
    principal: Principal,
    axes: CauseAxes,
    wanted: Array,
    degree: int,
) -> Array:
    """Return c, where each wanted axis moves one of the independent ``features``."""
    on = axes.feature[wanted]
    orders = monomials.graded(int(wanted.sum()), degree)
    highest = [
        (degree if m.is_normal else min(degree, len(m.recurrence[1]))) * (i in on)
        for i, m in enumerate(features.marginals)
    ]
    terms = products(tuple(highest), degree, placed.n_outputs)
    frame = Frame(placed.expansion, placed.points, *principal)
    c = coefficients(frame, features.marginals, terms, _to_rounding)

    totals = orders @ np.eye(len(highest), dtype=np.uint8)[on]  # (J, u)
    places = monomials.find(totals, terms.indices)
    logs = special.gammaln(totals + 1.0).sum(axis=1)
    logs -= special.gammaln(orders + 1.0).sum(axis=1)
    multinomials = np.exp(logs / 2) * (places >= 0)  # their square roots
    std = features.std[:, on]
    shares = axes.factor[:, on, np.flatnonzero(wanted)] / np.where(std > 0, std, 1)
    scales = monomials.evaluate_graded(shares, degree) * multinomials
    return c[:, :, places] * scales[:, None]


def _to_rounding(marginal: Marginal, sigma: Array, d: Array, out: Array) -> Mean:
    """Expand exactly, however few orders are asked for."""
    fits = rule_errors(marginal, float(sigma.max())) < 1e-17
    spare = int(fits.argmax()) + 1
    if fits.any() and len(out) + spare <= len(fits):
        reach = np.abs(marginal.gauss_rule(len(out) + spare)[0]).max() * sigma.max()
        if reach <= MAX_NODE_SPAN:
            return by_gauss_rule(marginal, sigma, d, out, 1e-20, spare)
    return by_fitted_rule(marginal, sigma, d, out)


def by_recurrence(
    placed: PlacedExpansion, axes: Axes, wanted: Array, degree: int, accuracy: float
) -> tuple[Array, float]:
    """Return c, (N, k, J), in the axes that ``wanted``, (r,), marks, and its error.

    The error, like ``accuracy``, is a share of ‖f‖².
    """
    normal = np.array([marginal.is_normal for marginal in axes.marginals])
    others = [m for m in axes.marginals if not m.is_normal]
    rule = Rule.of(others, placed.widths(axes)[~normal], accuracy, placed.source)
    nodes = rule.nodes
    moves = axes.through(placed.scaled_slope)

    # Each J is a J in the normal axes, with an order in each of the others.
    orders = np.zeros(
        (monomials.count(int(wanted.sum()), degree), len(wanted)), np.uint8
    )
    orders[:, wanted] = monomials.graded(int(wanted.sum()), degree)
    inner = monomials.graded(int((wanted & normal).sum()), degree)
    places = monomials.find(orders[:, wanted & normal], inner)
    exists = (orders[:, ~normal] < rule.counts).all(axis=1)
    index: Any = (..., places, *(orders[:, ~normal].T * exists))

    n_rows = placed.n_rows
    k = placed.n_outputs
    found = np.empty((n_rows, k, len(orders)))
    for rows in blocks(n_rows, _HELD / (len(nodes) * len(inner) * k)):
        own = rows_of(moves, rows)
        count = rows.stop - rows.start
        shifts = np.broadcast_to(
            nodes @ own[:, ~normal], (count, len(nodes), own.shape[2])
        )
        c = _hermite_sums(
            placed[np.arange(n_rows)[rows].repeat(len(nodes))],
            shifts=shifts.reshape(-1, own.shape[2]),
            B_transposed=own[:, normal].repeat(len(nodes) if len(own) > 1 else 1, 0),
            in_series=wanted[normal],
            degree=degree,
        )
        c = rule.project(np.moveaxis(c.reshape(count, len(nodes), k, -1), 1, -1))
        found[rows] = c[index] * exists
    return found, rule.error


def _hermite_sums(
    placed: PlacedExpansion,
    shifts: Array,
    B_transposed: Array,
    in_series: Array,
    degree: int,
) -> Array:
    """Return c_J = Σ_i α_i u_J(i), (N, k, J), in the order of ``monomials.graded``.

    All r axes here are normal. The J run over those that ``in_series``, (r,), marks,
    and the others are averaged out. ``shifts``, (N, p), add to the points. They and
    ``B_transposed``, (N or 1, r, p), are in length scales.
    """
    gram = B_transposed @ B_transposed.transpose(0, 2, 1)
    G = np.linalg.inv(np.eye(len(in_series)) + gram)
    log_det = np.linalg.slogdet(G)[1]
    M = (G @ gram)[:, in_series][:, :, in_series]

    expansion = placed.expansion
    n_rows, p = shifts.shape
    n_axes = int(in_series.sum())
    steps = _steps(n_axes, degree)
    widest = max([p, *(len(step.axis) for step in steps)])  # numbers per row and centre
    c = np.zeros((n_rows, monomials.count(n_axes, degree), placed.n_outputs))
    for centres in blocks(
        len(expansion.weights), max(_FEWEST_CENTRES, _BLOCK / widest)
    ):
        alpha = expansion.weights[centres]  # (n, k)
        for rows in blocks(n_rows, _BLOCK / (widest * len(alpha))):
            d = expansion.centres[centres].T - placed.points[rows, :, None]  # (N, p, n)
            d = d / expansion.length_scale[:, None] - shifts[rows, :, None]
            projected = rows_of(B_transposed, rows) @ d  # B'd, (N, r, n)
            v = rows_of(G, rows) @ projected
            exponent = np.sum(d * d, axis=1) - np.sum(projected * v, axis=1)
            bump_means = np.exp((rows_of(log_det, rows)[:, None] - exponent) / 2)
            orders = _recurrence(bump_means, v[:, in_series], rows_of(M, rows), steps)
            c[rows] += np.concatenate([u @ alpha for u in orders], axis=1)
    return c.transpose(0, 2, 1)


class _Lowering(NamedTuple):
    """The recurrence's terms M_ab √J_b u_{J − e_b}, for one axis b."""

    b: int
    targets: Array  # the places, in the new order, of the J + e_a with J_b > 0
    sources: Array  # the places of their J − e_b, two orders below
    sqrt_J_b: Array


class _Step(NamedTuple):
    """How each multi-index of one order is made, as J + e_a. The arrays list them."""

    axis: Array  # a
    sources: Array  # the place of J, one order below
    scale: Array  # 1 / √(J_a + 1)
    lowerings: list[_Lowering]


def _recurrence(
    bump_means: Array, v: Array, M: Array, steps: list[_Step]
) -> Iterator[Array]:
    """Yield the u_J with |J| = 0, 1, ..., each order as (N, its multi-indices, n).

    ``bump_means`` is (N, n), ``v`` is (N, axes, n), and ``M`` (N or 1, axes, axes).
    """
    one_below = two_below = bump_means[:, None]
    yield one_below
    for step in steps:
        u = v[:, step.axis] * one_below[:, step.sources]
        for b, targets, sources, sqrt_J_b in step.lowerings:
            coupling = M[:, step.axis[targets], b] * sqrt_J_b
            u[:, targets] -= coupling[:, :, None] * two_below[:, sources]
        u *= step.scale[:, None]
        two_below = one_below
        one_below = u
        yield u


@lru_cache(maxsize=8)
def _steps(n_axes: int, degree: int) -> list[_Step]:
    """Plan the orders 1 ... degree."""
    if n_axes == 0:
        return []
    indices = monomials.graded(n_axes, degree)
    of_order = [indices[indices.sum(axis=1) == j] for j in range(degree + 1)]
    e = np.eye(n_axes, dtype=np.uint8)
    steps = []
    for order in range(1, degree + 1):
        a = of_order[order].argmax(axis=1)
        J = of_order[order] - e[a]
        lowerings = []
        for b in range(n_axes if order > 1 else 0):
            targets = np.flatnonzero(J[:, b])
            sources = monomials.find(J[targets] - e[b], of_order[order - 2])
            sqrt_J_b = np.sqrt(J[targets, b].astype(float))
            lowerings.append(_Lowering(b, targets, sources, sqrt_J_b))
        scale = of_order[order].max(axis=1).astype(float) ** -0.5
        steps.append(_Step(a, monomials.find(J, of_order[order - 1]), scale, lowerings))
    return steps
