"""The mean of many rows with random and shared errors, by punpy.

    python -m peers.punpy_mean CASE.npz

The two parts are given as separate inputs, which spares punpy its N × N matrices. A
drift needs one.
"""

import json
import sys
import time
from types import SimpleNamespace

import numpy as np
from benchmarks.measure import peak_megabytes
from punpy import MCPropagation
from scipy.spatial.distance import cdist

from .worker import PUNPY_DRAWS

case = SimpleNamespace(**np.load(sys.argv[1]))
found = []


def mean_prediction(x0, x1, shift0, shift1):
    points = np.column_stack([x0 + shift0, x1 + shift1])
    distances = cdist(points, case.centres, "sqeuclidean")
    return np.mean(np.exp(distances / (-2 * case.length_scale**2)) @ case.weights)


def run():
    np.random.seed(0)  # noqa: NPY002, as it draws from the global generator
    start, zeros = time.perf_counter(), np.zeros(len(case.X))
    shared = case.shared
    correlations = ["syst", "syst"]
    if hasattr(case, "hours"):
        shared = shared * [1, 0]
        correlations[0] = np.exp(
            -np.abs(case.hours[:, None] - case.hours) / case.length
        )
    u = MCPropagation(PUNPY_DRAWS).propagate_standard(
        mean_prediction,
        [*case.X.T, zeros, zeros],
        [*case.noise.T, zeros + shared[0], zeros + shared[1]],
        ["rand", "rand", *correlations],
    )
    found.extend([time.perf_counter() - start, float(u) ** 2])


memory = peak_megabytes(run)
print(json.dumps([found[0], memory, found[1]]))
