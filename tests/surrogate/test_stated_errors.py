"""The sampler is as near to the truth as it says: in tails, at turns, and with dof."""

import warnings

import numpy as np
import pytest
from opaque import auto
from propagators import BOTH
from scipy import optimize, special, stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern
from sklearn.linear_model import LinearRegression

from sklearn_uncprop import Effect, MonteCarloPropagator, PrecisionWarning

RTOL = 0.01
TAILS = 0.025, 0.975
#: The trapezoid rule over a standard normal value.
NODES = np.linspace(-8, 8, 16_001)
WEIGHTS = stats.norm.pdf(NODES) / stats.norm.pdf(NODES).sum()
SKEWED = {"gamma": stats.gamma(2), "lognormal": stats.lognorm(0.5)}
SUM = LinearRegression().fit([[0, 0], [1, 0], [0, 1]], [0, 1, 1])

#: For tests that demand the right value, whether or not it comes with a warning.
MAY_WARN = pytest.mark.filterwarnings("ignore::sklearn_uncprop.PrecisionWarning")


def ramp(x):
    return np.maximum(x, 0)


def sigmoid(x):
    return special.expit(3 * x)


def quantiles(law):
    """Return the values of a law that correspond to NODES."""
    tails = special.ndtr(-np.abs(NODES))
    return np.where(NODES < 0, law.ppf(tails), law.isf(tails))


def variance(values):
    return (values - (values @ WEIGHTS)[..., None]) ** 2 @ WEIGHTS


def curve_variance(curve, mean, std, law):
    z = (quantiles(law) - law.mean()) / law.std()
    return variance(curve(np.add.outer(mean, std * z)))


def ramp_moments(mean, std):
    """Return the mean and variance of max(x, 0) for a normal x."""
    above = stats.norm.cdf(mean / std)
    density = stats.norm.pdf(mean / std)
    first = mean * above + std * density
    second = (mean**2 + std**2) * above + mean * std * density
    return first, second - first**2


def assert_as_stated(value, error, truth, allowed):
    assert np.all(np.abs(value - truth) <= allowed)
    assert np.all(np.abs(value - truth) <= 4 * error + allowed / 100)


@pytest.mark.parametrize("seed", range(3))
def test_a_kink_in_the_tail(seed):
    _, truth = ramp_moments(-1, 1)
    assert truth == pytest.approx(0.068398, abs=1e-6)
    result = auto(ramp, random_state=seed).predict_moments([[-1]], X_std=1)
    assert_as_stated(result.var, result.var_error, truth, RTOL * truth)


def test_the_quadrature():
    normal = curve_variance(ramp, -1, 1, stats.norm())
    assert normal == pytest.approx(ramp_moments(-1, 1)[1], rel=1e-6)
    skewed = curve_variance(sigmoid, -2.5, 0.5, SKEWED["gamma"])
    assert skewed == pytest.approx(0.98981e-3, rel=1e-5)


@MAY_WARN
@pytest.mark.parametrize("law", SKEWED.values(), ids=SKEWED)
def test_a_curve_that_saturates_in_a_long_tail(law):
    truth = curve_variance(sigmoid, -2.5, 0.5, law)
    result = auto(sigmoid).predict_moments([[-2.5]], X_std=0.5, dist=law)
    assert_as_stated(result.var, result.var_error, truth, RTOL * truth)


@pytest.mark.parametrize("law", SKEWED.values(), ids=SKEWED)
@pytest.mark.parametrize("curve", [sigmoid, np.tanh, np.abs])
def test_rows_with_skewed_inputs_are_within_rtol_or_named(curve, law):
    means = np.linspace(-2.5, 1, 20)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PrecisionWarning)
        result = auto(curve).predict_moments(means[:, None], X_std=0.5, dist=law)
    named = {row for warning in caught for row in warning.message.rows}
    errors = result.var / curve_variance(curve, means, 0.5, law) - 1
    assert set(np.flatnonzero(np.abs(errors) > RTOL)) <= named
    assert len(named) <= len(means) / 2


@MAY_WARN
def test_sobol_indices_with_a_long_tail():
    law = SKEWED["gamma"]
    parts = np.array([curve_variance(sigmoid, -2.5, 0.5, law), 0.03**2])
    budget = auto(lambda a, b: sigmoid(a) + b).predict_budget(
        [[-2.5, 0]], X_std=[0.5, 0.03], dist=[law, "normal"]
    )
    for indices in budget.sobol_first[0], budget.sobol_total[0]:
        assert_as_stated(indices, budget.sobol_error, parts / parts.sum(), RTOL)


@MAY_WARN
@pytest.mark.parametrize("shared", [0, 0.6])
def test_a_total_with_kinks_in_the_tails(shared):
    means = np.array([-1, -1.2, -0.8])
    # Given the shared error, the rows are independent.
    mean, var = ramp_moments(np.add.outer(means, shared * NODES), 0.8)
    truth = variance(mean.sum(axis=0)) + var.sum(axis=0) @ WEIGHTS
    effects = [Effect("noise", std=0.8), Effect("offset", std=shared, shared=True)]
    total = auto(ramp).predict_aggregate(means[:, None], effects=effects, how="sum")
    assert_as_stated(total.var, total.var_error, truth, RTOL * truth)


def test_a_limit_near_a_turning_point():
    law = stats.norm(0.4, 0.7)

    def below(limit):
        roots = np.roots([1, 0, -1, -limit])
        crossings = np.sort(roots[np.isreal(roots)].real)
        return law.cdf(crossings) @ [1, -1, 1][: len(crossings)]

    lower = optimize.brentq(lambda y: below(y) - 0.025, -5, 20)
    upper = optimize.brentq(lambda y: below(y) - 0.975, -5, 20)
    assert lower == pytest.approx(-0.3847, abs=1e-4)
    x = quantiles(law)
    allowed = RTOL * variance(x**3 - x) ** 0.5
    interval = auto(lambda x: x**3 - x).predict_interval([[0.4]], X_std=0.7)
    assert_as_stated(interval.lower, interval.lower_error, lower, allowed)
    assert_as_stated(interval.upper, interval.upper_error, upper, allowed)


def widened_cdf(cdf, median, dof):
    """Multiply the deviation from the median by an independent √(ν / χ²_ν)."""
    shrinking = np.sqrt(quantiles(stats.chi2(dof)) / dof)
    return lambda y: cdf(median + (y - median) * shrinking) @ WEIGHTS


def limits(cdf, low, high):
    return [optimize.brentq(lambda y, p: cdf(y) - p, low, high, p) for p in TAILS]


def test_the_reference_for_dof_gives_students_t():
    found = limits(widened_cdf(stats.norm(1, 2).cdf, 1, 3), -20, 20)
    np.testing.assert_allclose(found, stats.t(3, 1, 2).ppf(TAILS), rtol=1e-8)


@pytest.mark.parametrize("model", [SUM, lambda a, b: a + b], ids=["read", "sampled"])
@pytest.mark.parametrize("extra", [[], [Effect("tiny", half_width=1e-6)]], ids=len)
def test_a_negligible_effect_does_not_change_the_rule_for_dof(model, extra):
    effects = [Effect("repeats", std=1, dof=2), *extra]
    interval = auto(model).predict_interval([[0, 0]], effects=effects)
    truth = stats.t(4, scale=2**0.5).ppf(TAILS)  # ±3.93
    np.testing.assert_allclose(np.ravel(tuple(interval)), truth, atol=RTOL * 2**0.5)
    np.testing.assert_allclose(interval.dof, 4, rtol=1e-3)


def test_dof_does_not_push_the_inputs_out_of_the_domain():
    cdf = widened_cdf(lambda y: stats.norm(5, 0.05).cdf(np.exp(y)), np.log(5), 3)
    truth = limits(cdf, 1.5, 1.7)
    np.testing.assert_allclose(truth, [1.577, 1.641], atol=6e-4)
    effects = [Effect("repeats", std=0.05, dof=3)]
    interval = auto(np.log).predict_interval([[5]], effects=effects)
    std = 0.01 * stats.t(3).ppf(0.975) / stats.norm.ppf(0.975)  # widened, as the limits
    np.testing.assert_allclose(np.ravel(tuple(interval)), truth, atol=RTOL * std)


def test_dof_widens_a_skewed_prediction_about_its_median():
    law = stats.lognorm(0.4)
    cdf = widened_cdf(law.cdf, 1, 6)
    effects = [Effect("repeats", std=0.4, dof=6)]
    prediction = auto(np.exp).propagate([[0]], effects=effects)
    found = np.ravel(tuple(prediction.interval()))
    np.testing.assert_allclose(found, limits(cdf, -5, 10), atol=RTOL * law.std())
    p = cdf(2)
    found = prediction.probability(upper=2).value
    np.testing.assert_allclose(found, p, atol=RTOL * np.sqrt(p * (1 - p)))
    np.testing.assert_allclose(prediction.moments().var, law.var(), rtol=RTOL)


def test_plain_sampling_keeps_a_students_t_for_each_input():
    t = stats.t(2)
    first = quantiles(t)
    _, truth = limits(lambda y: t.cdf(y - first) @ WEIGHTS, -20, 20)
    assert truth == pytest.approx(6.54, abs=0.01)
    model = MonteCarloPropagator(SUM, n_samples=2**17, random_state=0)
    effects = [Effect("repeats", std=1, dof=2)]
    interval = model.predict_interval([[0, 0]], effects=effects)
    assert_as_stated(interval.upper, interval.upper_error, truth, 0.1)


@BOTH
def test_a_sampled_covariance_has_no_negative_eigenvalue(propagator):
    train = np.linspace(-3, 3, 12)[:, None]
    gp = GaussianProcessRegressor(Matern(nu=1.5), optimizer=None)
    gp.fit(train, np.sin(2 * train[:, 0]))
    X = np.linspace(-2, 2, 100)[:, None]
    effects = [Effect("offset", std=0.3, shared=True)]
    cov = propagator(gp).predict_covariance(X, effects=effects)
    np.testing.assert_allclose(cov, cov.T, atol=1e-15)
    eigenvalues = np.linalg.eigvalsh(cov)
    assert eigenvalues[0] >= -1e-12 * eigenvalues[-1]

    values = gp.predict((X + 0.3 * NODES[::40]).reshape(-1, 1)).reshape(len(X), -1)
    truth = np.cov(values, aweights=WEIGHTS[::40], bias=True)
    scale = np.sqrt(np.outer(truth.diagonal(), truth.diagonal()))
    # 4,096 plain draws have a standard error of up to 6 % where the curve turns.
    is_plain = propagator.func is MonteCarloPropagator
    assert np.abs((cov - truth) / scale).max() < (0.2 if is_plain else RTOL)
