"""RBF models with known moments: random ones, and GPs from tame to extreme."""

import warnings
from functools import cache
from typing import NamedTuple

import numpy as np
from references.theorems import rbf_moments
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

from sklearn_uncprop import RBFExpansion

KINDS = ["correlated", "normal", "uniform", "triangular"]


def describe(kind, std, rng):
    """Return the keywords for the propagator and for the reference."""
    if kind != "correlated":
        return {"X_std": std, "dist": kind}, {"std": std, "dist": kind}
    root = std[:, None] * rng.normal(size=(len(std), len(std))) / len(std) ** 0.5
    return {"X_cov": root @ root.T}, {"cov": root @ root.T}


def random_expansion(seed, kind, decades, extent):
    """Return a model, a mean, the keywords of its uncertainty, and the true moments."""
    rng, size = np.random.default_rng(seed), len(decades)
    scale = 10 ** rng.uniform(-5, 5, size)
    centres = scale * (extent * rng.normal(size=(12, size)) + 100)
    weights, mean = rng.normal(size=12), centres[0] + scale * rng.normal(size=size)
    ours, theirs = describe(kind, scale * 10.0 ** np.array(decades), rng)
    model = RBFExpansion(centres, weights, length_scale=scale)
    return model, mean, ours, rbf_moments(centres, weights, scale, mean, **theirs)


def borehole(X):
    """Water flow through a borehole (Harper and Gupta, 1983), on [-1, 1]^8."""
    lower = np.array([0.05, 100, 63070, 990, 63.1, 700, 1120, 9855])
    upper = np.array([0.15, 50000, 115600, 1110, 116, 820, 1680, 12045])
    rw, r, tu, hu, tl, hl, length, kw = (lower + (X + 1) / 2 * (upper - lower)).T
    log = np.log(r / rw)
    resistance = 1 + 2 * length * tu / (log * rw**2 * kw) + tu / tl
    return 2 * np.pi * tu * (hu - hl) / (log * resistance)


#: name: (features, centres, function, noise)
RECIPES = {
    "noisy_1": (1, 40, lambda X: np.sin(3 * X[:, 0]), 0.1),
    "noisy_3": (3, 30, lambda X: np.sin(2 * X[:, 0]) * X[:, 1] + X[:, 2] ** 2, 0.05),
    "noisy_30": (30, 16, lambda X: np.sin(X @ np.linspace(0.1, 0.3, 30)), 0.05),
    "noise_free_1": (1, 30, lambda X: np.exp(X[:, 0]), 0),
    "noise_free_2": (2, 50, lambda X: np.sin(2 * X[:, 0]) * X[:, 1], 0),
    "near_linear_3": (3, 30, lambda X: X @ [1, 2, 3] + 0.01 * X[:, 0] ** 2, 0),
    "borehole_8": (8, 60, borehole, 0),
}


class Surrogate(NamedTuple):
    model: GaussianProcessRegressor
    factor: float
    length_scale: np.ndarray
    #: Σ|α| over the spread of y.
    amplification: float

    def reference(self, mean, **uncertainty):
        gp = self.model
        first, variance = rbf_moments(
            gp.X_train_, gp.alpha_, self.length_scale, mean, **uncertainty
        )
        return self.factor * first, self.factor**2 * variance


@cache
def surrogate(name):
    n_features, n_centres, function, noise = RECIPES[name]
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (n_centres, n_features))
    y = function(X) + rng.normal(0, noise, n_centres)
    kernel = ConstantKernel() * RBF(np.ones(n_features))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = GaussianProcessRegressor(kernel + WhiteKernel() if noise else kernel)
        model.fit(X, y / y.std())
    product = model.kernel_.k1 if noise else model.kernel_
    factor, scale = product.k1.constant_value, product.k2.length_scale
    amplification = factor * np.abs(model.alpha_).sum()
    return Surrogate(model, factor, scale * np.ones(n_features), amplification)
