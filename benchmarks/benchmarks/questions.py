"""The cost of each question to a Prediction, and of budgets as effects multiply."""

import numpy as np
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import LinearRegression, PoissonRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.svm import SVR

from sklearn_uncprop import Effect, UncertaintyPropagator

from .measure import ratio_of_times, seconds, sizes

MODELS = {
    "affine": LinearRegression,
    "cubic": lambda: make_pipeline(PolynomialFeatures(3), LinearRegression()),
    "SVR": lambda: SVR(C=10, gamma=0.1),
    "Poisson": PoissonRegressor,
    "trees": lambda: GradientBoostingRegressor(n_estimators=20, random_state=0),
}
QUESTIONS = {
    "moments": lambda prediction: prediction.moments(),
    "interval": lambda prediction: prediction.interval(),
    "probability": lambda prediction: prediction.probability(upper=4),
    "budget": lambda prediction: prediction.budget(by="effect"),
    "covariance": lambda prediction: prediction.covariance(),
    "sample": lambda prediction: prediction.sample(10_000),
}


def fitted(name):
    """Return a propagator around a model of five simulated features."""
    X = np.random.default_rng(0).uniform(-2, 2, (200, 5))
    y = 3 + np.exp(X[:, 0] / 2) + X[:, 1] * X[:, 2] / 4 + np.sin(X[:, 3] + X[:, 4])
    return UncertaintyPropagator(MODELS[name]().fit(X, y), method="auto")


def rows(count):
    return np.random.default_rng(1).uniform(-1, 1, (count, 5))


def two_days(model, target):
    """Describe 24 rows with noise, a calibration and a daily drift."""
    day = np.arange(24) // 12
    effects = [
        Effect("noise", std=0.1),
        Effect("calibration", std={0: 0.05}, shared=True),
        Effect("drift", half_width={1: 0.1}, shared=day),
    ]
    prediction = model.propagate(rows(24), effects=effects)
    return prediction.aggregate(by=day) if target == "totals" else prediction


class Questions:
    """Each call starts from ``propagate``, so that it finds nothing computed."""

    params = (
        sizes("affine", "SVR", "Poisson", "trees"),
        ["rows", "totals"],
        [*QUESTIONS],
    )
    param_names = "model", "target", "question"
    timeout, unit = 900, "seconds"

    def track_seconds(self, name, target, question):
        model = fitted(name)
        return seconds(lambda: QUESTIONS[question](two_days(model, target)), 0)


class SecondQuestion:
    params, param_names = sizes("Poisson", "SVR"), ("model",)
    timeout, unit = 600, "x the three apart"

    def track_three_questions_together(self, name):
        model = fitted(name)
        questions = [QUESTIONS[key] for key in ("moments", "interval", "probability")]

        def together():
            prediction = two_days(model, "rows")
            return [ask(prediction) for ask in questions]

        def apart():
            return [ask(two_days(model, "rows")) for ask in questions]

        return ratio_of_times(together, apart)


class ManyEffects:
    """Ten rows, with normal effects that each have one feature and three labels."""

    params = sizes("cubic", "SVR"), sizes(10, 20, 50)
    param_names = "model", "effects"
    timeout, unit = 600, "seconds"

    def setup(self, name, count):
        rng = np.random.default_rng(2)
        std = 0.4 / count**0.5
        effects = [
            Effect(f"effect {i}", std={i % 5: std}, shared=rng.integers(3, size=10))
            for i in range(count)
        ]
        model = fitted(name)
        self.fresh = lambda: model.propagate(rows(10), effects=effects)

    def track_budget_of_rows(self, name, count):
        return seconds(lambda: self.fresh().budget())

    def track_moments_of_the_total(self, name, count):
        return seconds(lambda: self.fresh().aggregate().moments())

    def track_budget_of_the_total(self, name, count):
        return seconds(lambda: self.fresh().aggregate().budget(by="effect"))
