"""Draw the scaling experiments from the latest asv results, as results/scaling.png."""

import json
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

RESULTS = Path(__file__).parent / "results"


def latest_results():
    runs = [path for path in RESULTS.glob("*/*.json") if path.name != "machine.json"]
    return json.loads(max(runs, key=lambda path: path.stat().st_mtime).read_text())


def table(run, name):
    """Return a benchmark's values, with an axis for each parameter, and those."""
    entry = dict(zip(run["result_columns"], run["results"][f"against_sampling.{name}"]))
    shape = [len(values) for values in entry["params"]]
    return np.array(entry["result"], dtype=float).reshape(shape), *entry["params"]


def draw_scaling(ax, run, name):
    times, sizes, draws = table(run, f"{name}.time_moments")
    sizes = np.array(sizes, dtype=int)
    for i in range(len(draws) - 1, 0, -1):
        colour = colormaps["Blues"](0.3 + 0.13 * i)
        label = f"{int(draws[i]):,} draws"
        ax.loglog(sizes, times[:, i], "o-", color=colour, label=label)
    ax.loglog(sizes, times[:, 0], "s-", color="C3", label="exact")
    ax.set_ylabel("seconds for one row")


def draw_accuracy(ax, run):
    times, *_ = table(run, "TenRows.time_moments")
    errors, *_ = table(run, "TenRows.track_variance_error")
    for i, label in enumerate(["random draws", "Sobol points"]):
        ax.loglog(times[1:, i], errors[1:, i], "o-", color=f"C{2 * i}", label=label)
    ax.loglog(times[0, 0], errors[0, 0], "s", color="C3", label="exact")
    ax.set(xlabel="seconds for ten rows", ylabel="relative error of the variance")


def main():
    run, figure = latest_results(), Figure(figsize=(11, 4.4), layout="constrained")
    if "against_sampling.TenRows.time_moments" not in run["results"]:
        return  # only other benchmarks were run
    linear, gp, accuracy = figure.subplots(1, 3)
    draw_scaling(linear, run, "LinearScaling")
    linear.set(title="Linear model", xlabel="features")
    draw_scaling(gp, run, "GaussianProcessScaling")
    gp.set(title="One-feature GP", xlabel="training points")
    draw_accuracy(accuracy, run)
    accuracy.set_title("Two-feature GP, 10² to 10⁶ draws")
    for ax in figure.axes:
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.17)}
        ax.legend(fontsize="small", ncols=2, frameon=False, **below)
        ax.grid(alpha=0.3)
    figure.savefig(RESULTS / "scaling.png", dpi=110)
    print("The plots are in benchmarks/results/scaling.png")


if __name__ == "__main__":
    main()
