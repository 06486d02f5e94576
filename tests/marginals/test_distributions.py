"""scipy.stats distributions, against adaptive quadrature of their densities."""

import itertools
import pickle

import numpy as np
import pytest
from references.atoms import mean_and_std, sum_over_atoms
from scipy import integrate, stats
from sklearn.ensemble import HistGradientBoostingRegressor, VotingRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, DotProduct
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeRegressor

from sklearn_uncprop import (
    MonteCarloPropagator,
    PrecisionWarning,
    RBFExpansion,
    UncertaintyPropagator,
    predict_moments,
)
from sklearn_uncprop._marginals import as_marginal

CONTINUOUS = {
    "student_3": (stats.t(3), []),
    "student_30": (stats.t(30), []),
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
@pytest.mark.filterwarnings("ignore:dist has mean")  # only the shapes are compared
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


WHOLE = np.arange(60.0)
LISTED = np.array([0.5, 2, 2.25, 7, 11]), np.array([0.1, 0.3, 0, 0.4, 0.2])
TABLE = stats.rv_discrete(values=LISTED)
POISSON = stats.poisson.pmf(WHOLE, 3)
#: A distribution, its values and their probabilities.
ATOMS = {
    "hypergeom": (
        stats.hypergeom(30, 12, 6),
        WHOLE,
        stats.hypergeom.pmf(WHOLE, 30, 12, 6),
    ),
    "shifted": (stats.poisson(3, loc=0.1), WHOLE + 0.1, POISSON),
    "shifted_by_position": (stats.poisson(3, 0.7), WHOLE + 0.7, POISSON),
    "by_keyword": (stats.poisson(mu=3), WHOLE, POISSON),
    "table": (TABLE, *LISTED),
    "frozen_table": (TABLE(), *LISTED),
    "shifted_table": (TABLE(loc=0.1), LISTED[0] + 0.1, LISTED[1]),
    "distant_table": (
        stats.rv_discrete(values=(LISTED[0] + 2**30, LISTED[1])),
        *LISTED,
    ),
}
if hasattr(stats, "Binomial"):
    ATOMS["Binomial"] = (
        stats.Binomial(n=5, p=0.3),
        WHOLE,
        stats.binom.pmf(WHOLE, 5, 0.3),
    )
    ATOMS["made"] = stats.make_distribution(stats.poisson)(mu=3), WHOLE, POISSON
STEPS = np.arange(20.0)[:, None]
IDENTITY = DecisionTreeRegressor().fit(STEPS, STEPS.ravel())
FAMILIES = {
    "tree": IDENTITY,
    "tree_and_line": VotingRegressor(
        [("tree", DecisionTreeRegressor()), ("line", LinearRegression())]
    ).fit(STEPS, STEPS.ravel() ** 2),
    "boosting": HistGradientBoostingRegressor(max_iter=3, min_samples_leaf=1).fit(
        STEPS, STEPS.ravel()
    ),
    "square": SQUARE,
    "rbf": BUMPS,
}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("name", ATOMS)
def test_exact_moments_are_the_sum_over_atoms(name, family):
    law, *atoms = ATOMS[name]
    mean, std = mean_and_std(*atoms)
    result = predict_moments(FAMILIES[family], [[mean]], X_std=std, dist=law)
    expected = sum_over_atoms(FAMILIES[family], atoms)
    np.testing.assert_allclose(np.ravel(tuple(result)), expected, rtol=1e-10)


@pytest.mark.parametrize("name", ATOMS)
def test_draws_fall_on_the_atoms(name):
    law, *atoms = ATOMS[name]
    mean, std = mean_and_std(*atoms)
    sampler = MonteCarloPropagator(BUMPS, n_samples=2**14, random_state=0)
    result = sampler.predict_moments([[mean]], X_std=std, dist=law)
    expected = sum_over_atoms(BUMPS, atoms)
    np.testing.assert_allclose(np.ravel(tuple(result)), expected, rtol=5e-3)


def test_more_atoms_than_can_be_listed():
    law, values = stats.zipf(4, loc=0.1), np.arange(1, 21)
    weights = np.r_[stats.zipf.pmf(values[:-1], 4), stats.zipf.sf(19, 4)]
    expected = sum_over_atoms(IDENTITY, (values + 0.1, weights))
    result = predict_moments(IDENTITY, [[law.mean()]], X_std=law.std(), dist=law)
    np.testing.assert_allclose(np.ravel(tuple(result)), expected, rtol=1e-10)


@pytest.mark.parametrize("name", [name for name in ATOMS if name != "made"])
def test_discrete_distributions_reach_workers(name):
    """joblib's multiprocessing backend uses plain pickle."""
    law, values, weights = ATOMS[name]
    marginal = pickle.loads(pickle.dumps(as_marginal(law)))
    mean, std = mean_and_std(values, weights)
    assert marginal.cdf(np.array([(3.4 - mean) / std])) == pytest.approx(
        weights[values < 3.4].sum(), rel=1e-12
    )


@pytest.mark.skipif(not hasattr(stats, "truncate"), reason="needs SciPy 1.15")
@pytest.mark.parametrize("family", ["tree", "tree_and_line", "square", "rbf"])
@pytest.mark.filterwarnings("ignore:dist has mean")  # only the shapes are compared
def test_transformed_random_variables(family):
    normal, model = stats.Normal(), FAMILIES[family]
    halves = [stats.Uniform(a=0, b=1), stats.Uniform(a=2, b=3)]
    for new, old in [
        (stats.truncate(normal, -2, 2), stats.truncnorm(-2, 2)),
        (1 - 3 * stats.truncate(normal, -1, 2), stats.truncnorm(-2, 1)),
        (stats.exp(0.3 * normal), stats.lognorm(0.3)),
        (abs(normal), stats.halfnorm()),
        (
            stats.Mixture(halves),
            stats.rv_histogram(([1, 0, 1], [0, 1, 2, 3]), density=True),
        ),
    ]:
        results = [
            tuple(predict_moments(model, [[4.2]], X_std=1, dist=d)) for d in (new, old)
        ]
        np.testing.assert_allclose(*results, rtol=1e-9)


def test_a_table_with_one_value_is_refused():
    with pytest.raises(ValueError, match="one finite, positive variance"):
        predict_moments(
            BUMPS, [[0]], X_std=1, dist=stats.rv_discrete(values=([1, 2], [1, 0]))
        )


EVEN = np.arange(-6.0, 7)[:, None], np.arange(-6.0, 7) ** 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["predict_moments", "predict_budget"])
@pytest.mark.parametrize(
    "model", [KernelRidge(kernel="poly"), GaussianProcessRegressor(optimizer=None)]
)
def test_a_variance_of_zero_is_no_cause_for_a_warning(model, method):
    """An even function has the same value at -1 and 1."""
    propagator = UncertaintyPropagator(model.fit(*EVEN))
    result = getattr(propagator, method)([[0]], X_std=1, dist=stats.bernoulli(0.5))
    mean, var = sum_over_atoms(model, ([-1, 1], [0.5, 0.5]))
    assert result.mean == pytest.approx(mean, rel=1e-12)
    assert result.var == pytest.approx(var, abs=1e-26)


def test_a_variance_of_nearly_zero_is_given_a_limit():
    model = SVR().fit(*EVEN)
    with pytest.warns(PrecisionWarning, match="hardly changes") as seen:
        predict_moments(model, [[0]], X_std=1, dist=stats.bernoulli(0.5))
    limit = float(str(seen[0].message).split("at most ")[1].split(". ")[0])
    assert sum_over_atoms(model, ([-1, 1], [0.5, 0.5]))[1] ** 0.5 < limit < 1e-5


def test_a_distribution_that_gives_nan_is_refused():
    class Broken(type(stats.expon)):
        def _sf(self, x):
            return np.where(x > 3, np.nan, np.exp(-x))

    with pytest.raises(ValueError, match="gives NaN"):
        predict_moments(IDENTITY, [[4]], X_std=1, dist=Broken(a=0))
