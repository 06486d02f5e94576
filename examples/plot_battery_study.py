"""
Battery health from impedance spectra
=====================================

This follows the case study of Thompson (2024). An equivalent circuit is fitted to
each cell's impedance spectrum, and two of its values, a resistance and a capacitance,
predict the state of health. The cell's temperature is known only within a range 1 K
wide. How uncertain does that make the prediction?

Without arguments, as on this page, the spectra are **simulated**. For measured ones::

    python examples/plot_battery_study.py spectra.csv --figures figures/

The table is a CSV file with a header, and a line for each cell, charge, temperature
and frequency. Other columns are ignored. :doc:`/validation` has results on real data.

==================================  ===================================================
``cell``                            a name or number; at least 8 cells
``soh_pct``                         state of health in per cent, one value for each cell
``soc_pct``                         state of charge in per cent; see ``--charges``
``temperature_c``                   25, and at least one other
``frequency_hz``                    the same frequencies at each temperature
``z_real_ohm``, ``z_imag_ohm``      impedance; a positive imaginary part is inductive
==================================  ===================================================
"""

# %%
# From spectra to two features and their covariance
# -------------------------------------------------
# The circuit is in :download:`battery_circuit.py </../examples/battery_circuit.py>`,
# and the table in :download:`battery_spectra.py </../examples/battery_spectra.py>`.
# One cause moves both features, so their covariance has nearly rank one.
import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from battery_circuit import FEATURES, circuit_features
from battery_spectra import read_spectra, simulate_spectra
from sklearn.compose import make_column_transformer
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel
from sklearn.linear_model import LinearRegression
from sklearn.metrics import root_mean_squared_error as rmse
from sklearn.model_selection import GroupShuffleSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from sklearn_uncprop import (
    BudgetDisplay,
    MonteCarloPropagator,
    UncertaintyPropagator,
    predict_moments,
)

parser = argparse.ArgumentParser(description="Battery health from impedance spectra.")
parser.add_argument("table", nargs="?", help="a CSV file; without it, simulated data")
parser.add_argument("--charges", nargs="+", type=float, default=[50, 70])
parser.add_argument("--figures", type=Path, help="save the figures in this directory")
options = parser.parse_args()
source = "measured" if options.table else "simulated"

try:
    spectra = read_spectra(options.table) if options.table else simulate_spectra()
    spectra = spectra[spectra["soc_pct"].isin(options.charges)]
    if spectra["cell"].nunique() < 8:
        raise ValueError(f"The study needs 8 cells with a charge in {options.charges}.")
    table, X_cov = circuit_features(spectra)
except (OSError, ValueError) as error:
    parser.exit(1, f"{options.table}: {error}\n")
X, y = table[FEATURES], table["health"]
print(f"{len(table)} {source} spectra of {table['cell'].nunique()} cells")

# %%
# Two models
# ----------
# The quadratic model has each feature and its square. Spectra of one cell resemble
# each other, so a quarter of the *cells* are held out.
split = GroupShuffleSplit(n_splits=1, test_size=0.25, random_state=0)
train, test = next(split.split(X, groups=table["cell"]))
X_test, y_test, cov_test = X.iloc[test], y.iloc[test], X_cov[test]

square = PolynomialFeatures(2, include_bias=False)
squares = make_column_transformer((square, [0]), (square, [1]))
kernel = ConstantKernel() * RBF() + WhiteKernel(0.1)
models = {
    "quadratic": make_pipeline(StandardScaler(), squares, LinearRegression()),
    "GP": make_pipeline(
        StandardScaler(), GaussianProcessRegressor(kernel, normalize_y=True)
    ),
}
for model in models.values():
    model.fit(X.iloc[train], y.iloc[train])

# %%
# Exact moments
# -------------
# The bars show what the temperature alone contributes. The scatter about the diagonal
# is the model's own error, which they do not include.
predictions, axes = plt.subplots(
    1, 2, figsize=(9, 4), sharey=True, layout="constrained"
)
for ax, (name, model) in zip(axes, models.items()):
    result = predict_moments(model, X_test, cov_test)
    print(
        f"{name}: RMSE {rmse(y_test, result.mean):.2f} points on {len(test)} spectra, "
        f"standard uncertainty {result.std.min():.2f} to {result.std.max():.2f}"
    )
    ax.axline((90, 90), slope=1, color="0.7")
    ax.errorbar(y_test, result.mean, 2 * result.std, fmt="o", markersize=4, capsize=3)
    ax.set(title=f"{name}, {source} spectra", xlabel="recorded health (%)")
axes[0].set_ylabel("predicted health (%) ± 2u")

# %%
# The models' surfaces
# --------------------
surfaces, axes = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
grid = np.meshgrid(*np.linspace(0.97 * X.min(), 1.03 * X.max(), 80).T)
points = pd.DataFrame(dict(zip(FEATURES, map(np.ravel, grid))))
levels = np.arange(np.floor(y.min()) - 4, y.max() + 6, 2)
for ax, (name, model) in zip(axes, models.items()):
    health = model.predict(points).reshape(grid[0].shape)
    contours = ax.contourf(*grid, health, levels, extend="both")
    ax.scatter(*X.to_numpy().T, c=y, norm=contours.norm, edgecolors="white")
    ax.set(title=f"{name}, {source} spectra", xlabel="Rct2 (mΩ)")
axes[0].set_ylabel("Cdl2 (F)")
_ = surfaces.colorbar(contours, ax=axes, label="health (%)")

# %%
# A budget
# --------
# As the features are correlated, the budget has a line for that, and no Sobol indices.
budget = UncertaintyPropagator(models["GP"]).predict_budget(X_test[:1], cov_test[:1])
print(budget)
display = BudgetDisplay(budget).plot()

# %%
# The check against sampling
# --------------------------
# These are the paper's two validation tables: the RMSE between exact and sampled
# moments over the test set. For the second, the features keep their variances but are
# made independent. Each spectrum gets draws of its own. The errors should fall about
# as 1/√draws, which is a slope of −0.5.
std_test = np.sqrt(np.diagonal(cov_test, axis1=1, axis2=2))
checks = {
    "quadratic, Gaussian": (models["quadratic"], "X_cov", cov_test, "normal"),
    "GP, Gaussian": (models["GP"], "X_cov", cov_test, "normal"),
    "GP, uniform": (models["GP"], "X_std", std_test, "uniform"),
    "GP, triangular": (models["GP"], "X_std", std_test, "triangular"),
}
draws = 10 ** np.arange(3, 7 if options.table else 6)  # fewer keep this page quick
rng, errors = np.random.default_rng(0), {}
for name, (model, argument, spread, dist) in checks.items():
    exact = predict_moments(model, X_test, dist=dist, **{argument: spread})
    for count in draws:
        sampler = MonteCarloPropagator(
            model, n_samples=count, sampler="random", random_state=rng
        )
        rows = [
            sampler.predict_moments(X_test.iloc[[i]], dist=dist, **{argument: own})
            for i, own in enumerate(spread)
        ]
        for moment in ("mean", "var"):
            sampled = [getattr(row, moment)[0] for row in rows]
            error = rmse(getattr(exact, moment), sampled)
            errors.setdefault(f"{name}: {moment}", []).append(error)

report = pd.DataFrame(errors, index=draws).T
slopes = np.polyfit(np.log(draws), np.log(report.T), 1)[0]
print(report.map("{:.1e}".format).assign(slope=slopes.round(2)).to_string())

if options.figures:
    options.figures.mkdir(parents=True, exist_ok=True)
    predictions.savefig(options.figures / "predictions.png")
    surfaces.savefig(options.figures / "surfaces.png")
    display.figure_.savefig(options.figures / "budget.png")
else:
    plt.show()
