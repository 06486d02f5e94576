"""Print the worst errors of the variance against arbitrary precision."""

import warnings

import numpy as np
from surrogates import KINDS, RECIPES, describe, surrogate

from sklearn_uncprop import PrecisionWarning, predict_moments

RATIOS = [1e-9, 1e-7, 1e-5, 1e-3, 0.01, 0.1, 0.3, 1, 3, 100, 1e5]

if __name__ == "__main__":
    print(f"{'model':14} {'Σ|α| / spread':>13} {'worst error':>12} {'warnings':>9}")
    for name in RECIPES:
        fitted, rng, errors, warned = surrogate(name), np.random.default_rng(0), [], 0
        for kind in KINDS:
            for ratio in RATIOS:
                mean = rng.uniform(-0.8, 0.8, len(fitted.length_scale))
                ours, theirs = describe(kind, ratio * fitted.length_scale, rng)
                expected = fitted.reference(mean, **theirs)[1]
                for rows in ([mean], [mean, mean]):  # one row has a method of its own
                    with warnings.catch_warnings(record=True) as caught:
                        warnings.simplefilter("always", PrecisionWarning)
                        found = predict_moments(fitted.model, rows, **ours).var[0]
                    errors.append(abs(found / expected - 1))
                    warned += len(caught)
        print(f"{name:14} {fitted.amplification:13.0e} {max(errors):12.0e} {warned:9}")
