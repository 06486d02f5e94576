"""Rows, covariances and totals under effects, against nested quadrature."""

from functools import cache

import numpy as np
import pytest
from cases import BY_NAME, X, Y
from hypothesis import given, settings
from hypothesis import strategies as st
from opaque import Hidden, auto
from references.between_rows import Axis, between_rows
from scipy import stats
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.neural_network import MLPRegressor

from sklearn_uncprop import (
    Effect,
    MonteCarloPropagator,
    PrecisionWarning,
    RBFExpansion,
    UncertaintyPropagator,
    UnsupportedModelError,
)
from sklearn_uncprop._exact import bound_rows

ROWS = X[:6]
DAY, LAB = np.array([*"babcab"]), np.array([0, 0, 1, 1, 1, 0])
BY, WEIGHTS = np.array([2, 1, 2, 2, 1, 2]), np.array([1, 2, -0.5, 3, 1, 1])
A, B, C = np.eye(3)
SIZES = np.linspace(0.04, 0.1, 6)
SLOPES = np.random.default_rng(1).normal(size=(6, 3)) / 2
ROOT = np.array([[0.08, 0.03, -0.04], [0, 0.05, 0.02]])
NOISE = Effect("noise", std=[0.05, 0.1, 0]), [Axis(0.05 * A), Axis(0.1 * B)]
OFFSET = Effect("offset", std={0: SIZES}, shared=True), [Axis(np.outer(SIZES, A), 0)]
DRIFT = Effect("drift", std=[0.06, 0, 0], shared=DAY), [Axis(0.06 * A, DAY)]
LABS = Effect("lab", std={2: 0.1}, shared=LAB), [Axis(0.1 * C, LAB)]
GAIN = (
    Effect("gain", std={1: 0.05}, relative=True, shared=True),
    [Axis(0.05 * ROWS * B, 0)],
)
JOINT = Effect("joint", cov=ROOT.T @ ROOT, shared=DAY), [Axis(x, DAY) for x in ROOT]
ALONG = (
    Effect("along", std=0.1, sensitivity=SLOPES, shared=True),
    [Axis(0.1 * SLOPES, 0)],
)
HEAT = (
    Effect("heat", half_width=0.2, sensitivity=SLOPES),
    [Axis(0.2 / 3**0.5 * SLOPES, None, "uniform")],
)
CYCLE = (
    Effect("cycle", std={0: 0.07}, dist="arcsine", shared=LAB),
    [Axis(0.07 * A, LAB, "arcsine")],
)
SKEW = (
    Effect("skew", std={2: 0.05}, dist=stats.beta(2, 5), relative=True, shared=True),
    [Axis(0.05 * ROWS * C, 0, stats.beta(2, 5))],
)
ROUNDING = (
    Effect("rounding", std={1: 0.1}, dist="uniform"),
    [Axis(0.1 * B, None, "uniform")],
)
EFFECTS = {
    "unshared": [NOISE, HEAT],
    "shared alone": [OFFSET, GAIN],
    "shared": [NOISE, OFFSET, GAIN],
    "crossed": [NOISE, DRIFT, LABS],
    "two on one feature": [OFFSET, DRIFT, GAIN, LABS],
    "correlated": [NOISE, JOINT],
    "along": [NOISE, ALONG, DRIFT],
    "shapes apart": [CYCLE, SKEW, ROUNDING],
    "shapes and normal": [OFFSET, HEAT, CYCLE, SKEW],
}
MODELS = [
    "Ridge",
    "quadratic",
    "gp_two_outputs",
    "gp_anisotropic_sum",
    "gp_rbf_plus_dot",
    "PCA_rbf",
]


def effects_of(name):
    return [effect for effect, _ in EFFECTS[name]]


@cache
def reference(model, name):
    axes = [axis for _, own in EFFECTS[name] for axis in own]
    return between_rows(BY_NAME[model].estimator, ROWS, axes)


def totals(means, cov, by=BY, weights=WEIGHTS):
    a = (np.unique(by)[:, None] == by) * weights
    return a @ means, np.einsum("gi,ijab,gj->gab", a, cov, a)


def assert_close(result, means, cov, rtol):
    std = np.sqrt(cov.diagonal(axis1=1, axis2=2))
    assert np.all(np.abs(result.mean.reshape(means.shape) - means) <= rtol * std)
    assert np.all(np.abs(result.cov - cov) <= rtol * std[:, :, None] * std[:, None])


def assert_all_agree(propagator, effects, means, cov, rtol):
    own = np.einsum("iiab->iab", cov)
    assert_close(propagator.predict_moments(ROWS, effects=effects), means, own, rtol)
    result = propagator.predict_aggregate(
        ROWS, effects=effects, by=BY, weights=WEIGHTS, how="sum"
    )
    assert_close(result, *totals(means, cov), rtol)
    between = propagator.predict_covariance(ROWS, effects=effects)
    assert between.shape == (6, 6, *means.shape[1:] * (means.shape[1] > 1))
    std = np.sqrt(own.diagonal(axis1=1, axis2=2))
    gaps = between.reshape(6, 6, -1) - cov.diagonal(axis1=2, axis2=3)
    assert np.all(np.abs(gaps) <= rtol * std[:, None] * std)
    return result


@pytest.mark.parametrize("name", EFFECTS)
@pytest.mark.parametrize("model", MODELS)
def test_exact(model, name):
    propagator = UncertaintyPropagator(BY_NAME[model].estimator)
    result = assert_all_agree(
        propagator, effects_of(name), *reference(model, name), 1e-8
    )
    assert result.method == "exact"


@pytest.mark.parametrize("name", EFFECTS)
@pytest.mark.parametrize("rtol", [1e-2, 1e-3])
def test_auto(name, rtol):
    propagator = auto(Hidden(BY_NAME["gp_two_outputs"].estimator), rtol=rtol)
    expected = reference("gp_two_outputs", name)
    result = assert_all_agree(propagator, effects_of(name), *expected, rtol)
    assert result.method == "monte carlo"
    var = totals(*expected)[1].diagonal(axis1=1, axis2=2)
    assert np.all(np.abs(result.var - var) <= 5 * result.var_error)


@pytest.mark.parametrize("name", ["crossed", "correlated", "shapes and normal"])
def test_monte_carlo(name):
    plain = MonteCarloPropagator(
        BY_NAME["gp_two_outputs"].estimator, n_samples=2**15, random_state=0
    )
    assert_all_agree(plain, effects_of(name), *reference("gp_two_outputs", name), 0.035)


@pytest.mark.parametrize(
    "model",
    [
        GradientBoostingRegressor(n_estimators=20, random_state=0),
        MLPRegressor(random_state=0),
    ],
    ids=["trees", "network"],
)
def test_trees_and_networks(model):
    model.fit(X, Y[:, 0])
    effects = [Effect("noise", std=0.6), Effect("offset", std=0.8, shared=DAY)]
    exact = UncertaintyPropagator(model)
    rows = exact.predict_moments(ROWS, effects=effects)
    np.testing.assert_allclose(rows.var, exact.predict_moments(ROWS, X_std=1).var)
    apart = exact.predict_aggregate(ROWS, X_std=1, how="sum")
    assert (apart.method, apart.var) == ("exact", pytest.approx(rows.var.sum()))
    for method in exact.predict_aggregate, exact.predict_covariance:
        with pytest.raises(
            UnsupportedModelError, match=r'share an error.*method="auto"'
        ):
            method(ROWS, effects=effects)

    rng, count = np.random.default_rng(0), 100_000
    offsets = rng.normal(0, 0.8, (count, 3, 3))[
        :, np.unique(DAY, return_inverse=True)[1]
    ]
    tables = ROWS + offsets + rng.normal(0, 0.6, offsets.shape)
    values = model.predict(tables.reshape(-1, 3)).reshape(count, -1)
    expected = values.mean(axis=0)[:, None], np.cov(values.T)[:, :, None, None]
    assert_all_agree(auto(model, rtol=0.03), effects, *expected, 0.03)


def test_a_rare_shared_event_is_not_overlooked():
    model = auto(lambda x: x + 60 * (x > 3.5), rtol=0.1)
    effects = [Effect("offset", std=1, shared=True)]
    p = stats.norm.sf(3.5)
    var = 1 + 120 * stats.norm.pdf(3.5) + 3600 * p * (1 - p)
    # About 60 tables meet the event: too few to vouch for a tenth of the variance.
    with pytest.warns(PrecisionWarning, match="stopped short"):
        result = model.predict_aggregate([[0], [0]], effects=effects)
    assert result.var == pytest.approx(var, rel=0.1)


@pytest.mark.parametrize("seed", range(4))
def test_steps_along_one_shared_error(seed):
    """With one axis the fit reaches a high degree, whose tails no table meets."""
    model = auto(lambda x: 1.0 * (x > 0), rtol=0.03, random_state=seed)
    rows, effects = np.array([[0.2], [-0.7]]), Effect("offset", std=1, shared=True)
    p = stats.norm.cdf(rows[:, 0])
    cov = np.minimum.outer(p, p) - np.outer(p, p)
    total = model.predict_aggregate(rows, effects=effects)
    assert total.var == pytest.approx(cov.mean(), rel=0.03)
    between = model.predict_covariance(rows, effects=effects)
    np.testing.assert_allclose(between, cov, atol=0.03 * cov.max())


@pytest.mark.parametrize("model", ["Ridge", "svr_poly", "gp"])
def test_one_unshared_effect_is_x_std(model):
    propagator = UncertaintyPropagator(BY_NAME[model].estimator)
    std = np.outer(SIZES, [1, 2, 0])
    ours = propagator.predict_moments(ROWS, effects=Effect("noise", std=std))
    older = propagator.predict_moments(ROWS, X_std=std)
    np.testing.assert_array_equal([*ours], [*older])
    np.testing.assert_array_equal(
        propagator.predict_covariance(ROWS, X_std=std), np.diag(older.var)
    )


@pytest.mark.parametrize("model", ["Ridge", "svr_poly", "gp", "PCA_rbf", "hidden"])
def test_a_shared_error_cancels_in_a_difference(model):
    estimator = (
        Hidden(BY_NAME["gp"].estimator)
        if model == "hidden"
        else BY_NAME[model].estimator
    )
    options = {"weights": [1, -1], "how": "sum"}
    shared = Effect("offset", std=0.1, shared=True)
    result = auto(estimator).predict_aggregate(X[[0, 0]], effects=[shared], **options)
    assert result.std < 1e-12
    assert abs(result.mean) < 1e-12
    if model != "hidden":
        assert result.method == "exact"
        effects = [shared, Effect("noise", std=1e-3)]
        result = auto(estimator).predict_aggregate(
            X[[0, 0]], effects=effects, **options
        )
        axes = [Axis(0.1 * x, 0) for x in np.eye(3)] + [
            Axis(1e-3 * x) for x in np.eye(3)
        ]
        expected = between_rows(estimator, X[[0, 0]], axes, count=6)
        assert_close(result, *totals(*expected, np.zeros(2), [1, -1]), 1e-6)


@pytest.mark.parametrize("width", [1e-7, 0.5, 1.5])
@pytest.mark.parametrize("dist", ["normal", "uniform"])
def test_narrow_and_wide_shared_errors(width, dist):
    model = RBFExpansion(X[:20, :2], Y[:20, 0], length_scale=1.0)
    effects = [
        Effect("offset", std={0: width}, dist=dist, shared=True),
        Effect("noise", std={1: width / 2}),
    ]
    axes = [Axis([width, 0], 0, dist), Axis([0, width / 2])]
    expected = totals(*between_rows(model, ROWS[:, :2], axes, 90), 0 * BY, 1 / 6)
    result = UncertaintyPropagator(model).predict_aggregate(
        ROWS[:, :2], effects=effects
    )
    assert_close(result, *expected, 1e-8 if width > 1e-3 else 1e-6)


def test_too_many_wide_shared_errors_are_refused():
    rng = np.random.default_rng(0)
    model = RBFExpansion(rng.normal(size=(9, 30)), rng.normal(size=9), length_scale=2)
    with pytest.raises(UnsupportedModelError, match="so many shared"):
        UncertaintyPropagator(model).predict_aggregate(
            np.zeros((2, 30)), effects=[Effect("gains", std=2, shared=True)]
        )


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(1, 40), st.sampled_from(["Ridge", "gp"]))
def test_blocks_and_order_change_nothing(seed, block_size, name):
    """Totals, which close their cells as they go, agree with the whole matrix."""
    rng = np.random.default_rng(seed)
    first, second, by = (rng.integers(0, rng.integers(1, 20), 60) for _ in range(3))
    a, scale = rng.normal(size=60), np.exp(rng.uniform(-6, -2, 60))

    def arguments(rows):
        effects = [
            Effect("noise", std=0.02),
            Effect("first", std={0: scale[rows]}, shared=first[rows]),
            Effect("second", std=[0.05, 0.05, 0], shared=second[rows]),
            Effect("all", std={2: 0.03}, shared=True),
        ]
        return {"X_mean": X[rows], "effects": effects}

    model = UncertaintyPropagator(BY_NAME[name].estimator)
    matrix = model.predict_covariance(**arguments(np.arange(60)))
    weights, rows = (np.unique(by)[:, None] == by) * a, rng.permutation(60)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bound_rows, "_MAX_ROWS", block_size)
        result = model.predict_aggregate(
            **arguments(rows), by=by[rows], weights=a[rows], how="sum"
        )
    np.testing.assert_allclose(result.var, np.diag(weights @ matrix @ weights.T), 1e-8)


def test_jobs_change_nothing():
    model, effects = (
        BY_NAME["gp"].estimator,
        [Effect("noise", std=0.1), Effect("drift", std=0.1, shared=np.arange(70) % 7)],
    )
    for make, rtol in [
        (lambda **o: UncertaintyPropagator(model, **o), 1e-9),
        (lambda **o: auto(Hidden(model), **o), 1e-12),
        (lambda **o: MonteCarloPropagator(model, n_samples=64, random_state=0, **o), 0),
    ]:
        one, two = (
            make(n_jobs=n).predict_aggregate(X, effects=effects) for n in (1, 2)
        )
        np.testing.assert_allclose([*one], [*two], rtol)
