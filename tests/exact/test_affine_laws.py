"""Exact intervals and probabilities of affine models whose inputs are not normal."""

from functools import partial

import numpy as np
import pytest
from jcgm import ADDITIVE, fitted
from references.sums import pair_cdf, quantile, uniform_cdf
from scipy import optimize, stats
from sklearn.linear_model import LinearRegression

from sklearn_uncprop import Decay, Effect, UncertaintyPropagator, UnsupportedModelError

SHAPES = {
    "normal": stats.norm(),
    "uniform": stats.uniform(),
    "triangular": stats.triang(0.5),
    "arcsine": stats.arcsine(),
    "exponential": stats.expon(),
    "student": stats.t(4),
    "lognormal": stats.lognorm(0.5),
    "trapezoid": stats.trapezoid(0.2, 0.6),
    "beta": stats.beta(2, 5),
}


def linear(coef, **options):
    model = LinearRegression()
    model.coef_ = np.array(coef, dtype=float)
    model.intercept_ = np.zeros(model.coef_.shape[:-1])
    model.n_features_in_ = model.coef_.shape[-1]
    return UncertaintyPropagator(model, **options)


def dist(name):
    return name if name == "triangular" else SHAPES[name]


def assert_close(actual, expected, atol=1e-8):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=atol)


@pytest.mark.parametrize("section", ["9.2.3", "9.2.4"])
def test_the_additive_model_of_rectangular_inputs(section):
    example = ADDITIVE[section]
    model = UncertaintyPropagator(fitted(lambda *inputs: sum(inputs), 4))
    interval = model.predict_interval(**example.arguments)
    example.check("95 % half-width about 0", interval.upper[0], exact=False)
    widths = np.sqrt(3 * np.diag(example.arguments["X_cov"]))
    assert_close(interval.upper, quantile(partial(uniform_cdf, widths), 0.975, 30))
    assert interval.method == "exact"


@pytest.mark.parametrize("seed", range(12))
def test_uniform_inputs_of_any_number_and_sizes(seed):
    rng = np.random.default_rng(seed)
    size = 1 + seed % 6
    coef = rng.normal(size=(2, size))
    X = rng.normal(size=(6, size))
    widths = 10 ** rng.uniform(-4 if seed % 2 else -0.5, 0, X.shape)
    widths[0, 1:] = 0
    coverage = rng.choice([0.5, 0.95, 0.999])
    prediction = linear(coef).propagate(X, half_width=widths)
    std = prediction.moments().std
    gaps = std * rng.uniform(-2, 2, std.shape)
    interval = prediction.interval(coverage)
    probability = prediction.probability(upper=X @ coef.T + gaps)
    for row, output in np.ndindex(std.shape):
        at = row, output
        cdf = partial(uniform_cdf, widths[row] * coef[output])
        limit = quantile(cdf, (1 + coverage) / 2, 5 * std[at])
        limits = np.array([interval.lower[at], interval.upper[at]])
        assert_close(limits - X[row] @ coef[output], [-limit, limit], 1e-8 * std[at])
        assert_close(probability.value[at], cdf(gaps[at]))


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("other", ["normal", "uniform", "same"])
def test_pairs_of_any_shapes(name, other):
    other = name if other == "same" else other
    prediction = linear([0.8, -0.6]).propagate(
        [[0, 0]], X_std=1, dist=[dist(name), dist(other)]
    )
    cdf = partial(pair_cdf, SHAPES[name], 0.8, SHAPES[other], -0.6)
    lower, upper = prediction.interval()
    assert_close([cdf(lower[0]), cdf(upper[0])], [0.025, 0.975], 1e-9)
    assert_close(prediction.probability(-0.7, 1.1).value, cdf(1.1) - cdf(-0.7))


def shortest(law, coverage):
    def gap(level):
        return law.pdf(law.ppf(level)) - law.pdf(law.ppf(level + coverage))

    level = optimize.brentq(gap, 1e-12, 1 - coverage - 1e-12, xtol=1e-15)
    return law.ppf([level, level + coverage])


@pytest.mark.parametrize("count", [1, 2, 40])
@pytest.mark.parametrize("sign", [1, -1])
def test_shortest_intervals_of_sums_of_gamma_variables(count, sign):
    rows = linear([sign]).propagate(
        np.full((count, 1), 3.0), X_std=3**0.5, dist=stats.gamma(3)
    )
    interval = rows.aggregate(how="sum").interval(0.9, shortest=True)
    expected = np.sort(sign * shortest(stats.gamma(3 * count), 0.9))
    assert_close(np.ravel([*interval]), expected, 1e-7)
    assert interval.method == "exact, shortest"


def test_a_shortest_interval_may_start_at_the_end_of_the_support():
    for law in stats.expon(), stats.arcsine():
        prediction = linear([1]).propagate([[law.mean()]], X_std=law.std(), dist=law)
        assert_close(
            np.ravel([*prediction.interval(shortest=True)]), law.ppf([0, 0.95])
        )


def test_the_shortest_interval_of_two_peaks_is_not_the_symmetric_one():
    shapes = SHAPES["arcsine"], SHAPES["normal"]
    prediction = linear([1, 0.1]).propagate([[0, 0]], X_std=1, dist=list(shapes))
    cdf = partial(pair_cdf, shapes[0], 1, shapes[1], 0.1)
    (lower,), (upper,) = prediction.interval(0.5, shortest=True)
    assert_close(cdf(upper) - cdf(lower), 0.5)
    for level in 0.01, 0.03, 0.06, 0.25:
        assert upper - lower <= quantile(cdf, level + 0.5, 3) - quantile(cdf, level, 3)


def test_totals_add_up_the_errors_that_rows_share():
    day = np.array([0, 0, 1, 1, 1, 2, 0])
    by = np.array(["a", "b", "a", "a", "b", "c", "a"])
    a = np.array([1, 2, -1, 3, 0.5, 1, 0.25])
    noise = np.linspace(0.1, 0.7, 7)
    effects = [
        Effect("noise", half_width=np.c_[noise, 0 * noise]),
        Effect("offset", half_width=[0, 0.5], shared=day),
    ]
    rows = linear([1, -2]).propagate(np.zeros((7, 2)), effects=effects)
    interval = rows.aggregate(by, weights=a, how="sum").interval()
    for upper, label in zip(interval.upper, "abc"):
        own = a * (by == label)
        cdf = partial(uniform_cdf, np.r_[own * noise, np.bincount(day, own)])
        assert_close(upper, quantile(cdf, 0.975, 20))


def test_a_drift_joins_the_normal_part_of_a_total():
    time = np.arange(5.0)
    effects = [
        Effect("drift", std=0.3, shared=Decay(time, 2.0)),
        Effect("offset", half_width=1, shared=True),
    ]
    total = linear([1]).propagate(np.zeros((5, 1)), effects=effects).aggregate()
    drift = 0.3 * np.exp(-np.abs(time[:, None] - time) / 2).mean() ** 0.5
    cdf = partial(pair_cdf, stats.norm(), drift, stats.uniform(), 3**-0.5)
    assert_close(cdf(total.interval().upper[0]), 0.975, 1e-9)


def test_the_ends_of_the_support_and_rows_without_uncertainty():
    prediction = linear([1, 1]).propagate(
        np.zeros((4, 2)), half_width=[[1, 2], [1, 2], [0, 0], [0, 0]]
    )
    probability = prediction.probability(lower=[3, -3, 0, -1])
    assert probability.value.tolist() == [0, 1, 0, 1]
    assert prediction.interval().upper[2] == 0


def test_one_input_keeps_the_digits_of_its_tail():
    prediction = linear([-1]).propagate([[1]], X_std=1, dist=stats.expon())
    value = prediction.probability(upper=-100).value
    np.testing.assert_allclose(value, np.exp(-100), rtol=1e-12)


def test_rows_in_which_only_the_normal_error_acts():
    effects = [Effect("a", std=1), Effect("b", half_width=[[0], [0], [1]])]
    rows = linear([2]).propagate(np.zeros((3, 1)), effects=effects)
    upper = rows.aggregate([0, 0, 1], how="sum").interval().upper
    assert_close(upper[0], stats.norm.ppf(0.975, scale=8**0.5))
    assert_close(
        pair_cdf(stats.norm(), 2, stats.uniform(), 2 / 3**0.5, upper[1]), 0.975
    )


def test_errors_stay_arrays():
    prediction = linear([1, 1], method="auto").propagate([[0, 0]], half_width=1)
    interval = prediction.interval()
    for field in interval.lower_error, interval.upper_error, interval.n_samples:
        assert field.tolist() == [0]
    assert prediction.probability(0.5).n_samples.tolist() == [0]


@pytest.mark.parametrize(
    ("effect", "cause"),
    [
        (Effect("e", std=1, dist=stats.poisson(3)), "poisson"),
        (Effect("e", minus=1, plus=2), "asymmetric"),
        (Effect("e", half_width=1, dof=5), "dof"),
    ],
)
def test_other_errors_are_refused_or_sampled(effect, cause):
    with pytest.raises(UnsupportedModelError, match=f"{cause}.*auto"):
        linear([1]).predict_interval([[0]], effects=[effect])
    sampled = linear([1], method="auto").predict_interval([[0]], effects=[effect])
    assert sampled.method == "monte carlo"


def test_a_row_whose_series_does_not_converge_is_refused_or_sampled():
    """The density of two equal arcsine errors has a pole at 0."""
    inputs = {"X_std": 1, "dist": "arcsine"}
    X = np.zeros((2, 2))
    with pytest.raises(UnsupportedModelError, match="full accuracy in row 1"):
        linear([1, 1]).propagate(X, **inputs).probability(upper=[1, 1e-7])
    prediction = linear([1, 1], method="auto").propagate(X, **inputs)
    probability = prediction.probability(upper=[1, 1e-7])
    assert (probability.n_samples > 0).tolist() == [False, True]
    assert_close(probability.value[1], 0.5, 0.005)
