"""Trees keep to rtol and answer every query, against sums over all cells."""

from functools import cache

import numpy as np
import pytest
from references.cells import Cells, thresholds
from scipy import stats
from sklearn import ensemble
from sklearn.tree import DecisionTreeRegressor

from sklearn_uncprop import UncertaintyPropagator
from sklearn_uncprop._forms.query import SobolQuery, TraceQuery
from sklearn_uncprop._forms.trees import TreeTerm, box_moments

pytestmark = pytest.mark.filterwarnings("error")

SHAPES = ["normal", "normal", "uniform", "triangular", stats.gamma(3), stats.t(5)]


@pytest.fixture(params=["usual stages", "short stages"])
def stages(request, monkeypatch):
    """Short stages let these small models be pruned as early as large ones are."""
    if request.param == "short stages":
        monkeypatch.setattr(box_moments, "_FIRST_STAGE", 16)


@cache
def random_case(seed):
    """Return a model of simulated data, a row, its inputs, and the cells."""
    rng = np.random.default_rng(seed)
    n_features, n_outputs = 1 + seed % 4, rng.choice([1, 1, 3])
    # Whole numbers leave few thresholds, and so few cells however many the leaves.
    levels = [100, 24, 9, 5][n_features - 1]
    data = rng.integers(0, levels, (150, n_features)) / levels
    target = np.sin(4 * data @ rng.normal(size=(n_features, n_outputs)))
    target += 10 ** rng.uniform(-2, 0) * rng.standard_t(2, target.shape)
    target = target * 10 ** rng.uniform(-3, 3, n_outputs) + rng.choice([0, 1e3])
    models = [
        ensemble.RandomForestRegressor(10, max_features=1, random_state=0),
        ensemble.RandomForestRegressor(6, random_state=0),
        DecisionTreeRegressor(random_state=0),
        ensemble.GradientBoostingRegressor(
            n_estimators=15, max_depth=5, random_state=0
        ),
    ]
    model = models[rng.integers(4 if n_outputs == 1 else 3)]
    model.fit(data, target.squeeze())

    row = rng.uniform(0, 1, (1, n_features))
    std = 10 ** rng.uniform(-1.5, -0.5) * rng.uniform(0.3, 1, n_features)
    dist = [SHAPES[i] for i in rng.integers(len(SHAPES), size=n_features)]
    if seed % 5 == 3:  # beyond the data, where only tails reach a split
        row, dist = 1 + std * rng.uniform(2, 12, row.shape), ["normal"] * n_features
    elif seed % 5 == 4:  # narrower than the cells
        std = std / levels
    cells = Cells(row, list(range(n_features)), dist, std, thresholds(model, row))
    return model, row, {"X_std": std, "dist": dist}, cells


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.usefixtures("stages")
def test_moments_are_within_rtol(seed):
    model, row, inputs, cells = random_case(seed)
    mean, cov = cells.moments(model.predict(cells.points))
    var = cov.diagonal()
    for rtol in (1e-1, 1e-3, 1e-6):
        result = UncertaintyPropagator(model, rtol=rtol).predict_moments(row, **inputs)
        assert np.all(np.abs(np.ravel(result.var) - var) <= rtol * var + 1e-290)
        allowed = rtol * np.sqrt(var) + 1e-14 * np.abs(mean)  # predict's own rounding
        assert np.all(np.abs(np.ravel(result.mean) - mean) <= allowed)


@pytest.mark.usefixtures("stages")
def test_a_loose_tolerance_leaves_leaves_out_and_says_so(monkeypatch):
    model, row, inputs, cells = random_case(2)
    var = cells.moments(model.predict(cells.points))[1].diagonal()
    found = answer(TraceQuery(0.1), model, row, inputs, monkeypatch)
    error = abs(found.second.item() - var.sum())
    assert 1e-9 * var.sum() < error <= found.error.item() <= 0.1 * var.sum()


def answer(query, model, row, inputs, monkeypatch):
    """No public call puts these queries to trees, so take the term from another."""
    calls, moments = [], TreeTerm.moments_of_sum
    with monkeypatch.context() as patch:
        spy = staticmethod(lambda *a: calls.append(a) or moments(*a))
        patch.setattr(TreeTerm, "moments_of_sum", spy)
        UncertaintyPropagator(model).predict_moments(row, **inputs)
    terms, axes, _ = calls[-1]
    return moments(terms, axes, query)


@pytest.mark.parametrize(("seed", "rtol"), list(enumerate([1e-3, 1e-9, 1e-9] * 4)))
@pytest.mark.usefixtures("stages")
def test_trace_and_shares(seed, rtol, monkeypatch):
    model, row, inputs, cells = random_case(seed)
    values = model.predict(cells.points)
    values = values - values[cells.weights.argmax()]
    var, axes = cells.moments(values)[1].diagonal(), set(range(row.shape[1]))

    trace = answer(TraceQuery(rtol), model, row, inputs, monkeypatch)
    assert (trace.second.shape, trace.error.shape) == ((1, 1, 1), (1, 1))
    np.testing.assert_allclose(trace.second.item(), var.sum(), rtol=rtol)

    first = [cells.conditional_variance(values, {a}) for a in axes]
    total = [var - cells.conditional_variance(values, axes - {a}) for a in axes]
    expected = np.array([[var, *first, *total]])
    shares = answer(
        SobolQuery(rtol, members=np.eye(len(axes), dtype=bool)),
        model,
        row,
        inputs,
        monkeypatch,
    )
    assert shares.second.shape == expected.shape
    assert np.all(np.abs(shares.second - expected) <= rtol * var)


def test_equal_boxes_are_merged(monkeypatch):
    """Without bootstrapping, all trees are the same tree."""
    data = np.random.default_rng(0).normal(size=(40, 1))
    forest = ensemble.RandomForestRegressor(5, bootstrap=False).fit(data, data[:, 0])
    counts, pairs = [], box_moments.Pairs
    monkeypatch.setattr(
        box_moments, "Pairs", lambda b: counts.append(len(b.values)) or pairs(b)
    )
    found, expected = (
        UncertaintyPropagator(model).predict_moments([[0.0]], X_std=1).var
        for model in (forest, forest.estimators_[0])
    )
    np.testing.assert_allclose(found, expected, rtol=1e-12)
    assert set(counts) == {39}  # one leaf is in the constant
