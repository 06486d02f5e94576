"""Print the time, memory and error of one mean with shared errors, beside punpy."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from benchmarks.measure import peak_megabytes, seconds
from benchmarks.problems import Problem
from benchmarks.reference import standard_rule

from sklearn_uncprop import Effect, UncertaintyPropagator

problem = Problem(124, 2, 0.05, "normal", 2000)
gp, X, noise = problem.model, problem.X, problem.uncertainty["X_std"]
shared = noise[0] / 2


def ours():
    effects = [Effect("noise", std=noise), Effect("offset", std=shared, shared=True)]
    return UncertaintyPropagator(gp).predict_aggregate(X, effects=effects).var[0]


def by_nested_quadrature():
    nodes, weights = standard_rule("normal", 8)
    z = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2)
    w, means, own = np.kron(weights, weights), [], []
    for shift in z * shared:
        points = (X + shift)[:, None] + noise[:, None] * z
        values = gp.predict(points.reshape(-1, 2)).reshape(len(X), -1)
        means.append(np.mean(values @ w))
        own.append(np.sum((values - (values @ w)[:, None]) ** 2 @ w) / len(X) ** 2)
    return w @ own + w @ (means - w @ means) ** 2


def by_punpy(python):
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory) / "case.npz"
        model = {"centres": gp.X_train_, "weights": gp.alpha_}
        np.savez(
            path,
            length_scale=problem.length_scale,
            X=X,
            noise=noise,
            shared=shared,
            **model,
        )
        output = subprocess.check_output([python, "-m", "peers.punpy_mean", path])
    return json.loads(output.splitlines()[-1])


reference = by_nested_quadrature()
results = {
    "ours": (seconds(ours), peak_megabytes(ours), ours()),
    "punpy": by_punpy(sys.argv[1]),
}
print("The mean of 2,000 rows: seconds, MB, and the variance's relative error.")
for name, (duration, memory, var) in results.items():
    print(f"{name:6} {duration:8.3f} {memory:8.1f} {abs(var / reference - 1):8.0e}")
