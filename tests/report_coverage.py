"""How often 95 % intervals hold the truth, in repeated simulated calibrations.

Each experiment fits a line, and then predicts new rows and their mean.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import signal
from sklearn.linear_model import LinearRegression

from sklearn_uncprop import UncertaintyPropagator, ValidatedRegressor


def six_points(rng, is_new):
    x = rng.uniform(1, 6, 4) if is_new else np.arange(1.0, 7)
    return pd.DataFrame({"x": x}), 0.3 * rng.normal(size=len(x))


def sites(rng, is_new):
    """Ten sites of ten rows, and then a new site."""
    site = np.arange(10 if is_new else 100) // 10
    table = pd.DataFrame({"x": rng.uniform(1, 6, len(site)), "site": site})
    return table, 0.3 * rng.normal(size=10)[site] + 0.3 * rng.normal(size=len(site))


def drift(rng, is_new):
    """Thirty days of hours, with a length of six, and then a day much later."""
    n = 24 if is_new else 720
    rho = np.exp(-1 / 6)
    slow = signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=100 + n))
    table = pd.DataFrame({"x": rng.uniform(1, 6, n), "hour": np.arange(n)})
    return table, 0.3 * slow[100:] + 0.2 * rng.normal(size=n)


DESIGNS = {
    "six points": (six_points, {}),
    "sites": (sites, {"groups": "site"}),
    "drift": (drift, {"along": "hour"}),
}


def covered(name, seed):
    """Return the share of the new rows that are, and whether their mean is."""
    simulate, options = DESIGNS[name]
    rng = np.random.default_rng(seed)
    table, errors = simulate(rng, is_new=False)
    line = ValidatedRegressor(LinearRegression(), **options)
    line.fit(table, 1 + 2 * table["x"] + errors)
    new, errors = simulate(rng, is_new=True)
    truth = (1 + 2 * new["x"] + errors).to_numpy()
    rows = UncertaintyPropagator(line).propagate(new, X_std=0, model_uncertainty=True)
    shares = []
    for prediction, values in (rows, truth), (rows.aggregate(), truth.mean()):
        lower, upper = prediction.interval()
        shares.append(np.mean((lower <= values) & (values <= upper)))
    return shares


def coverage(name, n_experiments):
    return np.mean([covered(name, seed) for seed in range(n_experiments)], axis=0)


if __name__ == "__main__":
    warnings.simplefilter("error")
    n_experiments = int(sys.argv[1]) if sys.argv[1:] else 1500
    for name in DESIGNS:
        rows, means = coverage(name, n_experiments)
        print(f"{name:12} rows {rows:.1%}, means {means:.1%}")
