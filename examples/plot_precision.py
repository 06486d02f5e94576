"""
The printed formula's loss of precision
=======================================

Theorems 3 and 4 of Thompson (2024) give the variance as α'Lα − (α'l)². A GP fitted to
nearly noise-free data has large weights α of both signs, and in double precision the
difference drowns in their rounding. The :doc:`method </method>` used here sums squares
instead. The judge is the same printed formula with 60 digits. The data are simulated.
"""

import matplotlib.pyplot as plt
import mpmath
import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

from sklearn_uncprop import predict_moments

rng = np.random.default_rng(0)
centres = rng.uniform(-3, 3, 40)
y = np.sin(centres) + rng.normal(0, 1e-3, 40)
gp = GaussianProcessRegressor(RBF(1.0), alpha=1e-10, optimizer=None)
gp.fit(centres[:, None], y)


def printed_variance(offsets, weights, s, exp):
    """Theorem 4, for one feature of variance s and a length scale of 1."""
    first = exp(-(offsets**2) / (2 * (1 + s))) / (1 + s) ** 0.5
    midpoints, gaps = (offsets[:, None] + offsets) / 2, offsets[:, None] - offsets
    second = exp(-(midpoints**2) / (1 + 2 * s) - gaps**2 / 4) / (1 + 2 * s) ** 0.5
    return weights @ second @ weights - (weights @ first) ** 2


mean, widths, errors = 0.5, np.logspace(-6, 0, 13), []
precise = np.vectorize(mpmath.mpf, otypes=[object])
for std in widths:
    with mpmath.workdps(60):
        arguments = precise(centres) - mean, precise(gp.alpha_), mpmath.mpf(std) ** 2
        truth = float(printed_variance(*arguments, np.vectorize(mpmath.exp)))
    printed = printed_variance(centres - mean, gp.alpha_, std**2, np.exp)
    ours = predict_moments(gp, [[mean]], X_std=std).var[0]
    errors.append([abs(printed / truth - 1), abs(ours / truth - 1)])

_, ax = plt.subplots(layout="constrained")
ax.loglog(widths, errors, "o-", label=["as printed, in float64", "predict_moments"])
ax.axhline(1, color="0.7", linestyle=":", label="no correct digit")
ax.set(
    xlabel="the input's standard deviation, in length scales",
    ylabel="relative error of the variance",
    title=f"A low-noise GP, with Σ|α| = {np.abs(gp.alpha_).sum():.0e}",
)
ax.legend()
plt.show()
