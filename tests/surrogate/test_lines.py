"""Limits and probabilities by lines, through polynomials and through the model."""

import numpy as np
import pytest
from opaque import Formula, Hidden, auto
from scipy import integrate, optimize, special, stats
from scipy.stats import qmc
from sklearn.linear_model import BayesianRidge
from sklearn.svm import SVR

from sklearn_uncprop import Effect

pytestmark = pytest.mark.filterwarnings("error::sklearn_uncprop.PrecisionWarning")
LEVELS = [0.025, 0.975]


def normal_points(size, power=19):
    return special.ndtri(qmc.Sobol(size, seed=0).random(2**power) + 2.0**-31)


def assert_limits(interval, expected, std, row=0):
    found = interval.lower[row], interval.upper[row]
    np.testing.assert_allclose(found, expected, rtol=0, atol=0.01 * std)


def squares(*columns):
    return sum(x**2 for x in columns)


@pytest.mark.parametrize("size", [1, 2, 5])
@pytest.mark.parametrize("offset", [0, 0.7, 3])
def test_every_root_of_a_line_counts(size, offset):
    law = stats.ncx2(size, size * offset**2) if offset else stats.chi2(size)
    prediction = auto(squares).propagate(np.full((3, size), offset), X_std=1)
    assert_limits(prediction.interval(), law.ppf(LEVELS), law.std())
    p = np.array([0.002 if size < 5 else 0.1, 0.5, 0.9999])
    found = prediction.probability(upper=law.ppf(p)).value
    assert (np.abs(found - p) <= 0.01 * np.sqrt(p * (1 - p))).all()


@pytest.mark.filterwarnings("ignore::sklearn_uncprop.PrecisionWarning")
def test_a_rare_event_at_the_centre_that_no_point_meets_is_not_given_as_zero():
    prediction = auto(squares).propagate(np.zeros((1, 5)), X_std=1)
    found = prediction.probability(upper=stats.chi2(5).ppf(0.002))
    assert found.value == pytest.approx(0.002, abs=0.01 * 0.002**0.5)


def test_a_skewed_total_in_a_dozen_axes():
    rows = auto(lambda x: x).propagate(np.ones((12, 1)), X_std=1, dist=stats.expon())
    law = stats.gamma(12)
    total = rows.aggregate(how="sum")
    assert_limits(total.interval(), law.ppf(LEVELS), law.std())
    best = optimize.minimize_scalar(
        lambda p: law.ppf(p + 0.95) - law.ppf(p), bounds=(0, 0.05)
    )
    expected = law.ppf([best.x, best.x + 0.95])
    assert_limits(total.interval(shortest=True), expected, law.std())


def test_a_total_of_an_svr_with_asymmetric_errors():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 2))
    model = SVR(gamma=0.3).fit(X, np.sin(X[:, 0]) + X[:, 1])
    effects = [Effect("skew", minus=0.1, plus=0.3)]
    rows = auto(model).propagate(X[:3], effects=effects)
    g = normal_points(6, 18).reshape(-1, 3, 2)
    draws = X[:3] + g * np.where(g < 0, 0.1, 0.3)
    y = model.predict(draws.reshape(-1, 2)).reshape(-1, 3).mean(axis=1)
    assert_limits(rows.aggregate().interval(), np.quantile(y, LEVELS), y.std())


@pytest.mark.parametrize("dof", [2, 8])
def test_degrees_of_freedom_widen_a_uniform_error(dof):
    def cdf(y):
        def given(u):
            return np.clip((y / np.sqrt(dof / stats.chi2.ppf(u, dof)) + 1) / 2, 0, 1)

        return integrate.quad(given, 0, 1, epsabs=1e-7, epsrel=1e-7, limit=200)[0]

    effects = [Effect("e", half_width=1, dof=dof)]
    prediction = auto(lambda x: x).propagate([[0]], effects=effects)
    limit = optimize.brentq(lambda y: cdf(y) - 0.975, 0.5, 9, xtol=1e-5)
    std = 3**-0.5 * stats.t.ppf(0.975, dof) / 1.96
    assert_limits(prediction.interval(), [-limit, limit], std)
    assert prediction.probability(-1.5, 0.3).value == pytest.approx(
        cdf(0.3) - cdf(-1.5), abs=0.004
    )


def test_the_models_own_variance_is_one_more_axis():
    X = np.array([[-1.0], [-0.5], [0.0], [0.5], [1.0]])
    model = BayesianRidge().fit(X, [-1.2, 0.1, -0.4, 0.9, 0.8])
    interval = auto(Hidden(model)).predict_interval(
        [[2.0]], X_std=1.5, model_uncertainty=True
    )
    g = normal_points(2)
    mean, std = model.predict(2 + 1.5 * g[:, :1], return_std=True)
    y = mean + std * g[:, 1]
    assert_limits(interval, np.quantile(y, LEVELS), y.std())


ROUGH = {
    "kinks": lambda a, b, c: a + 0.4 * np.abs(b - a) + 0.3 * np.maximum(c + b, 0),
    "valley": lambda a, b, c: np.abs(a + 0.5 * b) + 0.1 * c,
    "jump": lambda a, b, c: a + 0.3 * c + 0.5 * (a + b > 2),
    "ceiling": lambda a, b, c: np.minimum(a + 0.3 * np.abs(b) + 0.2 * c, 2),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ROUGH)
def test_rough_models(name):
    function = ROUGH[name]
    X = np.random.default_rng(0).uniform(-1, 1, (4, 3))
    interval = auto(function, random_state=0).predict_interval(X, X_std=1)
    g = normal_points(3, 20)
    for row, mean in enumerate(X):
        y = function(*(mean + g).T)
        assert_limits(interval, np.quantile(y, LEVELS), y.std(), row)


def test_an_atom_on_a_limit_is_counted():
    probability = auto(ROUGH["ceiling"]).propagate([[1, 0, 0]], X_std=1).probability
    assert probability(upper=2).value == pytest.approx(1, abs=1e-5)


def test_lines_through_kinks_take_few_calls_and_all_are_counted():
    model = Formula(ROUGH["kinks"])
    interval = auto(model, random_state=0).predict_interval([[0, 0, 0]], X_std=1)
    assert 2000 < interval.n_samples[0] < 2**16
    assert 0 <= model.n_points_ - interval.n_samples[0] < 10  # and the checks of X
