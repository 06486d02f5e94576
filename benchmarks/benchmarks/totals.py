"""The cost of ``predict_aggregate``, with noise, a calibration and a drift.

The drift is one error for each day, or it decays with time.
"""

import numpy as np

from sklearn_uncprop import Decay, Effect, UncertaintyPropagator

from .measure import IS_QUICK, peak_megabytes, ratio_of_times, sizes
from .problems import Problem

CASES = {
    "124 x 2": (124, 2, 0.05, 10_000),
    "500 x 3": (500, 3, 0.02, 5000),
    "2000 x 3": (2000, 3, 0.02, 1000),
    "2000 x 8": (2000, 8, 0.02, 200),
}
MANY = 20_000 if IS_QUICK else 1_000_000


DRIFTS = ("by day", "decaying")


def calls(drift, n_centres, n_features, ratio, n_rows):
    """Return ``predict_aggregate`` by day, and ``predict_moments`` of its rows."""
    problem = Problem(n_centres, n_features, ratio, "normal", n_rows)
    model, X, std = (
        UncertaintyPropagator(problem.model),
        problem.X,
        problem.uncertainty["X_std"],
    )
    hour = np.random.default_rng(0).uniform(0, n_rows / 2, n_rows)
    day = hour // 24
    shared = day if drift == "by day" else Decay(hour, 6)
    effects = [
        Effect("noise", std=0.8 * std),
        Effect("calibration", std=0.5 * std[0], shared=True),
        Effect("drift", std={0: 0.3 * std[0, 0]}, shared=shared),
    ]
    return (
        lambda: model.predict_aggregate(X, effects=effects, by=day),
        lambda: model.predict_moments(X, effects=effects),
    )


class AgainstMoments:
    params = (sizes(*CASES), DRIFTS)
    param_names = ("centres x features", "drift")
    timeout, unit = 600, "x predict_moments"

    def track_times_moments(self, name, drift):
        return ratio_of_times(*calls(drift, *CASES[name]))


class ManyRows:
    params = DRIFTS
    param_names = ("drift",)
    timeout = 900

    def track_memory(self, drift):
        return peak_megabytes(calls(drift, 124, 2, 0.05, MANY)[0])

    track_memory.unit = "MB"

    def track_ten_times_the_rows(self, drift):
        return ratio_of_times(
            *(calls(drift, 124, 2, 0.05, MANY // n)[0] for n in (10, 100))
        )

    track_ten_times_the_rows.unit = "x as long"
