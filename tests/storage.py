"""Objects as users store them. Run this to write the file of a new format."""

import pickle
import sys
from pathlib import Path

import numpy as np
from sklearn.linear_model import LinearRegression

from sklearn_uncprop import (
    Decay,
    Effect,
    MonteCarloPropagator,
    RBFExpansion,
    UncertaintyPropagator,
    ValidatedRegressor,
)

X = np.array([[0.25, 0.5], [1.0, -0.5]])
X_STD = [0.1, 0.2]


def format_1():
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


def format_2():
    model = format_1()["exact"].estimator
    effects = [
        Effect("noise", std=X_STD, dof=9),
        Effect(
            "drift", half_width=0.1, sensitivity=[1, -1], shared=np.array(["a", "b"])
        ),
    ]
    auto = UncertaintyPropagator(model, method="auto", rtol=0.02, random_state=1)
    exact = UncertaintyPropagator(model)  # its results are compared to eight digits
    opaque = UncertaintyPropagator(Opaque(model), method="auto")
    classes = UncertaintyPropagator(
        Opaque(model), method="auto", response_method="predict_proba"
    )
    return {
        "effects": effects,
        "auto": auto,
        "totals": exact.predict_aggregate(X, effects=effects, by=["y", "x"]),
        "interval": exact.predict_interval(X, effects=effects, assume="normal"),
        "budget": exact.predict_budget(X, effects=effects),
        "sampled_budget": opaque.predict_budget(X, effects=effects),
        "sampled_classes": classes.predict_moments(X, effects=effects),
    }


def format_3():
    """A line's closed form needs scikit-learn's class, whose pickle is plain."""
    model = format_1()["exact"].estimator
    rng = np.random.default_rng(0)
    train = rng.normal(size=(20, 2))
    y = model.predict(train) + 0.3 * rng.normal(size=20)
    decay = Decay(np.array(["2024-01-01T00", "2024-01-01T03"], "datetime64[h]"), "6h")
    drift = Effect("drift", std=X_STD, shared=decay)
    held_out = ValidatedRegressor(model, relative=True).fit(train, y, X_std=0.02)
    line = ValidatedRegressor(LinearRegression()).fit(train, y, y_std=0.1)
    rows = UncertaintyPropagator(line).propagate(
        X, effects=[drift], limits={0: (-10, None)}, model_uncertainty=True
    )
    skewed = UncertaintyPropagator(line).propagate(
        X, effects=[Effect("fit", minus=0.1, plus=X_STD)]
    )
    exact_inputs = UncertaintyPropagator(line).propagate(
        X, X_std=0, model_uncertainty="fit"
    )
    return {
        "drift": drift,
        "held_out": held_out,
        "line": line,
        "rows": rows,
        "total": rows.aggregate(weights=[1, 3]),
        "skewed": skewed,
        "probability": exact_inputs.probability(upper=2.5),
        "budget": rows.budget(by="effect"),
    }


class Opaque:
    """It is only used to make results, and is never stored."""

    def __init__(self, model):
        self.predict, self.classes_ = model.predict, np.array([0, 1])

    def predict_proba(self, X):
        return np.tanh(self.predict(X))[:, None] * [-0.5, 0.5] + 0.5


FORMATS = {"format_1": format_1, "format_2": format_2, "format_3": format_3}

if __name__ == "__main__":
    with open(sys.argv[1], "xb") as file:
        pickle.dump(FORMATS[Path(sys.argv[1]).stem](), file, protocol=4)
