"""How often 95 % intervals hold galaxies' true redshifts, beside MAPIE.

    python -m peers.coverage PYTHON_WITH_MAPIE

Each model is fitted to 2,000 galaxies, and both methods learn its error from 1,000
more. Then 1,000 others are predicted, with simulated noise added to their magnitudes.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

from sklearn_uncprop import PrecisionWarning, UncertaintyPropagator, ValidatedRegressor

MODELS = {
    "line": LinearRegression(),
    "SVR": make_pipeline(StandardScaler(), SVR(epsilon=0.01)),
    "boosting": HistGradientBoostingRegressor(random_state=0),
}
NOISES = 0, 0.05, 0.15  # mag


def galaxies():
    path = Path(os.environ["UNCPROP_DATA"]) / "galaxies_sdss_mgs.csv"
    table = np.genfromtxt(path, delimiter=",", names=True)
    table = np.random.default_rng(0).permutation(table)
    X = np.column_stack([table[band] for band in "ugriz"])
    errors = np.column_stack([table[f"{band}_err"] for band in "ugriz"])
    return X, errors, table["redshift"]


def by_mapie(python, **arrays):
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory) / "case.npz"
        np.savez(path, **arrays)
        subprocess.check_call([python, "-m", "peers.mapie_intervals", path])
        return np.load(path.with_suffix(".npy"))


def summary(lower, upper, truth):
    covered = np.mean((lower <= truth) & (truth <= upper))
    return f"{covered:8.1%}{np.median(upper - lower):7.3f}"


def compare(python):
    X, errors, y = galaxies()
    train, held_out, new = slice(2000), slice(2000, 3000), slice(3000, 4000)
    print(
        "model, added noise; share covered and median width: inputs alone, ours, MAPIE"
    )
    for name, model in MODELS.items():
        model.fit(X[train], y[train])
        validated = ValidatedRegressor(FrozenEstimator(model))
        validated.fit(X[held_out], y[held_out], X_std=errors[held_out])
        propagator = UncertaintyPropagator(validated, method="auto", rtol=0.03)
        for noise in NOISES:
            noisy = np.random.default_rng(1).normal(X[new], noise)
            std = np.hypot(errors[new], noise)
            cells = [
                propagator.predict_interval(noisy, X_std=std, model_uncertainty=whole)
                for whole in (False, True)
            ]
            cells.append(
                by_mapie(
                    python,
                    held_out=model.predict(X[held_out]),
                    truth=y[held_out],
                    new=model.predict(noisy),
                )
            )
            print(f"{name:9}{noise:5}", *(summary(*cell, y[new]) for cell in cells))


if __name__ == "__main__":
    warnings.simplefilter("ignore", PrecisionWarning)  # coverage is what is judged here
    compare(sys.argv[1])
