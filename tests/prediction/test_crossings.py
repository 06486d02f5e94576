"""Every question about any mix of model, errors and target agrees with the others.

Each feature has its own references elsewhere. This looks for faults where they meet.
"""

import pickle
import warnings
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pytest
from propagators import AUTO, MONTE_CARLO
from scipy import stats
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Matern, WhiteKernel
from sklearn.linear_model import BayesianRidge, LinearRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, PolynomialFeatures
from sklearn.svm import SVR

from sklearn_uncprop import BudgetDisplay, Decay, Effect, ValidatedRegressor

N_DRAWS = 8000


def table(values, sites):
    index = pd.MultiIndex.from_arrays(
        [sites, np.arange(len(values), dtype=float)], names=["site", "t"]
    )
    return pd.DataFrame(values, index, columns=["a", "b"])


RNG = np.random.default_rng(0)
TRAIN = table(RNG.uniform(0, 3, (60, 2)), np.arange(60) // 6)
Y = 5 + np.sin(TRAIN.a) + TRAIN.b + 0.2 * RNG.normal(size=60)
Y += 0.2 * RNG.normal(size=10).repeat(6)
TWO = np.c_[Y, 9 - TRAIN.a * TRAIN.b / 3 + 0.1 * RNG.normal(size=60)]
SITES = np.array([0, 0, 1, 1])
X = table([[1.0, 1], [1.5, 0.5], [2, 2], [0.7, 1.4]], SITES)


def smoothed(frame):
    values = np.asarray(frame)
    return (values + np.roll(values, 1, axis=0)) / 2


def process(kernel):
    return GaussianProcessRegressor(kernel + WhiteKernel(0.05), optimizer=None)


QUADRATIC = make_pipeline(PolynomialFeatures(2), LinearRegression())
BOOSTING = GradientBoostingRegressor(n_estimators=15, random_state=0)
FOREST = RandomForestRegressor(4, max_depth=4, random_state=0)
LAGGED = make_pipeline(FunctionTransformer(smoothed), BayesianRidge())
#: Each has an error of its own, which a case may ask for or not.
MODELS = {
    "line": (ValidatedRegressor(LinearRegression()), Y),
    "two lines by site": (ValidatedRegressor(Ridge(), groups="site"), TWO),
    "drifting quadratic": (ValidatedRegressor(QUADRATIC, along="t"), Y),
    "relative svr": (ValidatedRegressor(SVR(), relative=True, groups="site"), Y),
    "boosting": (ValidatedRegressor(BOOSTING), Y),
    "relative forests": (ValidatedRegressor(FOREST, relative=True), TWO),
    "neighbours": (ValidatedRegressor(KNeighborsRegressor()), Y),
    "network": (
        ValidatedRegressor(MLPRegressor(hidden_layer_sizes=6, tol=1, random_state=0)),
        Y,
    ),
    "bayesian": (BayesianRidge(), Y),
    "two processes": (process(30 * RBF(2.0)), TWO),
    "matern": (process(30 * Matern(3.0, nu=2.5)), Y),
    "lagged": (LAGGED, Y),
}

NOISE = Effect("noise", std=0.15)
ERRORS = {
    "none": {"X_std": 0},
    "noise": {"X_std": 0.2},
    "some exact rows": {"X_std": {0: [0.2, 0, 0.1, 0]}},
    "correlated": {"X_cov": [[0.04, 0.02], [0.02, 0.03]]},
    "uniform": {"half_width": 0.3},
    "coin": {"X_std": {1: 0.2}, "dist": stats.bernoulli(0.3)},
    "cut": {"X_std": 0.3, "limits": {1: (0.4, None)}},
    "offset alone": {"effects": [Effect("offset", std={0: 0.2}, shared=True)]},
    "by site": {"effects": [NOISE, Effect("site", half_width=0.2, shared=SITES)]},
    "drift": {
        "effects": [NOISE, Effect("drift", std=0.2, shared=Decay(np.arange(4), 2))]
    },
    "gain": {"effects": [Effect("gain", std=0.1, relative=True, shared=True), NOISE]},
    "one cause": {"effects": [Effect("heat", std=0.2, sensitivity=[1, -0.5]), NOISE]},
    "shared causes": {
        "effects": [
            Effect(f"cause {i}", std=0.1, sensitivity=slopes, shared=SITES)
            for i, slopes in enumerate([[1, 1], [1, -2], [-1, 0.5]])
        ]
    },
    "own causes": {
        "effects": [
            Effect(f"cause {i}", std=0.1, sensitivity=slopes)
            for i, slopes in enumerate([[1, 1], [1, -2], [-1, 0.5]])
        ]
    },
    "three relations": {
        "effects": [
            Effect("drift", std={0: 0.2}, shared=Decay(np.arange(4), 2)),
            Effect("field", std={1: 0.2}, shared=Decay([3, 0, 1, 5], 4)),
            Effect("site", std=0.1, shared=SITES),
        ]
    },
    "little noise": {
        "effects": [Effect("offset", std=0.2, shared=True), Effect("noise", std=1e-3)]
    },
    "joint readings": {
        "effects": [Effect("readings", cov=[[0.04, 0.02], [0.02, 0.03]], dof=8)]
    },
    "asymmetric": {"effects": [Effect("skew", minus=0.1, plus=0.3)]},
    "few readings": {"effects": [Effect("readings", std={1: 0.2}, dof=8), NOISE]},
}

TARGETS = {
    "rows": None,
    "mean": {},
    "by site": {"by": SITES},
    "differences": {
        "by": [("n", 1), ("n", 1), ("s", 2), ("s", 2)],
        "weights": [1, -1, 2, -2],
        "how": "sum",
    },
    "one left out": {"by": list("xyxz"), "weights": [1, 1, 0, 0], "how": "sum"},
}


def as_taken_by(model, frame):
    """Arrays are quicker, but only a frame has sites and times."""
    is_arranged = getattr(model, "groups", None) or getattr(model, "along", None)
    return frame if is_arranged else frame.to_numpy()


@cache
def fitted(name):
    model, y = MODELS[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the sites, where a model is not told
        return model.fit(as_taken_by(model, TRAIN), y)


@dataclass(frozen=True)
class Case:
    model: str
    errors: str
    target: str
    model_uncertainty: bool | str

    @classmethod
    def drawn(cls, seed):
        rng = np.random.default_rng(seed)
        choices = MODELS, ERRORS, TARGETS, [False, True, True, "fit"]
        return cls(*(list(each)[rng.integers(len(each))] for each in choices))

    def __str__(self):
        return ", ".join(map(str, vars(self).values()))

    def prediction(self, propagator, **options):
        rows = propagator(fitted(self.model), **options).propagate(
            as_taken_by(fitted(self.model), X),
            model_uncertainty=self.model_uncertainty,
            **ERRORS[self.errors],
        )
        totals = TARGETS[self.target]
        return rows if totals is None else rows.aggregate(**totals)

    @property
    def has_dof(self):
        is_validated = isinstance(fitted(self.model), ValidatedRegressor)
        return self.errors.endswith("readings") or (
            is_validated and self.model_uncertainty
        )


QUICK = [3, 11, 17, 21, 23, 26, 28, 36, 38]
SEEDS = [
    pytest.param(seed, marks=() if seed in QUICK else pytest.mark.full)
    for seed in range(40)
]
CASES = pytest.mark.parametrize(
    "case", SEEDS, indirect=True, ids=lambda seed: str(Case.drawn(seed))
)
# Where rare inputs carry a tree's variance, sampling rightly says so.
MAY_FALL_SHORT = pytest.mark.filterwarnings("ignore::sklearn_uncprop.PrecisionWarning")


@pytest.fixture
def case(request):
    return Case.drawn(request.param)


@MAY_FALL_SHORT
@CASES
def test_the_answers_agree(case):
    prediction = case.prediction(AUTO, rtol=0.03)
    plain = case.prediction(MONTE_CARLO)
    moments = prediction.moments()
    var = moments.var if moments.model_var is None else moments.total_var
    floor = 1e-9  # a variance that cancels has no relative error

    def assert_is_the_variance(values, rtol):
        np.testing.assert_allclose(values, var, rtol=rtol, atol=floor)

    theirs = plain.moments()
    assert_is_the_variance(
        theirs.var + (case.model_uncertainty and theirs.model_var), 0.2
    )
    assert (np.abs(theirs.mean - moments.mean) <= 0.1 * np.sqrt(var) + floor).all()
    assert_is_the_variance(np.einsum("ii...->i...", prediction.covariance()), 0.06)
    assert_is_the_variance(np.einsum("ii...->i...", plain.covariance()), 0.2)
    for by in "input", "effect":
        budget = prediction.budget(by)
        assert_is_the_variance(budget.var, 0.06)

    # The two propagators have different rules for degrees of freedom.
    for each in prediction, plain:
        draws = (each if case.has_dof else plain).sample(N_DRAWS)
        slack = 0.05 * np.sqrt(var) + floor
        for shortest in [False, True] if case.target == "rows" else [False]:
            lower, upper = each.interval(0.9, shortest=shortest)
            is_within = (lower - slack <= draws) & (draws <= upper + slack)
            is_well_within = (lower + slack < draws) & (draws < upper - slack)
            assert (is_within.mean(axis=0) > 0.875).all()
            assert (is_well_within.mean(axis=0) < 0.925).all()
        limit = moments.mean + 0.7 * np.sqrt(var) + 1e-6
        p = each.probability(upper=limit).value
        np.testing.assert_allclose(p, (draws <= limit).mean(axis=0), atol=0.04)


@MAY_FALL_SHORT
@CASES
def test_every_answer_can_be_shown_and_stored(case):
    prediction = case.prediction(AUTO, rtol=0.1)
    moments = prediction.moments()
    n_entries = len(moments.mean)
    for result in moments, prediction.interval(), prediction.probability(upper=6):
        assert len(result.to_frame()) == n_entries
        assert len(repr(result).splitlines()) > n_entries
    for by in "input", "effect":
        budget = prediction.budget(by)
        assert budget.to_frame().index.get_level_values("row").nunique() == n_entries
        assert "distribution" in repr(budget)
        assert "<table" in budget._repr_html_()
    assert BudgetDisplay(budget).plot().ax_.get_title().startswith("Row")
    assert prediction.plot(limits=(None, 6)).has_data()
    if case.model != "lagged":  # whose density takes a call for each draw
        assert prediction.plot(-1).has_data()

    stored = pickle.loads(pickle.dumps(prediction))
    np.testing.assert_array_equal(stored.moments().var, moments.var)
    np.testing.assert_array_equal(stored.sample(3), prediction.sample(3))
