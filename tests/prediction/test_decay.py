"""Errors whose correlation decays, or is given as a matrix."""

import datetime as dt
import pickle
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
from opaque import Hidden
from propagators import AUTO, MONTE_CARLO
from references.pairs import pairwise_covariance
from scipy import stats
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.svm import SVR

from sklearn_uncprop import Decay, Effect, UncertaintyPropagator

RNG = np.random.default_rng(0)
TRAIN = RNG.normal(size=(40, 2))
Y = np.sin(TRAIN[:, 0]) + TRAIN[:, 0] * TRAIN[:, 1]
MODELS = {
    "affine": Ridge().fit(TRAIN, Y),
    "polynomial": make_pipeline(PolynomialFeatures(3), Ridge()).fit(TRAIN, Y),
    "rbf": SVR(gamma=0.4).fit(TRAIN[:15], Y[:15]),
}
IDENTITY = UncertaintyPropagator(LinearRegression().fit([[0], [1]], [0, 1]))

X = RNG.normal(size=(6, 2))
T = np.array([3.0, 0.5, 9, 3, 1, 4.5])
PLANE = RNG.normal(size=(6, 2))
STATION = np.array([0, 1, 0, 0, 1, 0])
BATCH = np.array([0, 0, 1, 1, 2, 2])
DRIFT = RNG.uniform(0.1, 0.25, size=(6, 2))
GROUPS = np.array([1, 0, 1, 1, 0, 0])
A = RNG.normal(size=6)
WEIGHTS = np.eye(2)[GROUPS].T * A


def decayed(places, length):
    places = places.reshape(len(places), -1)
    return np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / length)


def same(labels):
    return 1.0 * np.equal.outer(labels, labels)


RELATIONS = {
    "time": (Decay(T, 2.0), decayed(T, 2)),
    "within": (Decay(T, 2.0, within=STATION), decayed(T, 2) * same(STATION)),
    "plane": (Decay(PLANE, 1.5), decayed(PLANE, 1.5)),
    "matrix": (np.cos(T[:, None] - T), np.cos(T[:, None] - T)),
}
OTHERS = {
    "labels": (BATCH, same(BATCH)),
    "slower": (Decay(T, 7.0), decayed(T, 7)),
    "other axis": (Decay(PLANE[:, 0], 1.0), decayed(PLANE[:, 0], 1)),
}


def effects(relation, other="labels"):
    return [
        Effect("noise", std=0.1),
        Effect("drift", std=DRIFT, shared=RELATIONS[relation][0]),
        Effect("other", std=[0.15, 0], shared=OTHERS[other][0]),
    ]


@cache
def reference(model, relation, other="labels"):
    errors = [
        (0.1, np.eye(6)),
        (DRIFT, RELATIONS[relation][1]),
        ([0.15, 0], OTHERS[other][1]),
    ]
    return pairwise_covariance(MODELS[model], X, errors, 11 if model == "rbf" else 4)


@pytest.mark.parametrize(
    ("relation", "other"),
    [
        *((name, "labels") for name in RELATIONS),
        ("within", "slower"),
        ("time", "other axis"),
    ],
)
@pytest.mark.parametrize("model", MODELS)
def test_exact_totals_and_covariances(model, relation, other):
    cov = reference(model, relation, other)
    rows = UncertaintyPropagator(MODELS[model]).propagate(
        X, effects=effects(relation, other)
    )
    np.testing.assert_allclose(rows.covariance(), cov, atol=1e-8 * cov.diagonal().min())
    totals = rows.aggregate(by=GROUPS, weights=A, how="sum")
    expected = WEIGHTS @ cov @ WEIGHTS.T
    assert totals.moments().method == "exact"
    np.testing.assert_allclose(totals.moments().var, expected.diagonal(), rtol=1e-8)
    np.testing.assert_allclose(totals.covariance(), expected, rtol=1e-8)


@pytest.mark.parametrize("relation", RELATIONS)
@pytest.mark.parametrize(
    ("propagator", "rtol"),
    [(AUTO, 0.01), (lambda model: MONTE_CARLO(model, n_samples=2**16), 0.04)],
    ids=["auto", "monte carlo"],
)
def test_sampled_questions(propagator, rtol, relation):
    rows = propagator(Hidden(MODELS["affine"])).propagate(X, effects=effects(relation))
    totals = rows.aggregate(by=GROUPS, weights=A, how="sum")
    cov = WEIGHTS @ reference("affine", relation) @ WEIGHTS.T
    law = stats.norm(WEIGHTS @ MODELS["affine"].predict(X), np.sqrt(cov.diagonal()))
    np.testing.assert_allclose(totals.moments().var, law.var(), rtol=rtol)
    np.testing.assert_allclose(totals.covariance(), cov, atol=rtol * cov.max())
    assert (np.abs(totals.interval().lower - law.ppf(0.025)) < rtol * law.std()).all()
    drawn = np.cov(totals.sample(20_000).T)
    np.testing.assert_allclose(drawn, cov, atol=0.05 * cov.max())


@pytest.mark.parametrize(
    "propagator", [UncertaintyPropagator, lambda m: AUTO(Hidden(m))]
)
def test_a_totals_budget_splits_its_variance(propagator):
    model = MODELS["polynomial"]
    total = propagator(model).propagate(X, effects=effects("within")).aggregate()
    budget = total.budget(by="effect")
    variance = reference("polynomial", "within").mean()
    # Without the drift, each pair of rows keeps only what the other effects share.
    errors = [
        (0.1, np.eye(6)),
        (DRIFT, RELATIONS["within"][1]),
        ([0.15, 0], same(BATCH)),
    ]
    twice = [(np.tile(np.broadcast_to(s, X.shape), (2, 1)), r) for s, r in errors]
    copies = [np.eye(2), np.ones((2, 2)), np.eye(2)]
    errors = [(s, np.kron(copy, r)) for (s, r), copy in zip(twice, copies)]
    of_drift = pairwise_covariance(model, np.vstack([X, X]), errors, 4)[:6, 6:].mean()
    assert budget.sobol_first[0, 1] == pytest.approx(of_drift / variance, abs=0.01)
    parts = budget.contribution.sum() + budget.correlation + budget.nonlinearity
    np.testing.assert_allclose(parts, variance, rtol=0.01)


def variance_of_mean(shared, table=None):
    table = np.zeros((len(shared.along), 1)) if table is None else table
    drift = Effect("drift", std={0: 1}, shared=shared)
    return IDENTITY.predict_aggregate(table, effects=[drift]).var[0]


@pytest.mark.parametrize("n", [744, 50_000])
def test_the_mean_of_a_long_series(n):
    lags = np.arange(1, n)
    expected = (n + 2 * np.sum((n - lags) * 0.95**lags)) / n**2
    hours = np.random.default_rng(1).permutation(n)
    result = variance_of_mean(Decay(hours, -1 / np.log(0.95)))
    assert result == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("seed", range(5))
def test_stations_and_totals_across_many_blocks(seed):
    rng = np.random.default_rng(seed)
    n = 300
    t = rng.integers(0, 200, n).astype(float)
    station, day = rng.integers(0, 4, size=(2, n))
    a = rng.normal(size=n)
    table = rng.normal(size=(n, 2))
    matrix = decayed(t, 9) * same(station)
    model = UncertaintyPropagator(MODELS["rbf"])
    results = [
        model.predict_aggregate(
            table,
            effects=[Effect("drift", std=0.2, shared=shared)],
            by=day,
            weights=a,
            how="sum",
        )
        for shared in (Decay(t, 9, within=station), matrix)
    ]
    np.testing.assert_allclose(results[0].var, results[1].var, rtol=1e-9)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("length", "shared"), [(1e-320, False), (1e300, True), (np.inf, True)]
)
def test_extreme_lengths(model, length, shared):
    model = UncertaintyPropagator(MODELS[model])
    results = [
        model.predict_aggregate(X, effects=[Effect("drift", std=DRIFT, shared=each)])
        for each in (Decay(np.arange(6), length), shared)
    ]
    np.testing.assert_allclose(results[0].var, results[1].var, rtol=1e-9)


# The clocks go forward within these hours.
LOCAL = pd.Timestamp("2024-03-31", tz="Europe/Berlin") + pd.to_timedelta(T, unit="h")


@pytest.mark.parametrize(
    "along",
    [
        LOCAL,
        pd.Series(LOCAL),
        list(LOCAL.to_pydatetime()),
        LOCAL.tz_convert(None).to_numpy(),
        LOCAL.tz_convert(None).to_period("min"),
        pl.Series(list(LOCAL.to_pydatetime())),
        pd.to_timedelta(T, unit="h"),
    ],
    ids=lambda along: type(along).__name__,
)
@pytest.mark.parametrize(
    "length",
    ["2h", "1 h 60min", dt.timedelta(hours=2), np.timedelta64(120, "m")],
    ids=str,
)
def test_times_and_durations(along, length):
    assert variance_of_mean(Decay(along, length)) == pytest.approx(decayed(T, 2).mean())


def test_labelled_rows_are_aligned():
    table = pd.DataFrame({0: np.zeros(6)}, index=list("abcdef"))
    matrix = pd.DataFrame(decayed(T, 2), index=table.index, columns=table.index)
    times = pd.Series(T, index=table.index)
    for shared in matrix.iloc[::-1, [1, 0, 2, 3, 5, 4]], Decay(times[::-1], 2):
        drift = Effect("drift", std=1, shared=shared)
        cov = IDENTITY.predict_covariance(table, effects=[drift])
        np.testing.assert_allclose(cov, matrix)


def test_a_length_with_a_unit():
    units = pytest.importorskip("pint").UnitRegistry()
    decay = Decay(PLANE * units.km, 1500 * units.m)
    assert variance_of_mean(decay) == pytest.approx(decayed(PLANE, 1.5).mean())


def test_it_pickles_and_prints():
    decay = pickle.loads(pickle.dumps(Decay("time", "6h", within="station")))
    assert repr(decay) == "Decay('time', '6h', within='station')"


@pytest.mark.parametrize("length", [0, -1.0, np.nan, "0h", "-6h", "6m", "6", None, [1]])
def test_bad_lengths(length):
    with pytest.raises(ValueError, match="length must be"):
        Decay(T, length)


@pytest.mark.parametrize(
    ("shared", "message"),
    [
        (Decay([0, 1, np.nan], 1), "missing or infinite in row 2"),
        (Decay(pd.to_datetime(["2024", None, "2025"]), "1h"), "in row 1"),
        (Decay([dt.date(2024, 1, 1), None, dt.date(2024, 1, 2)], "1h"), "in row 1"),
        (Decay(LOCAL[:3], 6), "length is a duration"),
        (Decay([0, 1, 2], "6h"), "does not hold times"),
        (Decay([0, 1], 1), "each of the 3 rows"),
        (Decay([0, 1, 2], 1, within=[0, 1]), "within takes one label"),
        (np.eye(2), "its shape is"),
        (2 * np.eye(3), r"entry \(0, 0\) is 2"),
        (0.5 * np.eye(3), "on the diagonal"),
        (np.tri(3), "mirror"),
        (np.full((3, 3), np.nan), "is nan"),
        (1.9 * np.eye(3) - 0.9, "not positive semi-definite"),
    ],
)
def test_bad_relations(shared, message):
    with pytest.raises(ValueError, match=f"Effect 'drift'.*{message}"):
        variance_of_mean(shared, np.zeros((3, 1)))


@pytest.mark.parametrize("shared", [Decay([0, 1], 1), np.eye(2)])
@pytest.mark.parametrize("size", [{"half_width": 1}, {"minus": 1, "plus": 2}])
def test_only_normal_errors_may_be_correlated(shared, size):
    with pytest.raises(ValueError, match="only if they are normal"):
        IDENTITY.predict_moments(
            [[0], [0]], effects=[Effect("e", shared=shared, **size)]
        )


@pytest.mark.parametrize("propagator", [UncertaintyPropagator, AUTO, MONTE_CARLO])
def test_what_needs_all_pairs_has_a_limit(propagator):
    places = np.random.default_rng(0).normal(size=(30_000, 2))
    drift = Effect("drift", std=0.1, shared=Decay(places, 1))
    rows = propagator(MODELS["rbf"]).propagate(places, effects=[drift])
    with pytest.raises(ValueError, match="limit is 10,000 rows"):
        rows.aggregate().moments()
