"""Objects as users store them. Run this to write the file of a new format."""

import pickle
import sys

import numpy as np

from sklearn_uncprop import MonteCarloPropagator, RBFExpansion, UncertaintyPropagator

X = np.array([[0.25, 0.5], [1.0, -0.5]])
X_STD = [0.1, 0.2]


def objects():
    """The models hold no scikit-learn class, so that they open under any version."""
    model = RBFExpansion([[0, 0], [1, 1]], [1.0, -2.0], length_scale=1.5, intercept=3.0)
    exact = UncertaintyPropagator(model, n_jobs=1)
    sampler = MonteCarloPropagator(model, n_samples=1024, random_state=0)
    return {
        "exact": exact,
        "refitted": UncertaintyPropagator(model).fit(X, [0, 0]),
        "sampler": sampler,
        "moments": exact.predict_moments(X, X_std=X_STD),
        "interval": exact.predict_interval(X, X_std=X_STD, assume="normal"),
        "budget": exact.predict_budget(X, X_std=X_STD),
        "sampled_moments": sampler.predict_moments(X, X_std=X_STD),
        "sampled_interval": sampler.predict_interval(X, X_std=X_STD),
    }


if __name__ == "__main__":
    with open(sys.argv[1], "xb") as file:
        pickle.dump(objects(), file, protocol=4)
