"""Distribution functions of sums of independent errors, without Fourier series."""

import itertools
import math
from fractions import Fraction

import numpy as np
from scipy import integrate, optimize


def uniform_cdf(half_widths, y):
    """The volume of a box below a plane, by inclusion and exclusion, in fractions."""
    widths = [Fraction(abs(float(a))) for a in half_widths if a]
    total = Fraction(0)
    for signs in itertools.product([1, -1], repeat=len(widths)):
        corner = Fraction(float(y)) + sum(s * a for s, a in zip(signs, widths))
        total += math.prod(signs) * max(corner, 0) ** len(widths)
    return float(total / math.factorial(len(widths)) / math.prod(2 * a for a in widths))


def pair_cdf(first, a, second, b, y):
    """P(a z1 + b z2 ≤ y), by quadrature over the probability of z1."""

    def given(u):
        z1 = (first.ppf(u) - mean1) / std1
        x2 = mean2 + std2 * (y - a * z1) / b
        return second.cdf(x2) if b > 0 else second.sf(x2)

    mean1, std1, mean2, std2 = first.mean(), first.std(), second.mean(), second.std()
    corners = (np.r_[second.support(), mean2] - mean2) / std2
    breaks = np.unique(
        np.r_[0, 0.5, 1, first.cdf(mean1 + std1 * (y - b * corners) / a)]
    )
    # Tanh-sinh nodes, which do not mind poles at the ends of a piece.
    t = np.linspace(-3, 3, 601)
    nodes = (1 + np.tanh(np.pi / 2 * np.sinh(t))) / 2
    weights = np.pi / 4 * np.cosh(t) / np.cosh(np.pi / 2 * np.sinh(t)) ** 2
    return sum(
        (stop - start)
        * integrate.trapezoid(weights * given(start + (stop - start) * nodes), t)
        for start, stop in itertools.pairwise(breaks)
    )


def quantile(cdf, level, reach):
    return optimize.brentq(lambda y: cdf(y) - level, -reach, reach, xtol=1e-13 * reach)
