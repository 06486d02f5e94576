"""Trees and the network on the galaxy table, against 1e5 draws through ``predict``.

The table is read from the directory in UNCPROP_DATA.
"""

import os
import warnings
from pathlib import Path

import numpy as np
from sklearn import ensemble
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_uncprop import predict_moments

from .measure import IS_QUICK, peak_megabytes, seconds, sizes

MODELS = {
    "GradientBoosting": ensemble.GradientBoostingRegressor(random_state=0),
    "HistGradientBoosting": ensemble.HistGradientBoostingRegressor(random_state=0),
    "MLP": make_pipeline(StandardScaler(), MLPRegressor(random_state=0)),
    "RandomForest": ensemble.RandomForestRegressor(random_state=0),
}
N_ROWS = 5 if IS_QUICK else 100


class Galaxies:
    params, param_names = sizes(*MODELS), ("model",)
    timeout = 900

    def setup(self, name):
        path = Path(os.environ.get("UNCPROP_DATA", "")) / "galaxies_sdss_mgs.csv"
        if not path.is_file():
            raise NotImplementedError  # asv's way to skip
        table = np.genfromtxt(path, delimiter=",", names=True)
        X, std = (
            np.column_stack([table[band + end] for band in "ugriz"])
            for end in ("", "_err")
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self.model = MODELS[name].fit(X[:5000], table["redshift"][:5000])
        self.X, self.std = X[5000 : 5000 + N_ROWS], std[5000 : 5000 + N_ROWS]

    def exact(self):
        return predict_moments(self.model, self.X, X_std=self.std)

    def track_speedup(self, name):
        """Only ``predict`` is timed for the draws, on five of the rows."""
        z = np.random.default_rng(0).normal(size=(100_000, 5))
        draws = self.X[:5, None] + self.std[:5, None] * z
        sampled = seconds(lambda: [self.model.predict(each) for each in draws]) / 5
        return sampled / (seconds(self.exact) / N_ROWS)

    track_speedup.unit = "x faster"

    def track_working_memory(self, name):
        return peak_megabytes(self.exact)

    track_working_memory.unit = "MB"
