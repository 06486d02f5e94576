"""
Battery health from impedance spectra
=====================================

This follows the case study of Thompson (2024). An equivalent circuit is fitted to
each cell's impedance spectrum, and two of its values, a resistance and a capacitance,
predict the state of health. The cell's temperature is known only within a range 1 K
wide. How uncertain is the prediction, and how much of that is due to the temperature?

The spectra on this page are **simulated**. The last section says how to use your own.
"""

# %%
# One cause moves both features
# -----------------------------
# Warming a cell changes its resistance and its capacitance together, by amounts that
# :download:`the circuit fit </../examples/battery_circuit.py>` finds for each spectrum.
# So the error is a single uniform number, ±0.5 K, times those two sensitivities.
from battery_command_line import options_and_features

from sklearn_uncprop import Effect

options, table, per_kelvin = options_and_features()
X, y = table[["Rct2", "Cdl2"]], table["health"]
cells = table["cell"]
source = "measured" if options.table else "simulated"
print(f"{len(table)} {source} spectra of {cells.nunique()} cells")
print(X.join(per_kelvin.add_suffix(" per K")).head(3).round(3))


def temperature(rows):
    sensitivity = per_kelvin.loc[rows.index]
    return [Effect("temperature", half_width=0.5, sensitivity=sensitivity)]


# %%
# Two models
# ----------
# The quadratic model has each feature and its square. Spectra of one cell resemble
# each other, so a quarter of the *cells* are held out. For the same reason, each model
# learns its own error with the cells as groups.
from sklearn.compose import make_column_transformer
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GroupShuffleSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from sklearn_uncprop import ValidatedRegressor

split = GroupShuffleSplit(n_splits=1, test_size=0.25, random_state=0)
train, test = next(split.split(X, groups=cells))
X_test, y_test = X.iloc[test], y.iloc[test]

square = PolynomialFeatures(2, include_bias=False)
squares = make_column_transformer((square, [0]), (square, [1]))
kernel = ConstantKernel() * RBF() + WhiteKernel(0.1)
models = {
    "quadratic": make_pipeline(StandardScaler(), squares, LinearRegression()),
    "GP": make_pipeline(
        StandardScaler(), GaussianProcessRegressor(kernel, normalize_y=True)
    ),
}
X_train, y_train = X.iloc[train], y.iloc[train]
for name, model in models.items():
    validated = ValidatedRegressor(model, groups="cell")
    models[name] = validated.fit(
        X_train.assign(cell=cells), y_train, effects=temperature(X_train)
    )

# %%
# The whole uncertainty
# ---------------------
# The thick bars are what the temperature alone contributes. The thin ones add the
# model's own error, and it is those that should reach the diagonal.
import matplotlib.pyplot as plt
from sklearn.metrics import root_mean_squared_error as rmse

from sklearn_uncprop import UncertaintyPropagator, predict_moments

predictions, axes = plt.subplots(
    1, 2, figsize=(9, 4), sharey=True, layout="constrained"
)
for ax, (name, model) in zip(axes, models.items()):
    rows = UncertaintyPropagator(model).propagate(
        X_test, effects=temperature(X_test), model_uncertainty=True
    )
    result = rows.moments()
    lower, upper = rows.interval(0.95, assume="normal")
    print(
        f"{name}: RMSE {rmse(y_test, result.mean):.2f} points on {len(test)} spectra, "
        f"standard uncertainty {result.std.min():.2f} to {result.std.max():.2f} from "
        f"the temperature\n  and {result.total_var.mean() ** 0.5:.2f} in all; "
        f"{y_test.between(lower, upper).sum()} lie in their 95 % interval"
    )
    ax.axline((90, 90), slope=1, color="0.7")
    ax.vlines(y_test, lower, upper, linewidth=1)
    ax.errorbar(y_test, result.mean, 2 * result.std, fmt="o", markersize=4, linewidth=3)
    ax.set(title=f"{name}, {source} spectra", xlabel="recorded health (%)")
axes[0].set_ylabel("predicted health (%), with its 95 % interval")

# %%
# The models' surfaces
# --------------------
import numpy as np
import pandas as pd

surfaces, axes = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
grid = np.meshgrid(*np.linspace(0.97 * X.min(), 1.03 * X.max(), 80).T)
points = pd.DataFrame(dict(zip(X.columns, map(np.ravel, grid))))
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
# The two features move together. Listed by input, their contributions and their
# correlation are three lines for one cause. By effect, the temperature is one line,
# beside the two of the model.
from sklearn_uncprop import BudgetDisplay

first = X_test[:1]
model = UncertaintyPropagator(models["GP"])
prediction = model.propagate(first, effects=temperature(first), model_uncertainty=True)
budget = prediction.budget(by="effect")
print(prediction.budget(), budget, sep="\n\n")
display = BudgetDisplay(budget).plot()

# %%
# The check against sampling
# --------------------------
# After the paper's validation tables, this is the RMSE between exact and sampled
# moments over the test set. In the last two cases the features keep their variances,
# but are made independent. Each spectrum gets draws of its own. The errors should fall
# about as 1/√draws, which is a slope of −0.5.
from sklearn_uncprop import MonteCarloPropagator


def independent(dist):
    std = per_kelvin.abs() * 0.5 / np.sqrt(3)
    return lambda rows: [Effect("each", std=std.loc[rows.index], dist=dist)]


checks = {
    "quadratic, temperature": (models["quadratic"], temperature),
    "GP, temperature": (models["GP"], temperature),
    "GP, uniform": (models["GP"], independent("uniform")),
    "GP, triangular": (models["GP"], independent("triangular")),
}
draws = 10 ** np.arange(3, 7 if options.table else 6)  # fewer keep this page quick
rng, errors = np.random.default_rng(0), {}
for name, (model, effects) in checks.items():
    exact = predict_moments(model, X_test, effects=effects(X_test))
    for count in draws:
        sampler = MonteCarloPropagator(
            model, n_samples=count, sampler="random", random_state=rng
        )
        rows = [
            sampler.predict_moments(row, effects=effects(row))
            for row in (X_test[i : i + 1] for i in range(len(X_test)))
        ]
        for moment in ("mean", "var"):
            sampled = [getattr(row, moment)[0] for row in rows]
            error = rmse(getattr(exact, moment), sampled)
            errors.setdefault(f"{name}: {moment}", []).append(error)

report = pd.DataFrame(errors, index=draws).T
slopes = np.polyfit(np.log(draws), np.log(report.T), 1)[0]
print(report.map("{:.1e}".format).assign(slope=slopes.round(2)).to_string())

# %%
# With your own spectra
# ---------------------
# Run this script beside the other ``battery_*.py`` files of ``examples``::
#
#     python examples/plot_battery_study.py spectra.csv --figures figures/
#
# The table is a CSV file with a header, and a line for each cell, charge, temperature
# and frequency. Other columns are ignored. Commas, semicolons or tabs separate the
# fields, and the numbers have decimal points or decimal commas throughout. A heading
# may be written like ``Frequency (Hz)``; other units than those below are refused.
# :doc:`/validation` has results on real data.
#
# ==============================  ===================================================
# ``cell``                        a name or number; at least 8 cells
# ``soh_pct``                     state of health in per cent, one value for each cell
# ``soc_pct``                     state of charge in per cent; see ``--charges``
# ``temperature_c``               25, and at least one other
# ``frequency_hz``                the same frequencies at each temperature
# ``z_real_ohm``, ``z_imag_ohm``  impedance; a positive imaginary part is inductive
# ==============================  ===================================================
if options.figures:
    options.figures.mkdir(parents=True, exist_ok=True)
    predictions.savefig(options.figures / "predictions.png")
    surfaces.savefig(options.figures / "surfaces.png")
    display.figure_.savefig(options.figures / "budget.png")
else:
    plt.show()
