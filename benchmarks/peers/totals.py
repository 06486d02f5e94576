"""Print the time, memory and error of means with shared errors, beside punpy."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from benchmarks.measure import peak_megabytes, seconds
from benchmarks.problems import Problem
from benchmarks.reference import standard_rule
from scipy import special

from sklearn_uncprop import Decay, Effect, UncertaintyPropagator

problem = Problem(124, 2, 0.05, "normal", 2000)
gp, X, noise = problem.model, problem.X, problem.uncertainty["X_std"]
shared = noise[0] / 2
HOURS = np.arange(744.0)
LENGTH = -1 / np.log(0.95)


def ours():
    effects = [Effect("noise", std=noise), Effect("offset", std=shared, shared=True)]
    return UncertaintyPropagator(gp).predict_aggregate(X, effects=effects).var[0]


def ours_with_drift():
    rows = slice(len(HOURS))
    drift = Effect("drift", std={0: shared[0]}, shared=Decay(HOURS, LENGTH))
    effects = [Effect("noise", std=noise[rows]), drift]
    return UncertaintyPropagator(gp).predict_aggregate(X[rows], effects=effects).var[0]


def with_drift_by_quadrature():
    """Project each row on polynomials of the drift, which rows share as ρ^order."""
    n_rows = len(HOURS)
    nodes, weights = standard_rule("normal", 10)
    drift, *others = (
        x.ravel() for x in np.meshgrid(nodes, nodes, nodes, indexing="ij")
    )
    errors = noise[:n_rows, None] * np.column_stack(others)
    errors[:, :, 0] += shared[0] * drift
    values = np.array([gp.predict(x + e) for x, e in zip(X, errors)])
    w = np.kron(weights, np.kron(weights, weights))
    values -= (values @ w)[:, None]
    rho = np.exp(-np.abs(HOURS[:, None] - HOURS) / LENGTH) - np.eye(n_rows)
    total = np.sum(values**2 @ w)
    for order in range(1, 9):
        psi = special.eval_hermitenorm(order, drift) / np.sqrt(special.factorial(order))
        c = values @ (w * psi)
        total += c @ rho**order @ c
    return total / n_rows**2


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


def by_punpy(python, n_rows, **drift):
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory) / "case.npz"
        model = {"centres": gp.X_train_, "weights": gp.alpha_}
        np.savez(
            path,
            length_scale=problem.length_scale,
            X=X[:n_rows],
            noise=noise[:n_rows],
            shared=shared,
            **model,
            **drift,
        )
        output = subprocess.check_output([python, "-m", "peers.punpy_mean", path])
    return json.loads(output.splitlines()[-1])


def compare(title, call, of_punpy, reference):
    results = {"ours": (seconds(call), peak_megabytes(call), call()), "punpy": of_punpy}
    print(f"{title}: seconds, MB, and the variance's relative error.")
    for name, (duration, memory, var) in results.items():
        print(f"{name:6} {duration:8.3f} {memory:8.1f} {abs(var / reference - 1):8.0e}")


compare(
    "The mean of 2,000 rows with a shared offset",
    ours,
    by_punpy(sys.argv[1], len(X)),
    by_nested_quadrature(),
)
compare(
    "The mean of 744 rows with a drift",
    ours_with_drift,
    by_punpy(sys.argv[1], len(HOURS), hours=HOURS, length=LENGTH),
    with_drift_by_quadrature(),
)
