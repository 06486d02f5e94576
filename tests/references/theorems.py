"""The paper's Theorems 3 to 7 as printed, in ball arithmetic.

Every number carries a rigorous error bound, and the precision is raised until the
variance has 13 good digits.
"""

import numpy as np
from flint import arb, arb_mat, ctx

from references.store import Stored


@Stored
def rbf_moments(centres, weights, length_scale, mean, *, cov=None, std=None, dist=None):
    """Return the mean and variance of Σ weights_i exp(−‖(x − c_i) / λ‖² / 2)."""
    centres = np.asarray(centres, dtype=float)
    length_scale = np.broadcast_to(length_scale, centres.shape[1])
    for bits in (400, 1600, 6400):
        with ctx.workprec(bits):
            scale = _balls(length_scale)
            offsets = (_balls(centres) - _balls(mean)) / scale
            if cov is not None:
                first, second = _gaussian(offsets, _balls(cov) / np.outer(scale, scale))
            else:
                widths = _balls(np.broadcast_to(std, len(scale))) / scale
                first, second = _independent(offsets, widths, dist)
            alpha = _balls(weights)
            expectation = alpha @ first
            variance = alpha @ second @ alpha - expectation * expectation
            if variance.rad() <= 1e-13 * abs(variance.mid()) + 1e-320:
                return float(expectation), float(variance)
    raise ArithmeticError("The reference did not converge.")


def _balls(values):
    return np.vectorize(lambda x: arb(float(x)), otypes=[object])(values)


def _elementwise(function, values):
    return np.frompyfunc(function, 1, 1)(values)


def _gaussian(offsets, cov):
    """Theorem 4, with Λ = I."""
    identity = _balls(np.eye(len(cov)))

    def gram(matrix):
        left = arb_mat(offsets.tolist())
        product = left * arb_mat(matrix.tolist()).inv() * left.transpose()
        return np.array(product.tolist())

    def root_determinant(matrix):
        return arb_mat(matrix.tolist()).det().sqrt()

    first = _elementwise(arb.exp, -np.diag(gram(identity + cov)) / 2)
    near, plain = gram(identity / 2 + cov), gram(identity)
    midpoints = (np.add.outer(np.diag(near), np.diag(near)) + 2 * near) / 4
    gaps = (np.add.outer(np.diag(plain), np.diag(plain)) - 2 * plain) / 2
    second = _elementwise(arb.exp, -(midpoints + gaps) / 2)
    return (
        first / root_determinant(cov + identity),
        second / root_determinant(2 * cov + identity),
    )


def _independent(offsets, widths, dist):
    """Theorem 5, with the factors of Theorems 4, 6 and 7."""
    n = len(offsets)
    upper = np.triu_indices(n)
    first, triangle = _balls(np.ones(n)), _balls(np.ones(len(upper[0])))
    names = [dist] * len(widths) if isinstance(dist, str) else dist
    for d, width, name in zip(offsets.T, widths, names):
        smooth = _SMOOTHED["normal" if width == 0 else name]
        first *= [smooth(x, arb(1), width) for x in d]
        narrow = 1 / arb(2).sqrt()
        triangle *= [
            (-(x - y) * (x - y) / 4).exp() * smooth((x + y) / 2, narrow, width)
            for x, y in zip(d[upper[0]], d[upper[1]])
        ]
    second = np.empty((n, n), dtype=object)
    second[upper] = second.T[upper] = triangle
    return first, second


def _cdf(x):
    return (-x / arb(2).sqrt()).erfc() / 2


def _normal(x, scale, std):
    total = scale * scale + std * std
    return scale / total.sqrt() * (-x * x / (2 * total)).exp()


def _uniform(x, scale, std):
    b, x = std * arb(3).sqrt(), abs(x)
    mass = _cdf((b - x) / scale) - _cdf((-b - x) / scale)
    return scale * (2 * arb.pi()).sqrt() / (2 * b) * mass


def _triangular(x, scale, std):
    b, x = std * arb(6).sqrt(), abs(x)

    def ramp(t):
        u = (t - x) / scale
        return (-u * u / 2).exp() + (2 * arb.pi()).sqrt() * u * _cdf(u)

    return scale * scale / (b * b) * (ramp(-b) + ramp(b) - 2 * ramp(arb(0)))


_SMOOTHED = {"normal": _normal, "uniform": _uniform, "triangular": _triangular}
