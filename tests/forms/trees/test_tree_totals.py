"""Totals through trees with shared errors, against sums of ``predict`` over cells."""

import warnings
from functools import cache

import numpy as np
import pytest
from references.cells import thresholds
from scipy import special
from sklearn import ensemble
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_uncprop import (
    Decay,
    Effect,
    PrecisionWarning,
    UncertaintyPropagator,
    UnsupportedModelError,
)

NODES, WEIGHTS = np.polynomial.legendre.leggauss(64)


@cache
def fitted(kind):
    """Return a model of simulated data, its edges, and its value in each cell."""
    rng = np.random.default_rng(kind)
    data = rng.integers(0, 16, (400, 3)) / 16
    y = np.sin(4 * data[:, 0]) + 2 * data[:, 1] * data[:, 2] + rng.normal(0, 0.1, 400)
    model = [
        ensemble.GradientBoostingRegressor(n_estimators=20, random_state=0),
        ensemble.RandomForestRegressor(3, max_depth=6, random_state=0),
        ensemble.RandomForestRegressor(2, max_depth=6, random_state=0),
    ][kind].fit(data, np.c_[y, data[:, 0] - y**2] if kind == 2 else y)
    edges = [np.r_[-9, each, 9] for each in thresholds(model, data[:1])]
    centres = np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in edges), indexing="ij")
    values = model.predict(np.reshape(centres, (3, -1)).T)
    return model, edges, values.reshape(*centres[0].shape, -1)


def joint_cells(h, k, rho):
    """Return P(cell, cell) for two normal variables, by Plackett's integral."""
    h, k = h.clip(-30, 30)[:, None], k.clip(-30, 30)[None]
    if rho > 1 - 1e-12:
        F = special.ndtr(np.minimum(h, k))
    else:
        top = np.arcsin(rho)
        angle = (top * (NODES + 1) / 2)[:, None, None]
        exponent = (h**2 - 2 * h * k * np.sin(angle) + k**2) / (2 * np.cos(angle) ** 2)
        integral = np.tensordot(WEIGHTS, np.exp(-exponent), 1) * top / (4 * np.pi)
        F = special.ndtr(h) * special.ndtr(k) + integral
    return np.diff(np.diff(F, axis=0), axis=1)


def reference(kind, rows, input_cov):
    """Return means, (N, k), and covariances, (N, N, k), for inputs' of (3, N, N)."""
    _, edges, values = fitted(kind)
    std = np.sqrt(np.einsum("fii->if", input_cov))
    z = [[(e - x) / s for e, x, s in zip(edges, *each)] for each in zip(rows, std)]
    sides = [[np.diff(special.ndtr(each)) for each in own] for own in z]
    mean = np.array([np.einsum("a,b,c,abck->k", *own, values) for own in sides])
    cov = np.zeros((len(rows), len(rows), values.shape[3]))
    for i, j in zip(*np.tril_indices(len(rows))):
        moved = values - mean[j]
        for f in range(3):
            rho = input_cov[f, i, j] / (std[i, f] * std[j, f])
            joint = joint_cells(z[i][f], z[j][f], rho)
            moved = np.moveaxis(np.tensordot(joint, moved, (1, f)), 0, f)
        cov[i, j] = cov[j, i] = np.sum(moved * (values - mean[i]), axis=(0, 1, 2))
    return mean, cov


def shared_cov(std, correlation):
    """``std`` is signed, (N, 3)."""
    return np.einsum("if,jf,ij->fij", std, std, correlation)


def auto(kind, **options):
    return UncertaintyPropagator(fitted(kind)[0], method="auto", **options)


def mixed_effects(n_rows, relation):
    rng = np.random.default_rng(1)
    rows = rng.uniform(0.2, 0.8, (n_rows, 3))
    noise = rng.uniform(0.04, 0.08, rows.shape)
    offset = np.tile([0.05, 0, 0.03], (n_rows, 1))
    drift = np.tile([0.04, 0, 0], (n_rows, 1))
    times = rng.uniform(0, 5, n_rows)
    days = times.astype(int) // 2
    shared, correlation = {
        "labels": (days, np.equal.outer(days, days)),
        "decay": (Decay(times, 2.0), np.exp(-np.abs(times - times[:, None]) / 2)),
    }[relation]
    effects = [
        Effect("noise", std=noise),
        Effect("offset", std=offset, shared=True),
        Effect("drift", std=drift, shared=shared),
    ]
    input_cov = shared_cov(noise, np.eye(n_rows)) + shared_cov(drift, correlation)
    return rows, effects, input_cov + shared_cov(offset, np.ones((n_rows, n_rows)))


@pytest.mark.parametrize("relation", ["labels", "decay"])
@pytest.mark.parametrize(("kind", "rtol"), [(0, 1e-2), (1, 1e-5), (2, 1e-3)])
def test_totals_and_covariances(kind, rtol, relation):
    rows, effects, input_cov = mixed_effects(9, relation)
    mean, cov = reference(kind, rows, input_cov)
    prediction = auto(kind, rtol=rtol).propagate(rows, effects=effects)
    std = np.sqrt(np.einsum("iik->ik", cov))
    between = prediction.covariance().reshape(cov.shape)
    assert (np.abs(between - cov) <= rtol * std * std[:, None]).all()

    by, weights = np.arange(9) % 2, np.array([1, 2, -1, 1, 3, 0, 1, -0.5, 2])
    a = (by == np.arange(2)[:, None]) * weights
    found = prediction.aggregate(by, weights, "sum").moments()
    var = np.einsum("gi,ijk,gj->gk", a, cov, a).reshape(found.var.shape)
    assert found.method == "series"
    assert not found.n_samples.any()
    np.testing.assert_allclose(found.mean.ravel(), (a @ mean).ravel(), rtol=rtol / 100)
    assert (np.abs(found.var - var) <= 3 * found.var_error).all()
    assert (3 * found.var_error <= rtol * found.var).all()


def test_a_series_that_is_short_of_rtol_but_beyond_sampling_is_kept_and_named():
    rows, effects, input_cov = random_total(4)
    with pytest.warns(PrecisionWarning, match="The series stopped short of rtol=1e-09"):
        found = auto(0, rtol=1e-9).predict_aggregate(rows, effects=effects)
    assert found.method == "series"
    error = abs(found.var[0] - reference(0, rows, input_cov)[1].mean())
    assert error <= 3 * found.var_error[0] <= 3e-3 * found.var[0]


def test_signs_pipelines_and_exact_rows_against_draws():
    rng = np.random.default_rng(0)
    data = rng.normal(size=(300, 3))
    boosted = ensemble.GradientBoostingRegressor(n_estimators=10, random_state=0)
    forest = ensemble.RandomForestRegressor(3, max_depth=4, random_state=0)
    vote = ensemble.VotingRegressor([("boosted", boosted), ("forest", forest)])
    model = make_pipeline(StandardScaler(), vote).fit(data, data.sum(axis=1))
    model[0].scale_[1] *= -1
    rows = np.array([[1, 0.5, 0], [-1, 0.7, 1], [0.8, -1, 0.3], [0, 0, -1]])
    is_uncertain = np.array([[1], [1], [1], [0]])
    effects = [
        Effect("gain", std=[0.4, 0.3, 0], relative=True, shared=True),
        Effect("noise", std=is_uncertain * [0.3, 0.2, 0]),
        Effect("steps", half_width=is_uncertain * [0, 0, 0.5]),
    ]
    n = 2**17
    draws = rows * (1 + rng.normal(size=(n, 1, 3)) * [0.4, 0.3, 0])
    draws += is_uncertain * rng.normal(size=(n, 4, 3)) * [0.3, 0.2, 0]
    draws += is_uncertain * rng.uniform(-1, 1, (n, 4, 3)) * [0, 0, 0.5]
    totals = model.predict(draws.reshape(-1, 3)).reshape(n, 4).mean(axis=1)
    propagator = UncertaintyPropagator(model, method="auto")
    found = propagator.predict_aggregate(rows, effects=effects)
    assert found.method == "series"
    assert found.var[0] == pytest.approx(totals.var(), rel=0.015)


def random_total(seed):
    """A third have no noise, and a third have nearly equal rows."""
    rng = np.random.default_rng(seed)
    n_rows = rng.integers(2, 9)
    spread = [0.3, 0.1, 10 ** rng.uniform(-4, -2)][seed % 3]
    rows = rng.uniform(0.3, 0.7, 3) + spread * rng.uniform(-1, 1, (n_rows, 3))
    offset = np.tile(10 ** rng.uniform(-1.7, -0.8, 3), (n_rows, 1))
    noise = offset * rng.uniform(0.5, 1.5, rows.shape) * [0, 0.3, 1][seed // 3 % 3]
    effects = [Effect("offset", std=offset, shared=True), Effect("noise", std=noise)]
    input_cov = shared_cov(offset, np.ones((n_rows, n_rows)))
    return rows, effects, input_cov + shared_cov(noise, np.eye(n_rows))


@pytest.mark.parametrize("count", [27, pytest.param(200, marks=pytest.mark.full)])
def test_seeded_totals_are_within_rtol_or_named(count):
    n_wrong, methods = 0, []
    for seed in range(count):
        rows, effects, input_cov = random_total(seed)
        with warnings.catch_warnings(record=True) as named:
            warnings.simplefilter("always", PrecisionWarning)
            found = auto(seed % 2).predict_aggregate(rows, effects=effects)
        var = reference(seed % 2, rows, input_cov)[1].mean()
        n_wrong += abs(found.var[0] - var) > 1e-2 * var and not named
        methods.append(found.method)
    assert n_wrong <= count // 100
    assert set(methods) == {"series", "monte carlo"}


def test_equal_rows_without_noise_are_drawn_through_the_boxes(monkeypatch):
    model, rows = fitted(0)[0], np.full((5, 3), 0.4)
    counts, predict = [], type(model).predict
    monkeypatch.setattr(
        type(model),
        "predict",
        lambda self, X: counts.append(len(X)) or predict(self, X),
    )
    effects = [Effect("offset", std=0.05, shared=True)]
    found = auto(0).predict_aggregate(rows, effects=effects)
    var = reference(0, rows[:1], np.full((3, 1, 1), 0.05**2))[1].item()
    assert found.method == "monte carlo"
    assert found.var[0] == pytest.approx(var, rel=1e-2)
    assert sum(counts) < 50


def test_a_rare_step_in_equal_rows_is_right_or_named():
    model = ensemble.RandomForestRegressor(2, bootstrap=False).fit([[0], [1]], [0, 1])
    propagator = UncertaintyPropagator(model, method="auto")
    effects = [Effect("offset", std=0.1, shared=True)]
    with warnings.catch_warnings(record=True) as named:
        warnings.simplefilter("always", PrecisionWarning)
        found = propagator.predict_aggregate(np.zeros((3, 1)), effects=effects)
    assert named or found.var[0] == pytest.approx(special.ndtr(-5), rel=1e-2)


@pytest.mark.parametrize(
    "effect",
    [
        Effect("flat", half_width=0.1, shared=True),
        Effect("lopsided", minus=0.1, plus=0.2, shared=True),
        Effect("joint", cov=0.005 * (1 + np.eye(3)), shared=True),
    ],
    ids=["flat", "lopsided", "joint"],
)
def test_other_shared_errors_go_to_the_sampler(effect):
    rows = mixed_effects(3, "labels")[0]
    found = auto(0, rtol=0.1).predict_aggregate(rows, effects=[effect])
    assert found.method == "monte carlo"


def test_the_exact_method_refuses():
    rows, effects, _ = mixed_effects(3, "labels")
    propagator = UncertaintyPropagator(fitted(0)[0])
    for question in propagator.predict_aggregate, propagator.predict_covariance:
        with pytest.raises(UnsupportedModelError, match="rows that share an error"):
            question(rows, effects=effects)
