"""Simulated problems for the benchmarks, and a way to time them."""

import os
import time
import tracemalloc
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

#: CI runs every benchmark once, at small sizes.
IS_QUICK = bool(os.environ.get("UNCPROP_BENCH_QUICK"))


def sizes(*values):
    """Return the sizes to run: only the first in a quick pass."""
    return list(values[:1] if IS_QUICK else values)


def seconds(function, budget=1.0):
    """Return the shortest time of repeated calls, after one to warm up."""
    start = time.perf_counter()
    function()
    times = [time.perf_counter() - start]
    deadline = time.perf_counter() + (0 if IS_QUICK else budget)
    while len(times) < 2 or time.perf_counter() < deadline:
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_megabytes(function):
    """Return the most memory that a call allocates at once, its result included."""
    tracemalloc.start()
    function()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


@dataclass
class Problem:
    """A GP on standard normal features, and rows that each have their own uncertainty.

    ``ratio`` is σ/λ; each row's and feature's own lies within 20 % of it. ``inputs``
    is "gaussian", "rank_one", "shared" (one covariance), "uniform" or "triangular".
    """

    n_centres: int
    n_features: int
    ratio: float
    inputs: str
    n_rows: int

    @property
    def length_scale(self):
        return np.sqrt(self.n_features)

    @cached_property
    def model(self):
        rng = np.random.default_rng(0)
        X = rng.normal(size=(self.n_centres, self.n_features))
        direction = rng.normal(size=self.n_features) / self.length_scale
        y = np.sin(2 * X @ direction) + X[:, 0] / 2 + rng.normal(0, 0.1, len(X))
        kernel = ConstantKernel(1.0) * RBF(self.length_scale) + WhiteKernel(0.01)
        return GaussianProcessRegressor(kernel, optimizer=None).fit(X, y)

    @cached_property
    def X(self):
        return np.random.default_rng(1).normal(size=(self.n_rows, self.n_features))

    @cached_property
    def uncertainty(self):
        """The keywords for ``predict_moments``."""
        rng, m = np.random.default_rng(2), self.n_features
        n_rows = 1 if self.inputs == "shared" else self.n_rows
        std = self.ratio * self.length_scale * rng.uniform(0.8, 1.2, (n_rows, m))
        if self.inputs in ("uniform", "triangular"):
            return {"X_std": std, "dist": self.inputs}
        root = rng.normal(size=(n_rows, m, 1 if self.inputs == "rank_one" else 2 * m))
        root *= (std / np.linalg.norm(root, axis=2))[:, :, None]
        cov = root @ root.transpose(0, 2, 1)
        return {"X_cov": cov[0] if self.inputs == "shared" else cov}
