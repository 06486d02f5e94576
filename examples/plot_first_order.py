"""
Exact, first-order and sampled uncertainty
==========================================

First-order propagation multiplies the input's uncertainty by the model's slope. At a
peak the slope is zero, so it reports no uncertainty at all. The data are simulated
from the one-feature function of Thompson (2024).
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

from sklearn_uncprop import MonteCarloPropagator, UncertaintyPropagator

rng = np.random.default_rng(0)
x = rng.uniform(-5, 5, 200)
y = 2 * (x / 10 + np.sin(0.4 * x) + np.sin(1.3 * x)) + rng.normal(size=200)
gp = GaussianProcessRegressor(ConstantKernel() * RBF() + WhiteKernel())
gp.fit(x[:, None], y)

grid, std = np.linspace(-4, 4, 321)[:, None], 0.5
budget = UncertaintyPropagator(gp).predict_budget(grid, X_std=std)
sampler = MonteCarloPropagator(gp, n_samples=4096, random_state=0)
sampled = sampler.predict_moments(grid[::10], X_std=std)

_, (top, bottom) = plt.subplots(2, sharex=True, figsize=(7, 6), layout="constrained")
top.plot(x, y, ".", color="0.8", label="simulated data")
top.plot(grid, budget.mean, label="exact")
top.plot(grid, gp.predict(grid), "--", label="first order: predict")
top.plot(grid[::10], sampled.mean, "k.", label="sampled")
top.set(ylabel="mean", title=f"A normal input with standard deviation {std}")
top.legend()

bottom.plot(grid, np.sqrt(budget.var))
bottom.plot(grid, np.sqrt(budget.contribution), "--")
bottom.plot(grid[::10], sampled.std, "k.")
bottom.set(xlabel="input", ylabel="standard uncertainty", xlim=(-4, 4))
plt.show()
