"""MAPIE's split conformal intervals, from a model's predictions.

python -m peers.mapie_intervals CASE.npz
"""

import sys
from pathlib import Path

import numpy as np
from mapie.regression import SplitConformalRegressor
from sklearn.linear_model import LinearRegression

path = Path(sys.argv[1])
case = np.load(path)
# The other environment has made the predictions, so the model here passes them on.
identity = LinearRegression().fit([[0], [1]], [0, 1])
conformal = SplitConformalRegressor(identity, confidence_level=0.95, prefit=True)
conformal.conformalize(case["held_out"][:, None], case["truth"])
_, intervals = conformal.predict_interval(case["new"][:, None])
np.save(path.with_suffix(".npy"), intervals[:, :, 0].T)
