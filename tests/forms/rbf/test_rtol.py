"""``rtol`` is honest for RBF models, and the bounds behind it hold."""

import logging
from contextlib import contextmanager
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from references.theorems import rbf_moments
from scipy import linalg, stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from surrogates import KINDS, describe, surrogate

from sklearn_uncprop import PrecisionWarning, RBFExpansion, UncertaintyPropagator
from sklearn_uncprop._forms.rbf import costs, selection
from sklearn_uncprop._forms.rbf.truncation import truncate
from sklearn_uncprop._marginals import as_marginal
from sklearn_uncprop._readers import variances


@contextmanager
def fewest_orders():
    """Give a small job to the series, at the few orders that a large one gets."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(selection, "_PLAN_FROM", 0)
        patch.setattr(costs, "LOOP", 1e9)
        yield


def bumps(rng, layout, n_features):
    """Return centres and weights; all layouts but the first are special at 0."""
    centres, weights = rng.normal(size=(4, n_features)), rng.normal(size=4)
    centres *= 1.5 / np.sqrt(n_features)
    if layout in ("even", "odd"):
        sign = 1 if layout == "even" else -1
        return np.vstack([centres, -centres]), np.r_[weights, sign * weights]
    if layout == "product":  # like x y z, which has no lower order
        signs = np.array(list(product([-1, 1], repeat=min(n_features, 3))))
        corners = np.pad(signs, [(0, 0), (0, n_features - signs.shape[1])])
        return 0.4 * corners, signs.prod(axis=1) * 1.0
    return centres, weights


@settings(max_examples=200)
@given(
    seed=st.integers(0, 10**6),
    kind=st.sampled_from(KINDS),
    layout=st.sampled_from(["random", "even", "odd", "product"]),
    n_features=st.sampled_from([1, 2, 3, 8, 20]),
    decade=st.floats(-3, 0),
    distance=st.sampled_from([0, 1e-3, 1, 4, 12]),
    rtol=st.sampled_from([1e-1, 1e-2, 1e-3, 1e-6]),
)
def test_within_rtol(seed, kind, layout, n_features, decade, distance, rtol):
    rng = np.random.default_rng(seed)
    centres, weights = bumps(rng, layout, n_features)
    mean = distance * stats.uniform_direction(n_features + 1).rvs(random_state=rng)[1:]
    ours, theirs = describe(kind, 10**decade * rng.uniform(0.3, 1, n_features), rng)
    model = UncertaintyPropagator(
        RBFExpansion(centres, weights, length_scale=1), rtol=rtol
    )
    results = [model.predict_moments([mean] * count, **ours) for count in (1, 8)]
    with fewest_orders():  # where the bound on the series is tightest
        results.append(model.predict_moments([mean], **ours))
    expected_mean, expected = rbf_moments(centres, weights, 1, mean, **theirs)
    for result in results:
        np.testing.assert_allclose(result.var, expected, rtol=rtol)
        assert np.all(np.abs(result.mean - expected_mean) <= rtol * expected**0.5)


def gram(law, width, order):
    """Return E[ψ_i(z) ψ_j(z') k(σz, σz')], from quantiles of the law."""
    nodes, weights = np.polynomial.legendre.leggauss(300)
    low, high = law.ppf([1e-16, 1 - 1e-16])
    x = low + (nodes + 1) / 2 * (high - low)
    roots, z = np.sqrt(weights * law.pdf(x)), (x - law.mean()) / law.std()
    roots /= np.linalg.norm(roots)
    basis = np.linalg.qr(roots[:, None] * z[:, None] ** np.arange(order + 1))[0]
    basis *= roots[:, None]
    return basis.T @ np.exp(-((width * (z[:, None] - z)) ** 2) / 2) @ basis


@pytest.mark.parametrize("width", [0.05, 0.15])
@pytest.mark.parametrize("law", [stats.norm(), stats.uniform(), stats.beta(1, 6)])
def test_no_function_loses_more_than_the_bound(law, width):
    """The worst f of unit norm loses the largest eigenvalue of the dropped block."""
    indices = np.array([J for J in product(range(7), repeat=5) if sum(J) <= 6])
    whole = gram(law, width, 6)[indices[:, None], indices].prod(axis=2)
    cuts = {
        truncate((as_marginal(law),) * 5, np.full(5, width), factor * width**power)
        for factor, power in [(30, 4), (100, 6), (3, 6), (100, 8)]
    }
    for cut in cuts:
        dropped = (indices.sum(axis=1) > cut.total) | (indices > cut.orders).any(axis=1)
        if not cut.needs_triples:
            dropped |= np.count_nonzero(indices, axis=1) >= 3
        worst = linalg.eigvalsh(whole[np.ix_(dropped, dropped)])[-1]
        assert cut.dropped / 100 < worst <= cut.dropped


def large_job(kind, rtol):
    """Return rows, the keywords for their reference, and the result."""
    rng = np.random.default_rng(0)
    rows = rng.uniform(-1, 1, (2000, 3))
    ours, theirs = describe(kind, np.full(3, 0.15), rng)
    model = UncertaintyPropagator(surrogate("noisy_3").model, rtol=rtol)
    return rows, theirs, model.predict_moments(rows, **ours)


@pytest.mark.parametrize("rtol", [1e-1, 1e-3, 1e-6])
@pytest.mark.parametrize("kind", KINDS)
def test_a_large_job_is_within_rtol(kind, rtol):
    """The plan suits the usual variance, so the smallest are the ones at risk."""
    rows, theirs, precise = large_job(kind, None)
    *_, result = large_job(kind, rtol)
    np.testing.assert_allclose(result.var, precise.var, rtol=rtol)
    for i in precise.var.argsort()[[0, 1, 1000]]:
        mean, var = surrogate("noisy_3").reference(rows[i], **theirs)
        assert result.var[i] == pytest.approx(var, rel=rtol, abs=0)
        assert abs(result.mean[i] - mean) <= rtol * var**0.5


@pytest.mark.parametrize("kind", KINDS[2:])
def test_a_large_job_takes_fewer_orders_for_a_loose_tolerance(kind, caplog):
    orders = {}
    for rtol in (None, 1e-3):
        caplog.clear()
        with caplog.at_level(logging.DEBUG, "sklearn_uncprop"):
            large_job(kind, rtol)
        _, _, order = caplog.messages[0].partition("2000 rows: SERIES to order ")
        orders[rtol] = int(order)
    assert orders[1e-3] <= orders[None] - 2
    assert orders[1e-3] <= 5  # without a look at a few rows first, it is 6 or 7


def test_the_warning_follows_rtol():
    model = surrogate("noise_free_2").model
    with pytest.warns(PrecisionWarning, match="less accurate than 1e-15"):
        UncertaintyPropagator(model, rtol=1e-15).predict_moments([[0, 0]], X_std=0.1)


@pytest.mark.parametrize("rtol", [0, 1, -1e-3, "1e-3", np.nan, True, [1e-3]])
def test_a_bad_rtol(rtol):
    model = UncertaintyPropagator(surrogate("noisy_1").model, rtol=rtol)
    with pytest.raises(ValueError, match="rtol must be None or a relative error"):
        model.predict_moments([[0]], X_std=0.1)


def test_a_gp_is_factorised_once_for_all_blocks_of_rows(monkeypatch, capsys):
    X = np.linspace(0, 3, 60)[:, None]
    gp = GaussianProcessRegressor(RBF(), alpha=0.1).fit(X, np.sin(X[:, 0]))
    calls, invert = [], variances.lapack.dtrtri
    monkeypatch.setattr(
        variances.lapack, "dtrtri", lambda *a, **k: calls.append(1) or invert(*a, **k)
    )
    model = UncertaintyPropagator(gp, verbose=1)
    model.predict_moments(X, X_std=0.1, model_uncertainty=True)
    assert "20/20" in capsys.readouterr().err  # the progress bar counts the blocks
    assert len(calls) == 1
