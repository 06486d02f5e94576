"""
Coverage as the inputs get noisier
==================================

A model is fitted to precise measurements, and then used on worse ones. An interval of a
fixed width, taken from held-out residuals, covers ever less. One that adds each row's
propagated error to the model's own keeps covering. The data are **simulated**.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.svm import SVR

from sklearn_uncprop import UncertaintyPropagator, ValidatedRegressor

rng = np.random.default_rng(0)


def simulated(n_rows, noise):
    true = rng.normal(size=(n_rows, 2))
    y = np.sin(true[:, 0]) + 0.7 * true[:, 1] + 0.2 * rng.normal(size=n_rows)
    return rng.normal(true, noise), y


validated = ValidatedRegressor(SVR()).fit(*simulated(500, 0.05), X_std=0.05)
model = UncertaintyPropagator(validated)
fixed_width = np.quantile(np.abs(validated.residuals_), 0.95)

noises = np.linspace(0.02, 0.5, 9)
covered = {"inputs and model": [], "a fixed width": [], "inputs alone": []}
for noise in noises:
    X, y = simulated(1000, noise)
    covered["a fixed width"].append(
        np.mean(np.abs(y - model.predict(X)) <= fixed_width)
    )
    for name, with_model in ("inputs and model", True), ("inputs alone", False):
        rows = model.propagate(X, X_std=noise, model_uncertainty=with_model)
        lower, upper = rows.interval(0.95, assume="normal")
        covered[name].append(np.mean((lower <= y) & (y <= upper)))

_, ax = plt.subplots(figsize=(6, 4), layout="constrained")
ax.axhline(95, color="0.7", linestyle="--")
for name, shares in covered.items():
    ax.plot(noises, 100 * np.array(shares), "o-", label=name)
ax.set(
    xlabel="standard uncertainty of the inputs",
    ylabel="true values inside the 95 % interval (%)",
    ylim=(0, 100),
)
ax.legend(loc="lower right")
plt.show()
