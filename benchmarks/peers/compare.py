"""Print one table of time per row and error, for this library and its peers."""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from benchmarks.measure import ratio_of_times, seconds
from benchmarks.printed import PrintedFormula
from benchmarks.problems import Problem, exact
from benchmarks.reference import standard_rule
from benchmarks.targets import AGAINST_PREDICT, AGAINST_PRINTED

CASES = [
    *("124 x 2, 10000 rows", "124 x 2, one row", "10000 x 1"),
    *("2000 x 3, gaussian", "2000 x 3, uniform", "2000 x 3, triangular"),
    *("2000 x 10, rank one", "2000 x 30, shared", *AGAINST_PRINTED),
]
N_JUDGED = 3  # rows
ACCURATE = 1e-6
MAX_NODES = 100_000
DISTRIBUTIONS = {
    "GPy": ["normal"],
    "GPflow": ["normal"],
    "punpy": ["normal", "uniform"],
}


def timed(run, problem):
    """Return the time per row as a multiple of ours, and the first variances."""
    found = run()
    ratio = ratio_of_times(run, exact(problem)) * problem.n_rows / len(found)
    return ratio, found[:N_JUDGED]


def printed(problem):
    gp = problem.model
    formula = PrintedFormula(gp.X_train_, gp.alpha_, problem.length_scale)
    X, arguments = problem.first_rows(max(1, int(2e6 / problem.n_centres**2)))
    return timed(lambda: formula.moments(X, **arguments)[1], problem)


def quadrature(problem, reference):
    """Use the fewest Gauss nodes that reach 1e-6, on the axes that move at all."""
    rank = np.linalg.matrix_rank(problem.covariances[0])
    for count in range(2, 9):
        nodes, weights = gauss_rule(problem.dist, count)
        if count**rank > MAX_NODES:
            break
        grid = np.indices([count] * rank).reshape(rank, -1).T
        run = through_predict(problem, nodes[grid], weights[grid].prod(axis=1))
        if error(run()[:N_JUDGED], reference) <= ACCURATE:
            return timed(run, problem)
    return None


def gauss_rule(dist, count):
    """Find it from the moments of a finer rule (Golub and Welsch)."""
    nodes, weights = standard_rule(dist, 12)
    basis, _ = np.linalg.qr(np.sqrt(weights)[:, None] * np.vander(nodes, count, True))
    values, vectors = np.linalg.eigh(basis.T * nodes @ basis)
    return values, vectors[0] ** 2


def through_predict(problem, nodes, weights):
    n_rows = max(1, int(2e7 / (len(nodes) * problem.n_centres)))
    X, cov = problem.X[:n_rows], problem.covariances[:n_rows]
    step = max(1, 2**17 // problem.n_centres)  # predict is fastest within the cache

    def run():
        if problem.dist == "normal":
            values, vectors = np.linalg.eigh(cov)
            roots = (vectors * np.sqrt(np.abs(values))[:, None])[..., -nodes.shape[1] :]
        else:
            roots = np.sqrt(cov)
        points = (X[:, None] + nodes @ roots.transpose(0, 2, 1)).reshape(-1, X.shape[1])
        parts = [points[i : i + step] for i in range(0, len(points), step)]
        y = np.concatenate([*map(problem.model.predict, parts)]).reshape(len(X), -1)
        return (y - (y @ weights)[:, None]) ** 2 @ weights

    return run


def elsewhere(python, library, problem):
    if problem.dist not in DISTRIBUTIONS[library]:
        return None
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory) / "case.npz"
        np.savez(
            path,
            centres=problem.model.X_train_,
            weights=problem.model.alpha_,
            length_scale=problem.length_scale,
            X=problem.X,
            cov=problem.covariances,
            dist=problem.dist,
        )
        command = [python, "-m", "peers.worker", library, path]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{library} failed:\n{done.stderr}")
    per_row, found = json.loads(done.stdout.splitlines()[-1])
    return per_row * problem.n_rows / seconds(exact(problem)), found


def error(found, reference):
    return np.abs(np.divide(found, reference[: len(found)]) - 1).max()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", required=True, help="a Python with GPy and punpy")
    parser.add_argument("--gpflow", required=True, help="a Python with GPflow")
    pythons = parser.parse_args()

    print("Our time per row, each peer's as a multiple of it, and the relative errors.")
    names = "ours", "printed", "GPy", "GPflow", "punpy", "quadrature"
    print(f"{'centres x features':22}", *(f"{name:>17}" for name in names))
    for name in CASES:
        problem = Problem(*(AGAINST_PREDICT | AGAINST_PRINTED)[name])
        reference, ours = problem.reference_variances(N_JUDGED), exact(problem)
        results = [
            (seconds(ours) / problem.n_rows, ours().var[:N_JUDGED]),
            printed(problem),
            elsewhere(pythons.peers, "GPy", problem),
            elsewhere(pythons.gpflow, "GPflow", problem),
            elsewhere(pythons.peers, "punpy", problem),
            quadrature(problem, reference),
        ]
        cells = [f"{1e6 * results[0][0]:,.1f} µs"]
        cells += [r and f"{r[0]:,.1f}×" for r in results[1:]]
        cells = [
            f"{cell} {error(r[1], reference):.0e}" if r else "-"
            for cell, r in zip(cells, results)
        ]
        print(f"{name:22}", *(f"{cell:>17}" for cell in cells), flush=True)


if __name__ == "__main__":
    main()
