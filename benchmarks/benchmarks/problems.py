"""Simulated problems for the benchmarks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel
from sklearn.linear_model import LinearRegression

from sklearn_uncprop import UncertaintyPropagator

from .reference import reference_variance


@dataclass
class Problem:
    """A GP on standard normal features, and rows that each have their own uncertainty.

    ``ratio`` is σ/λ; each row's and feature's own lies within 20 % of it. ``inputs``
    is "gaussian" (correlated), "rank_one", "shared" (one covariance for all rows),
    "shared_normal" (the same, uncorrelated), or a distribution for independent inputs.
    """

    n_centres: int
    n_features: int
    ratio: float
    inputs: str
    n_rows: int
    noise: float = 0.1
    kink: float = 0.0  # without noise, it makes the weights huge

    @property
    def length_scale(self):
        return np.sqrt(self.n_features)

    @property
    def is_shared(self):
        return self.inputs.startswith("shared")

    @cached_property
    def model(self):
        rng = np.random.default_rng(0)
        X = rng.normal(size=(self.n_centres, self.n_features))
        direction = rng.normal(size=self.n_features) / self.length_scale
        y = np.sin(2 * X @ direction) + X[:, 0] / 2 + rng.normal(0, self.noise, len(X))
        y += self.kink * np.abs(X[:, 0])
        kernel = ConstantKernel(1.0) * RBF(self.length_scale)
        if self.noise:
            kernel += WhiteKernel(self.noise**2)
        return GaussianProcessRegressor(kernel, optimizer=None).fit(X, y)

    @cached_property
    def X(self):
        return np.random.default_rng(1).normal(size=(self.n_rows, self.n_features))

    @cached_property
    def uncertainty(self):
        """The keywords for ``predict_moments``."""
        rng, m = np.random.default_rng(2), self.n_features
        n_rows = 1 if self.is_shared else self.n_rows
        std = self.ratio * self.length_scale * rng.uniform(0.8, 1.2, (n_rows, m))
        if self.inputs == "shared_normal":
            return {"X_cov": np.diag(std[0] ** 2)}
        if self.inputs in ("normal", "uniform", "triangular"):
            return {"X_std": std, "dist": self.inputs}
        root = rng.normal(size=(n_rows, m, 1 if self.inputs == "rank_one" else 2 * m))
        root *= (std / np.linalg.norm(root, axis=2))[:, :, None]
        cov = root @ root.transpose(0, 2, 1)
        return {"X_cov": cov[0] if self.is_shared else cov}

    def first_rows(self, count):
        """Return X and the keywords for only some rows."""
        keywords = {
            name: value if self.is_shared or name == "dist" else value[:count]
            for name, value in self.uncertainty.items()
        }
        return self.X[:count], keywords

    @property
    def dist(self):
        return self.uncertainty.get("dist", "normal")

    @property
    def covariances(self):
        """One matrix for each row, however the uncertainty is given."""
        m, std = self.n_features, self.uncertainty.get("X_std")
        cov = (
            self.uncertainty["X_cov"] if std is None else std[:, None] ** 2 * np.eye(m)
        )
        return np.broadcast_to(cov, (self.n_rows, m, m))

    def reference_variances(self, n_rows):
        gp, scale = self.model, self.length_scale
        variances = [
            reference_variance(
                (gp.X_train_ - mean) / scale, gp.alpha_, cov / scale**2, self.dist
            )
            for mean, cov in zip(self.X[:n_rows], self.covariances)
        ]
        return np.array(variances)


def exact(problem, rtol=None):
    """Return the call to be measured, with everything else prepared."""
    model = UncertaintyPropagator(problem.model, rtol=rtol)
    X, uncertainty = problem.X, problem.uncertainty
    return lambda: model.predict_moments(X, **uncertainty)


def linear_problem(n_features):
    """The paper's linear model: the mean of inputs with covariance 0.1 · 2^−|i−j|."""
    model = LinearRegression().fit(np.eye(2, n_features), [0, 1])
    model.coef_, model.intercept_ = np.full(n_features, 1 / n_features), 0.0
    lags = np.abs(np.subtract.outer(*[np.arange(n_features, dtype=np.float64)] * 2))
    cov = np.where(lags < 200, 0.1 * np.exp2(-np.minimum(lags, 200)), 0)
    return model, np.full((1, n_features), 0.5), cov
