"""
Where averaging stops helping
=============================

A simulated sensor has noise, which is new in every reading, and a calibration error,
which is the same in all of them. The uncertainty of the mean falls with the number of
readings until the shared error stops it. Treating the readings as independent hides
that floor.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.svm import SVR

from sklearn_uncprop import Effect, UncertaintyPropagator

rng = np.random.default_rng(0)
volts = rng.uniform(1, 3, (200, 1))
model = UncertaintyPropagator(SVR(C=100).fit(volts, 10 * volts[:, 0] ** 1.5))

noise = Effect("noise", std=0.05)
calibration = Effect("calibration", std=0.005, shared=True)
cases = {
    "noise and calibration": ([noise, calibration], "C0-"),
    "calibration alone": ([calibration], "C1:"),
    "both, wrongly taken as independent": ([noise, Effect("new", std=0.005)], "C3--"),
}

readings = rng.normal(2, 0.05, (100_000, 1))
counts = np.unique(np.geomspace(1, len(readings), 21).astype(int))
_, ax = plt.subplots(figsize=(6.4, 3.8), layout="constrained")
for label, (effects, style) in cases.items():
    std = [model.predict_aggregate(readings[:n], effects=effects).std for n in counts]
    ax.loglog(counts, std, style, label=label)
ax.set(
    xlabel="readings in the mean (simulated)", ylabel="standard uncertainty of the mean"
)
ax.legend(frameon=False)
plt.show()
