"""Print layer means of water vapour on a balloon ascent, beside joint sampling.

The table is read from the directory in UNCPROP_DATA.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.compose import TransformedTargetRegressor
from sklearn.kernel_ridge import KernelRidge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_uncprop import Effect, UncertaintyPropagator

FEATURES = ["press", "temp", "rh"]
#: The file's suffixes: new in every row, within the ascent, and between ascents.
SHARED = {"ucor": False, "scor": True, "tcor": True}


def balloon_ascent(directory):
    """Return a model of the lowest 6 km, its table, the effects and 1 km layers."""
    table = pd.read_csv(Path(directory) / "radiosonde_gruan_rs41.csv")
    table = table[table["alt_m"] < 6000]
    ridge = make_pipeline(StandardScaler(), KernelRidge(1e-6, kernel="rbf", gamma=0.05))
    model = TransformedTargetRegressor(ridge, transformer=StandardScaler())
    model.fit(table[FEATURES][::4], table["wvmr_vol"][::4])
    effects = [
        Effect(
            suffix,
            std={x: f"{x}_u_{suffix}" for x in FEATURES if f"{x}_u_{suffix}" in table},
            shared=shared,
        )
        for suffix, shared in SHARED.items()
    ]
    return model, table, effects, (table["alt_m"] // 1000).astype(int).rename("km")


def jointly_sampled(model, table, effects, layers, rows, count):
    """Return the layer means of whole simulated ascents, (count, layers)."""
    rng, means = np.random.default_rng(0), []
    X, layers = table.loc[rows, FEATURES], layers[rows].to_numpy()
    weights = (layers[:, None] == np.unique(layers)) / np.unique(
        layers, False, False, True
    )[1]
    for _ in range(count // 50):
        tables = np.tile(X.to_numpy(), (50, 1, 1))
        for effect in effects:
            for name, column in effect.std.items():
                z = rng.normal(size=(50, 1 if effect.shared else len(X)))
                tables[:, :, FEATURES.index(name)] += table[column][rows].to_numpy() * z
        values = model.predict(pd.DataFrame(np.vstack(tables), columns=FEATURES))
        means.append(values.reshape(50, -1) @ weights)
    return np.vstack(means)


if __name__ == "__main__":
    model, table, effects, layers = balloon_ascent(os.environ["UNCPROP_DATA"])
    propagator = UncertaintyPropagator(model)
    parts = {"random": effects[:1], "shared": effects[1:], "total": effects}
    results = {
        name: propagator.predict_aggregate(table, effects=own, by=layers).to_frame()
        for name, own in parts.items()
    }
    report = pd.DataFrame({name: result["std"] for name, result in results.items()})
    report.insert(0, "mean", results["total"]["mean"])
    report.insert(0, "rows", layers.value_counts())
    sampled = jointly_sampled(model, table, effects, layers, layers >= 0, 10_000)
    report["sampled mean"], report["sampled"] = (
        sampled.mean(axis=0),
        sampled.std(axis=0),
    )
    print(report.round(1).to_string())
