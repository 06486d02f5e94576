"""scipy.stats distributions, against adaptive quadrature of their densities."""

import itertools

import numpy as np
import pytest
from scipy import integrate, stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, DotProduct
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from sklearn_uncprop import RBFExpansion, predict_moments

CONTINUOUS = {
    "student_3": (stats.t(3), []),
    "student_30": (stats.t(30, 5, 2), []),
    "lognormal": (stats.lognorm(1), []),
    "laplace": (stats.laplace(), [0]),
    "exponential": (stats.expon(), []),
    "gamma_with_a_pole": (stats.gamma(0.5), []),
    "pareto": (stats.pareto(4), []),
    "skew_normal": (stats.skewnorm(5), []),
    "trapezoid": (stats.trapezoid(0.3, 0.9), [0.3, 0.9]),
    "arcsine": (stats.arcsine(), []),
    "histogram": (stats.rv_histogram(([1, 4, 2], [0, 1, 2, 3]), density=True), [1, 2]),
}
CENTRES, WEIGHTS = np.array([-2.0, -0.3, 0.4, 1.5, 6.0]), np.array([1, -2, 1.5, 0.7, 3])
BUMPS = RBFExpansion(CENTRES[:, None], WEIGHTS, length_scale=1)


def bumps(x):
    return np.exp(-((x - CENTRES) ** 2) / 2) @ WEIGHTS


def expectation(function, law, kinks, std):
    """Integrate over the probability, in which no density has a pole or a tail."""
    centre, scale = law.mean(), std / law.std()
    marks = np.r_[kinks, centre + np.arange(-12, 16) / scale]
    total = 0
    for inverse, tail in ((law.ppf, law.cdf), (law.isf, law.sf)):
        edges = np.unique(
            np.r_[0, 0.5, 10.0 ** -np.arange(2, 14, 2), tail(marks).clip(0, 0.5)]
        )
        edges = edges[(edges == 0) | (edges > 1e-15)]
        nodes, weights = np.polynomial.legendre.leggauss(60)
        nodes, weights = (nodes + 1) / 2, weights / 2
        for a, b in itertools.pairwise(edges):
            u = b * nodes**4 if a == 0 else a * (b / a) ** nodes
            du = 4 * b * nodes**3 if a == 0 else u * np.log(b / a)
            total += weights * du @ function((inverse(u) - centre) * scale)
    return total


def moments(function, law, kinks, std):
    mean = expectation(function, law, kinks, std)
    return mean, expectation(lambda e: (function(e) - mean) ** 2, law, kinks, std)


def test_the_reference_integrates_a_known_case():
    law = stats.t(3)
    expected = integrate.quad(
        lambda x: bumps(x / law.std()) * law.pdf(x), -np.inf, np.inf
    )[0]
    found = expectation(lambda e: BUMPS.predict(e[:, None]), law, [], 1)
    assert found == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("std", [0.01, 0.5, 30])
@pytest.mark.parametrize("name", CONTINUOUS)
def test_through_an_rbf(name, std):
    law, kinks = CONTINUOUS[name]
    expected = moments(lambda e: BUMPS.predict(0.2 + e[:, None]), law, kinks, std)
    result = predict_moments(BUMPS, [[0.2]], X_std=std, dist=law)
    np.testing.assert_allclose(np.ravel(tuple(result)), expected, rtol=1e-8)


def test_heavy_tails_on_several_axes():
    """A single bump is a product, so its moments are products too."""
    laws, std = [stats.t(3), stats.lognorm(1), stats.laplace()], [0.3, 2, 0.05]
    first = second = 1
    for law, width in zip(laws, std):
        first *= expectation(lambda e: np.exp(-((e - 0.5) ** 2) / 2), law, [0], width)
        second *= expectation(lambda e: np.exp(-((e - 0.5) ** 2)), law, [0], width)
    model = RBFExpansion([[0.5] * 3], [1.0], length_scale=1)
    result = predict_moments(model, [[0, 0, 0]], X_std=std, dist=laws)
    np.testing.assert_allclose(
        np.ravel(tuple(result)), [first, second - first**2], rtol=1e-9
    )


@pytest.mark.parametrize("std", [0.05, 20])
@pytest.mark.parametrize("name", ["student_30", "exponential", "trapezoid"])
def test_through_an_rbf_plus_a_line(name, std):
    model = GaussianProcessRegressor(
        RBF(1) + 0.01 * DotProduct(), alpha=0.01, optimizer=None
    )
    model.fit(CENTRES[:, None], WEIGHTS)
    law, kinks = CONTINUOUS[name]
    expected = moments(lambda e: model.predict(0.2 + e[:, None]), law, kinks, std)
    result = predict_moments(model, [[0.2]], X_std=std, dist=law)
    np.testing.assert_allclose(np.ravel(tuple(result)), expected, rtol=1e-8)


SQUARE = make_pipeline(PolynomialFeatures(2), LinearRegression()).fit(
    [[-1], [0], [2]], [1, 0, 4]
)
DISCRETE = [
    stats.bernoulli(0.3),
    stats.binom(9, 0.2),
    stats.poisson(4),
    stats.randint(0, 3),
]


@pytest.mark.parametrize(
    "law",
    [stats.t(5), stats.lognorm(0.8), stats.gamma(0.5), stats.beta(0.5, 2), *DISCRETE],
)
def test_a_square_has_the_published_moments(law):
    """Var (μ + σz)² = 4μ²σ² + 4μσ³ skewness + σ⁴ (excess kurtosis + 2)."""
    skewness, excess = law.stats("sk")
    mean, var = predict_moments(SQUARE, [[3]], X_std=2, dist=law)
    assert mean == pytest.approx(13, rel=1e-12)
    assert var == pytest.approx(144 + 96 * skewness + 16 * (excess + 2), rel=1e-9)


@pytest.mark.parametrize("std", [0.01, 3])
@pytest.mark.parametrize("law", DISCRETE)
def test_discrete_distributions_through_an_rbf(law, std):
    values = np.arange(60)
    outputs = BUMPS.predict(0.2 + std * (values[:, None] - law.mean()) / law.std())
    mean = law.pmf(values) @ outputs
    expected = mean, law.pmf(values) @ (outputs - mean) ** 2
    result = predict_moments(BUMPS, [[0.2]], X_std=std, dist=law)
    np.testing.assert_allclose(np.ravel(tuple(result)), expected, rtol=1e-9)


@pytest.mark.parametrize("law", [stats.t(3), stats.t(4), stats.pareto(3.5)])
def test_an_infinite_variance_is_an_error(law):
    with pytest.raises(
        ValueError, match=r"degree 2 needs moments up to order 4.*lighter"
    ):
        predict_moments(SQUARE, [[3]], X_std=2, dist=law)


@pytest.mark.skipif(not hasattr(stats, "make_distribution"), reason="needs SciPy 1.15")
def test_random_variables():
    for new, old in [
        (stats.make_distribution(stats.gamma)(a=3), stats.gamma(3)),
        (stats.Normal(mu=2, sigma=3), "normal"),
        (stats.Uniform(a=0, b=3), "uniform"),
    ]:
        results = [
            tuple(predict_moments(BUMPS, [[0.2]], X_std=1, dist=d)) for d in (new, old)
        ]
        np.testing.assert_allclose(*results, rtol=1e-10)
