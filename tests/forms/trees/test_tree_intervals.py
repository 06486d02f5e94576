"""Intervals and probabilities from boxes, against ``predict`` in every cell."""

import warnings
from functools import cache

import joblib
import numpy as np
import pytest
from real_tables import galaxies
from references.cells import Cells, thresholds
from scipy import optimize, stats
from sklearn import ensemble
from sklearn.tree import DecisionTreeRegressor

from sklearn_uncprop import Effect, PrecisionWarning, UncertaintyPropagator

SHAPES = ["normal", "normal", "uniform", "triangular", stats.gamma(3), stats.t(5)]
RTOL = 1e-2


class Law:
    """The exact distribution of one output: its atoms, and their probabilities."""

    def __init__(self, values, weights):
        self.values, self.weights = values, weights
        self.std = np.sqrt(weights @ (values - weights @ values) ** 2)

    def cdf(self, y):
        return self.weights @ (self.values <= y)

    def holds(self, limit, level):
        """Is it within RTOL standard deviations, or else its probability as near?"""
        epsilon = RTOL * self.std
        delta = RTOL * stats.norm.pdf(stats.norm.ppf(level))
        is_low = self.cdf(limit - epsilon) <= level
        is_low |= self.cdf(np.nextafter(limit, -np.inf)) <= level + delta
        is_high = self.cdf(limit + epsilon) >= level
        is_high |= self.cdf(limit) >= level - delta
        return is_low and is_high


@cache
def random_case(seed, is_normal=False):
    """Return a model of simulated data, a row, its inputs, and each output's law."""
    rng = np.random.default_rng(seed)
    n_features, n_outputs = 1 + seed % 3, rng.choice([1, 1, 2])
    levels = [100, 24, 12][n_features - 1]
    data = rng.integers(0, levels, (200, n_features)) / levels
    target = np.sin(4 * data @ rng.normal(size=(n_features, n_outputs)))
    target += rng.normal(rng.choice([0, 1e3]), 0.2, target.shape)
    models = [
        ensemble.RandomForestRegressor(10, max_features=1, random_state=0),
        DecisionTreeRegressor(random_state=0),
        ensemble.GradientBoostingRegressor(n_estimators=15, random_state=0),
    ]
    model = models[rng.integers(3 if n_outputs == 1 else 2)].fit(data, target.squeeze())
    row = rng.uniform(0, 1, (1, n_features))
    std = 10 ** rng.uniform(-1.7, -0.5) * rng.uniform(0.3, 1, n_features)
    dist = [SHAPES[i] for i in rng.integers(1 if is_normal else 6, size=n_features)]
    cells = Cells(row, list(range(n_features)), dist, std, thresholds(model, row))
    values = model.predict(cells.points).reshape(len(cells.weights), -1)
    laws = [Law(each, cells.weights) for each in values.T]
    return model, row, {"X_std": std, "dist": dist}, laws


def auto(model, **options):
    return UncertaintyPropagator(model, method="auto", **options)


def count_rows(monkeypatch, model):
    counts, predict = [], type(model).predict
    monkeypatch.setattr(
        type(model),
        "predict",
        lambda self, X: counts.append(len(X)) or predict(self, X),
    )
    return counts


@pytest.mark.parametrize("seed", range(30))
def test_limits(seed, monkeypatch):
    model, row, inputs, laws = random_case(seed)
    counts = count_rows(monkeypatch, model)
    coverage = [0.95, 0.6827, 0.99, 0.9999][seed % 4]
    found = auto(model).predict_interval(row, coverage=coverage, **inputs)
    assert found.method == "monte carlo"
    assert sum(counts) < 25
    for law, lower, upper in zip(laws, found.lower.ravel(), found.upper.ravel()):
        assert law.holds(lower, (1 - coverage) / 2)
        assert law.holds(upper, (1 + coverage) / 2)
        assert lower in law.values
        assert upper in law.values


@pytest.mark.parametrize("seed", range(18))
def test_probabilities_between_atoms_on_them_and_far_out(seed):
    model, row, inputs, laws = random_case(seed)
    prediction = auto(model).propagate(row, **inputs)
    for place in (
        lambda law: law.weights @ law.values + 0.3 * law.std,
        lambda law: law.values[law.weights.argmax()],
        lambda law: law.weights @ law.values - 3.5 * law.std,
    ):
        limits = np.reshape([place(law) for law in laws], model.predict(row).shape)
        with warnings.catch_warnings():  # on an atom the model is called, as any other
            warnings.simplefilter("ignore", PrecisionWarning)
            found = prediction.probability(upper=limits)
        for law, limit, p in zip(laws, limits.ravel(), found.value.ravel()):
            expected = min(law.cdf(limit), 1)
            allowed = max(RTOL * np.sqrt(expected * (1 - expected)), 1e-5)
            assert abs(p - expected) <= allowed


def test_a_limit_at_a_jump_gets_no_warning_and_its_error_shows_the_jump():
    model = DecisionTreeRegressor().fit([[0], [1]], [0, 1])
    found = auto(model).predict_interval([[0.5 - stats.norm.ppf(0.975)]], X_std=1)
    assert found.upper[0] in (0, 1)
    assert (found.lower[0], found.lower_error[0]) == (0, 0)
    assert found.upper_error[0] > 0.3


def test_limits_have_the_digits_of_a_model_that_adds_in_single_precision():
    xgboost = pytest.importorskip("xgboost")
    x = np.arange(10.0)[:, None]
    model = xgboost.XGBRegressor(n_estimators=30, n_jobs=1).fit(x, np.sin(x))
    prediction = auto(model).propagate(x + 0.5, X_std=0.01)
    for limits in prediction.interval():
        np.testing.assert_array_equal(limits, model.predict(x + 0.5))
    assert (prediction.probability(upper=model.predict(x + 0.5)).value == 1).all()
    assert (prediction.probability(lower=model.predict(x + 0.5)).value == 0).all()


def test_a_thin_box_is_not_overlooked():
    data = [[0], [2e-4], [4e-4]]
    model = DecisionTreeRegressor().fit(data, [0, 1, 0])
    expected = stats.norm.cdf(3e-4) - stats.norm.cdf(1e-4)
    for seed in range(5):
        prediction = auto(model, random_state=seed).propagate([[0]], X_std=1)
        found = prediction.probability(lower=0.5).value[0]
        assert abs(found - expected) <= RTOL * np.sqrt(expected)


def test_discrete_inputs():
    model = DecisionTreeRegressor().fit(np.arange(20)[:, None], np.arange(20) ** 2)
    law = stats.poisson(6)
    found = auto(model).predict_interval([[6]], X_std=law.std(), dist=law)
    np.testing.assert_array_equal(np.ravel(tuple(found)), law.ppf([0.025, 0.975]) ** 2)


@pytest.mark.parametrize("seed", [0, 1, 4, 5])
def test_degrees_of_freedom_widen_about_the_median(seed, monkeypatch):
    model, row, inputs, laws = random_case(seed, is_normal=True)
    counts = count_rows(monkeypatch, model)
    effects = [Effect("repeats", std=inputs["X_std"], dof=5)]
    found = auto(model).predict_interval(row, effects=effects)
    assert sum(counts) < 200
    for law, dof, upper in zip(laws, found.dof.ravel(), found.upper.ravel()):
        order = law.values.argsort()
        median = law.values[order][law.weights[order].cumsum().searchsorted(0.5)]
        gaps, weights = (
            x[law.values > median] for x in (law.values - median, law.weights)
        )

        def excess(y, dof=dof, gaps=gaps, weights=weights):
            """P(gap · √(ν / χ²) > y), less the tail."""
            return weights @ stats.chi2.cdf(dof * (gaps / y) ** 2, dof) - 0.025

        if weights.sum() < 0.025:
            assert upper == pytest.approx(median, rel=1e-13)
            continue
        expected = median + optimize.brentq(excess, 1e-9, 100)
        widened = law.std * stats.t.ppf(0.975, dof) / 1.96
        is_near = abs(upper - expected) <= RTOL * widened
        assert is_near or abs(excess(upper - median)) <= RTOL * stats.norm.pdf(1.96)


def test_the_shortest_interval_of_a_fine_staircase():
    x = np.linspace(-6, 6, 6000)
    model = DecisionTreeRegressor().fit(x[:, None], np.exp(x / 2))
    found = auto(model, rtol=0.03).propagate([[0]], X_std=1).interval(shortest=True)
    law = stats.lognorm(0.5)
    below = optimize.minimize_scalar(
        lambda p: law.ppf(p + 0.95) - law.ppf(p),
        bounds=(0, 0.05),
        options={"xatol": 1e-8},
    ).x
    expected = law.ppf([below, below + 0.95])
    np.testing.assert_allclose(np.ravel(tuple(found)), expected, atol=0.03 * law.std())


def test_rows_keep_their_places_beside_exact_and_cut_ones():
    x = np.linspace(0, 10, 1001)
    model = DecisionTreeRegressor().fit(x[:, None], x)
    rows, std = np.array([[5.0], [3.0], [0.2], [7.0]]), [[0.2], [0], [0.5], [0.4]]
    upper = np.array([5.105, 3.005, 0.505, 6.605])
    cut = stats.truncnorm(-0.4, np.inf, 0.2, 0.5)
    expected = [stats.norm.cdf(0.525), 1, cut.cdf(0.505), stats.norm.cdf(-0.9875)]
    found = []
    for n_jobs in 1, 2:
        propagator = auto(model, n_jobs=n_jobs)
        prediction = propagator.propagate(rows, X_std=std, limits={0: (0, None)})
        with joblib.parallel_config(backend="threading"):
            found.append(prediction.probability(upper=upper))
    np.testing.assert_allclose(found[0].value, expected, atol=5e-3)
    np.testing.assert_array_equal(found[0].value, found[1].value)
    assert found[0].n_samples[1] == 0


def test_errors_with_minus_and_plus_are_sampled(monkeypatch):
    model, row, _, _ = random_case(0)
    counts = count_rows(monkeypatch, model)
    effects = [Effect("lopsided", minus=0.1, plus=0.2)]
    auto(model, rtol=0.1).predict_interval(row, effects=effects)
    assert sum(counts) > 100


def test_a_tolerance_out_of_reach_names_the_row():
    x = np.linspace(-4, 4, 300)
    model = ensemble.ExtraTreesRegressor(5, random_state=0).fit(np.c_[x, x[::-1]], x)
    with pytest.warns(PrecisionWarning, match="1 of 2 rows") as caught:
        auto(model, rtol=1e-6).propagate([[99, 99], [0, 0]], X_std=1).probability(
            upper=np.array([99, 0.1])
        )
    assert caught[0].message.rows.tolist() == [1]


def test_galaxies_get_no_warning(data_directory):
    X, y, cov = galaxies(data_directory)
    std = np.sqrt(cov.diagonal(axis1=1, axis2=2))
    model = ensemble.HistGradientBoostingRegressor(max_iter=30).fit(X[:3000], y[:3000])
    rows = slice(5000, 5060)
    found = auto(model).predict_interval(X[rows], X_std=std[rows])
    draws = np.random.default_rng(0).normal(X[5000], std[5000], (10**5, 5))
    values = model.predict(draws)
    assert np.mean(values < found.lower[0] - 1e-12) < 0.025 + 2.5e-3
    assert np.mean(values <= found.lower[0] + 1e-12) > 0.025 - 2.5e-3
