"""RBF models against the paper's formulas in arbitrary precision."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from references.quadrature import Grid, assert_agrees
from references.theorems import rbf_moments
from scipy.special import comb
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.svm import SVR
from surrogates import KINDS, RECIPES, describe, random_expansion, surrogate

from sklearn_uncprop import PrecisionWarning, RBFExpansion, predict_moments
from sklearn_uncprop._forms.rbf import selection
from sklearn_uncprop._forms.rbf.narrow_pairs import NARROW, SINGLE_NARROW
from sklearn_uncprop._forms.rbf.one_matrix import ONE_MATRIX
from sklearn_uncprop._forms.rbf.pairwise import PAIRWISE

RATIOS = [1e-9, 1e-5, 1e-2, 0.3, 3, 100, 1e5]


def force(monkeypatch, *methods):
    monkeypatch.setattr(selection, "METHODS", methods)


def name_of(parameter):
    return getattr(parameter, "name", None)


def test_the_surrogates_span_the_range_of_weights():
    amplifications = [surrogate(name).amplification for name in RECIPES]
    assert sum(a < 1e4 for a in amplifications) >= 3
    assert sum(a > 1e9 for a in amplifications) >= 2


@pytest.mark.parametrize("ratio", RATIOS)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", RECIPES)
def test_fitted_gaussian_processes(name, kind, ratio):
    fitted, rng = surrogate(name), np.random.default_rng(1)
    mean = rng.uniform(-0.8, 0.8, len(fitted.length_scale))
    ours, theirs = describe(kind, ratio * fitted.length_scale, rng)
    result = predict_moments(fitted.model, [mean], **ours)
    expected_mean, expected = fitted.reference(mean, **theirs)

    tolerance = 1e-9 if fitted.amplification <= 1e4 else 1e-6
    assert result.var[0] == pytest.approx(expected, rel=tolerance, abs=0)
    rounding = 1e-15 * fitted.amplification  # what predict itself suffers
    assert result.mean[0] == pytest.approx(expected_mean, rel=1e-11, abs=rounding)


@given(
    seed=st.integers(0, 10**6),
    kind=st.sampled_from(KINDS),
    decades=st.lists(st.floats(-9, 5), min_size=1, max_size=5),
    extent=st.sampled_from([0.01, 1, 10, 1e4]),
)
def test_every_axis_may_have_its_own_width(seed, kind, decades, extent):
    model, mean, ours, expected = random_expansion(seed, kind, decades, extent)
    result = predict_moments(model, [mean], **ours)
    assert result.var[0] == pytest.approx(expected[1], rel=1e-9, abs=0)
    assert result.mean[0] == pytest.approx(expected[0], rel=1e-9, abs=0)


def _served(method):
    """List the distributions and widths that a method is meant for."""
    kinds = KINDS[:2] if method is ONE_MATRIX else KINDS
    widest = {SINGLE_NARROW: 0.004, NARROW: 0.13}.get(method, 0.4)
    return [(method, kind, r) for kind in kinds for r in (1e-7, widest / 8, widest)]


@pytest.mark.parametrize(
    ("method", "kind", "ratio"),
    [each for m in selection.METHODS for each in _served(m)],
    ids=name_of,
)
def test_each_method_alone(method, kind, ratio, monkeypatch):
    if "EXTENDED" in method.name and np.finfo(np.longdouble).eps > 1e-17:
        pytest.skip("long double is no wider than double here")
    force(monkeypatch, method)
    fitted, mean = surrogate("noisy_3"), [0.3, -0.2, 0.5]
    ours, theirs = describe(kind, ratio * fitted.length_scale, np.random.default_rng(2))
    result = predict_moments(fitted.model, [mean], **ours)
    np.testing.assert_allclose(
        np.ravel(tuple(result)), fitted.reference(mean, **theirs), rtol=1e-9
    )


@pytest.mark.parametrize(
    ("method", "kind"),
    [
        (PAIRWISE, "correlated"),
        (PAIRWISE, "uniform"),
        (ONE_MATRIX, "normal"),
        (SINGLE_NARROW, "correlated"),
        (SINGLE_NARROW, "triangular"),
        (NARROW, "uniform"),
    ],
    ids=name_of,
)
@pytest.mark.parametrize("name", ["noisy_1", "noise_free_2", "borehole_8"])
def test_the_warning_is_neither_blind_nor_noisy(name, method, kind, monkeypatch):
    """With only one weak method left, errors range from 1e-15 to beyond 1."""
    force(monkeypatch, method)
    rng, fitted = np.random.default_rng(3), surrogate(name)
    gp, scale = fitted.model, fitted.length_scale
    values = gp.predict(gp.X_train_)
    gram = np.exp(-np.sum(((gp.X_train_[:, None] - gp.X_train_) / scale) ** 2, 2) / 2)
    for ridge in 10.0 ** -np.arange(1, 14, 2):
        weights = np.linalg.solve(gram + ridge * np.eye(len(gram)), values)
        model = RBFExpansion(gp.X_train_, weights, length_scale=scale)
        mean = rng.uniform(-0.8, 0.8, len(scale))
        ours, theirs = describe(kind, 0.01 * scale, rng)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            variance = predict_moments(model, [mean], **ours).var[0]
        expected = rbf_moments(gp.X_train_, weights, scale, mean, **theirs)[1]
        error = abs(variance / expected - 1)
        assert variance >= 0
        assert error > 1e-10 if caught else error < 1e-6


def test_one_warning_per_call_points_at_the_caller():
    """A 40th difference cancels beyond any floating-point format."""
    steps = np.arange(41)
    model = RBFExpansion(
        steps[:, None] / 64, (-1.0) ** steps * comb(40, steps), length_scale=1
    )
    with pytest.warns(
        PrecisionWarning, match="of 200 rows.*MonteCarloPropagator"
    ) as seen:
        result = predict_moments(model, np.linspace(0, 1, 200)[:, None], X_std=0.01)
    assert [warning.filename for warning in seen] == [__file__]
    assert np.all(result.var >= 0)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("scale", [[1e-5, 1e-5], [1e5, 1e5], [1e-5, 1], [1e5, 1e-5]])
def test_extreme_length_scales(scale, kind):
    rng = np.random.default_rng(4)
    centres, weights = rng.uniform(-1, 1, (40, 2)), rng.normal(size=40)
    model, mean = RBFExpansion(centres, weights, length_scale=scale), centres[0] + 0.01
    ours, theirs = describe(kind, np.array([0.3, 0.1]), rng)
    result = predict_moments(model, [mean], **ours)
    expected = rbf_moments(centres, weights, scale, mean, **theirs)
    np.testing.assert_allclose(np.ravel(tuple(result)), expected, rtol=1e-9)


@pytest.mark.parametrize("kind", ["uniform", "triangular"])
def test_many_isolated_centres_within_the_support(kind):
    rng = np.random.default_rng(5)
    centres, weights = rng.uniform(-1, 1, (120, 2)), rng.normal(size=120)
    centres[1] = centres[0] + 1e-5
    scale, std = [1e-5, 0.7], np.array([0.6, 0.05])
    model = RBFExpansion(centres, weights, length_scale=scale)
    result = predict_moments(model, [[0.1, 0.2]], X_std=std, dist=kind)
    expected = rbf_moments(centres, weights, scale, [0.1, 0.2], std=std, dist=kind)
    np.testing.assert_allclose(np.ravel(tuple(result)), expected, rtol=1e-9)


@pytest.mark.parametrize("ratio", [1e-6, 0.05, 2])
@pytest.mark.parametrize("distance", [6, 20, 60, 1e8])
@pytest.mark.parametrize("kind", KINDS)
def test_a_mean_far_from_all_centres(kind, distance, ratio):
    rng = np.random.default_rng(6)
    centres, weights, mean = (
        rng.normal(size=(15, 2)),
        rng.normal(size=15),
        [distance, 1],
    )
    ours, theirs = describe(kind, np.full(2, ratio), rng)
    result = predict_moments(
        RBFExpansion(centres, weights, length_scale=1), [mean], **ours
    )
    expected = rbf_moments(centres, weights, 1, mean, **theirs)
    assert result.var[0] == pytest.approx(expected[1], rel=1e-9, abs=1e-290)
    assert result.mean[0] == pytest.approx(expected[0], rel=1e-9, abs=1e-290)


@pytest.mark.parametrize("kind", KINDS[1:])
def test_the_top_of_a_bump_has_only_second_order_variance(kind):
    model = RBFExpansion([[0.0]], [1.0], length_scale=1)
    for std in [1e-9, 1e-4]:
        expected = rbf_moments([[0.0]], [1.0], 1, [0.0], std=std, dist=kind)[1]
        variance = predict_moments(model, [[0.0]], X_std=std, dist=kind).var[0]
        assert variance == pytest.approx(expected, rel=1e-9, abs=0)


def test_an_svr_without_support_vectors_is_constant():
    model = SVR(epsilon=10).fit([[0], [1], [2]], [1, 2, 4])
    assert not len(model.support_)
    mean, var = predict_moments(model, [[0.5]], X_std=1)
    assert (mean, var) == (model.predict([[0.5]]), 0)


@given(st.lists(st.integers(-12, 12), min_size=3, max_size=3), st.sampled_from(KINDS))
def test_units_change_nothing(decades, kind):
    fitted, units = surrogate("noisy_3"), 10.0 ** np.array(decades)
    gp, results = fitted.model, []
    for unit in (np.ones(3), units):
        model = RBFExpansion(
            gp.X_train_ * unit, gp.alpha_, length_scale=fitted.length_scale * unit
        )
        ours, _ = describe(kind, 0.1 * unit, np.random.default_rng(7))
        results.append(tuple(predict_moments(model, [0.3 * unit], **ours)))
    np.testing.assert_allclose(*results, rtol=1e-10)


@pytest.mark.parametrize("n_outputs", [1, 3, 12])
@pytest.mark.parametrize(("n_features", "ratio"), [(2, 0.05), (12, 0.2)])
def test_many_rows_and_outputs_match_one_at_a_time(n_features, ratio, n_outputs):
    rng = np.random.default_rng(8)
    centres, weights = (
        rng.normal(size=(700, n_features)),
        rng.normal(size=(700, n_outputs)),
    )
    X = rng.normal(size=(150, n_features))
    ours, _ = describe("correlated", np.full(n_features, 2 * ratio), rng)
    together = predict_moments(
        RBFExpansion(centres, weights, length_scale=2), X, **ours
    )
    total = RBFExpansion(centres, weights.sum(axis=1), length_scale=2)
    for row in (0, 77, 149):
        per_row = np.array([ours["X_cov"]] * 2)
        alone = predict_moments(total, X[[row, row]], per_row)
        assert together.cov[row].sum() == pytest.approx(alone.var[0], rel=1e-9)
        assert together.mean[row].sum() == pytest.approx(alone.mean[0], rel=1e-9)


def test_the_covariance_of_a_sum_with_different_principal_axes():
    """Wide and correlated, so that neither expansion's axes suit the other."""
    rng = np.random.default_rng(9)
    X = rng.normal(0, 4, (30, 2))
    model = GaussianProcessRegressor(
        RBF([1, 3]) + RBF([2, 1]), alpha=0.1, optimizer=None
    )
    model.fit(X, np.sin(X).sum(axis=1))
    cov, row = np.array([[2.0, 1.2], [1.2, 1.5]]), np.array([[0.5, -1.0]])
    grid = Grid(row, [0, 1], ["normal"] * 2, cov=cov, count=200)
    assert_agrees(predict_moments(model, row, cov), grid, model)
