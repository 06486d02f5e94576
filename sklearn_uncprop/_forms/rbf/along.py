"""An expansion's series along some axes only, with the others averaged out.

Rows are compared through these coefficients, so the axes must not be rotated.

If every axis moves one feature, the series in the features has them already. An axis
with the share r_e of its feature's standard deviation takes, at order j, the feature's
coefficient times r_e^j; several on one feature, also √(multinomial coefficient).

Otherwise let the normal axes move the argument by B z, G = (I + B'B)⁻¹, v_i = G B'd_i
and M = G B'B. Then c_J = Σ_i α_i l_i u_J(i), with Hermite's recurrence in several axes,

    √(J_a + 1) u_{J + e_a} = v_a u_J − Σ_b M_ab √J_b u_{J − e_b},

and the axes of other shapes are conditioned on.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from ..._inputs import Axes, CauseAxes, Uncertainty
from ..._inputs.uncertainty import rows_of
from ..._marginals import NORMAL, Marginal
from ..._typing import Array
from .. import monomials
from ..query import blocks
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
    moves, normal = axes.through(slope), np.array([m.is_normal for m in axes.marginals])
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
    on, orders = axes.feature[wanted], monomials.graded(int(wanted.sum()), degree)
    highest = [
        (degree if m.is_normal else min(degree, len(m.recurrence[1]))) * (i in on)
        for i, m in enumerate(features.marginals)
    ]
    terms = products(tuple(highest), degree, placed.n_outputs)
    frame = Frame(placed.expansion, placed.points, *principal)
    c = coefficients(frame, features.marginals, terms, _to_rounding)

    totals = orders @ np.eye(len(highest), dtype=np.uint8)[on]  # (J, u)
    places = monomials.find(totals, terms.indices)
    logs = special.gammaln(totals + 1.0).sum(axis=1) - special.gammaln(
        orders + 1.0
    ).sum(1)
    std = features.std[:, on]
    shares = axes.factor[:, on, np.flatnonzero(wanted)] / np.where(std > 0, std, 1)
    scales = monomials.evaluate_graded(shares, degree) * (
        np.exp(logs / 2) * (places >= 0)
    )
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
    """Return c for any axes. The error, like ``accuracy``, is a share of ‖f‖²."""
    normal = np.array([marginal.is_normal for marginal in axes.marginals])
    others = [m for m in axes.marginals if not m.is_normal]
    rule = Rule.of(others, placed.widths(axes)[~normal], accuracy, placed.source)
    nodes, moves = rule.nodes, axes.through(placed.scaled_slope)

    # Each J is a J in the normal axes, with an order in each of the others.
    orders = np.zeros(
        (monomials.count(int(wanted.sum()), degree), len(wanted)), np.uint8
    )
    orders[:, wanted] = monomials.graded(int(wanted.sum()), degree)
    inner = monomials.graded(int((wanted & normal).sum()), degree)
    places = monomials.find(orders[:, wanted & normal], inner)
    exists = (orders[:, ~normal] < rule.counts).all(axis=1)
    index: Any = (..., places, *(orders[:, ~normal].T * exists))

    n_rows, k = placed.n_rows, placed.n_outputs
    found = np.empty((n_rows, k, len(orders)))
    for rows in blocks(n_rows, 16 * _BLOCK / (len(nodes) * len(inner) * k)):
        own, count = rows_of(moves, rows), rows.stop - rows.start
        shifts = np.broadcast_to(
            nodes @ own[:, ~normal], (count, len(nodes), own.shape[2])
        )
        c = _hermite_sums(
            placed[np.arange(n_rows)[rows].repeat(len(nodes))],
            shifts.reshape(-1, own.shape[2]),
            own[:, normal].repeat(len(nodes) if len(own) > 1 else 1, axis=0),
            wanted[normal],
            degree,
        )
        c = rule.project(np.moveaxis(c.reshape(count, len(nodes), k, -1), 1, -1))
        found[rows] = c[index] * exists
    return found, rule.error


def _hermite_sums(
    placed: PlacedExpansion, shifts: Array, moves: Array, wanted: Array, degree: int
) -> Array:
    """``shifts``, (N, p), add to the points; ``moves`` is B', (N or 1, r, p)."""
    gram = moves @ moves.transpose(0, 2, 1)
    G = np.linalg.inv(np.eye(len(wanted)) + gram)
    log_det, M = np.linalg.slogdet(G)[1], (G @ gram)[:, wanted][:, :, wanted]
    steps = _steps(int(wanted.sum()), degree)
    alpha, (n_rows, p) = placed.expansion.weights, shifts.shape
    widest = max([p, *(len(step[0]) for step in steps)])
    c = np.zeros((n_rows, monomials.count(int(wanted.sum()), degree), alpha.shape[1]))
    for centres in blocks(len(alpha), max(16, _BLOCK / widest)):
        for rows in blocks(n_rows, _BLOCK / (widest * (centres.stop - centres.start))):
            d = (
                placed.expansion.centres[centres].T - placed.points[rows, :, None]
            )  # (N, p, n)
            d = d / placed.expansion.length_scale[:, None] - shifts[rows, :, None]
            t = rows_of(moves, rows) @ d
            v = rows_of(G, rows) @ t
            exponent = np.sum(d * d, axis=1) - np.sum(t * v, axis=1)
            u = np.exp((rows_of(log_det, rows)[:, None] - exponent) / 2)[:, None]
            v, before, sums = v[:, wanted], u, [u @ alpha[centres]]
            for a, parent, scale, lowered in steps:
                new = v[:, a] * u[:, parent]
                for at, b, grandparent, root in lowered:
                    coupling = rows_of(M, rows)[:, a[at], b] * root
                    new[:, at] -= coupling[:, :, None] * before[:, grandparent]
                new *= scale[:, None]
                before, u = u, new
                sums.append(u @ alpha[centres])
            c[rows] += np.concatenate(sums, axis=1)
    return c.transpose(0, 2, 1)


_Lowered = tuple[Array, int, Array, Array]


@lru_cache(maxsize=8)
def _steps(r: int, degree: int) -> list[tuple[Array, Array, Array, list[_Lowered]]]:
    """For each order's J + e_a: a, J's place, 1 / √(J_a + 1), and the J − e_b."""
    orders, unit, steps = monomials.graded(r, degree), np.eye(r, dtype=np.uint8), []
    levels = [orders[orders.sum(axis=1) == j] for j in range(degree + 1)]
    for j in range(1, degree + 1 if r else 0):
        a = levels[j].argmax(axis=1)
        J, lowered = levels[j] - unit[a], []
        for b in range(r if j > 1 else 0):
            at = np.flatnonzero(J[:, b])
            places = monomials.find(J[at] - unit[b], levels[j - 2])
            lowered.append((at, b, places, np.sqrt(J[at, b] * 1.0)))
        scale = levels[j].max(axis=1).astype(float) ** -0.5
        steps.append((a, monomials.find(J, levels[j - 1]), scale, lowered))
    return steps
