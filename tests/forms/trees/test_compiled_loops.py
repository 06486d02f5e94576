"""The compiled loops against NumPy's, and what happens with and without numba."""

import logging
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from references.cells import Cells, thresholds
from sklearn import ensemble
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sklearn_uncprop
from sklearn_uncprop import UncertaintyPropagator
from sklearn_uncprop._forms.trees import box_moments, loops, pairs

RNG = np.random.default_rng(0)
X = RNG.normal(size=(400, 4))
Y = np.sin(2 * X[:, 0]) + X[:, 1] * X[:, 2] + 0.3 * X[:, 3] + RNG.normal(0, 0.1, 400)
needs_numba = pytest.mark.skipif(not loops.compiled_loops(), reason="needs numba")


def both_ways(monkeypatch, function):
    compiled = function()
    monkeypatch.setenv("UNCPROP_NO_NUMBA", "1")
    assert loops.compiled_loops() is None
    return compiled, function()


def forest():
    return ensemble.RandomForestRegressor(12, random_state=0).fit(X, Y), X[:8]


def three_outputs():
    model = ensemble.ExtraTreesRegressor(5, max_depth=7, random_state=0)
    return model.fit(X, np.c_[Y, 1e6 + Y**2, -1e-6 * Y]), X[:8]


def falling_features():
    trees = ensemble.GradientBoostingRegressor(n_estimators=30, random_state=0)
    model = make_pipeline(StandardScaler(), trees).fit(X, Y)
    model[0].scale_[:2] *= -1
    return model, X[:8]


def categories_and_gaps():
    data = X.copy()
    data[:, 3] = np.floor(2 * np.abs(X[:, 3]))
    data[::3, 2] = np.nan
    model = ensemble.HistGradientBoostingRegressor(
        max_iter=15, categorical_features=[3]
    )
    return model.fit(data, Y + data[:, 3] % 2), data[:8]


def zero_as_missing():
    lightgbm = pytest.importorskip("lightgbm")
    data = X.copy()
    data[::2, 3] = 0
    model = lightgbm.LGBMRegressor(n_estimators=15, zero_as_missing=True, verbose=-1)
    return model.fit(data, Y + (data[:, 3] == 0)), data[:8]


@needs_numba
@pytest.mark.parametrize("dist", ["normal", ["uniform", "normal", "uniform", "normal"]])
@pytest.mark.parametrize(
    "case",
    [forest, three_outputs, falling_features, categories_and_gaps, zero_as_missing],
)
def test_both_give_the_same_digits(case, dist, monkeypatch):
    model, rows = case()
    # From tails that only just reach a split, to inputs as wide as the data.
    std = np.geomspace(0.003, 0.6, len(rows))[:, None] * [1, 2, 1, 0]
    std[np.isnan(rows)] = 0
    propagator = UncertaintyPropagator(model, method="auto")

    def answers():
        prediction = propagator.propagate(rows, X_std=std, dist=dist)
        return prediction.moments(), prediction.interval()

    (moments, interval), (expected, limits) = both_ways(monkeypatch, answers)
    assert moments.method == "exact"
    np.testing.assert_allclose(moments.mean, expected.mean, rtol=1e-13)
    np.testing.assert_allclose(moments.var, expected.var, rtol=2e-10)
    np.testing.assert_allclose(tuple(interval), tuple(limits), rtol=1e-13)


@pytest.mark.parametrize("with_numba", [pytest.param(True, marks=needs_numba), False])
@pytest.mark.parametrize("rtol", [1e-3, 1e-9])
def test_screened_pairs_over_several_tiles(rtol, with_numba, monkeypatch):
    if not with_numba:
        monkeypatch.setenv("UNCPROP_NO_NUMBA", "1")
    monkeypatch.setattr(box_moments, "_FIRST_STAGE", 300)
    monkeypatch.setattr(pairs, "_COMPILED_TILE", 2**16)
    model = ensemble.RandomForestRegressor(8, random_state=0).fit(X[:200, :2], Y[:200])
    row, std = X[:1, :2], np.array([0.8, 0.5])
    cells = Cells(row, [0, 1], ["normal"] * 2, std, thresholds(model, row))
    _, cov = cells.moments(model.predict(cells.points))
    found = UncertaintyPropagator(model, rtol=rtol).predict_moments(row, X_std=std)
    np.testing.assert_allclose(found.var, cov[0], rtol=rtol)


WITHOUT_A_CACHE = """
import sys
from sklearn.linear_model import Ridge
from sklearn.tree import DecisionTreeRegressor
from sklearn_uncprop import UncertaintyPropagator
from sklearn_uncprop._forms.trees.loops import compiled_loops

def variance(model):
    propagator = UncertaintyPropagator(model.fit([[0], [1]], [0, 1]), method="auto")
    return propagator.predict_moments([[0.5]], X_std=1).var[0]

variance(Ridge())
print("numba" in sys.modules)
print(round(variance(DecisionTreeRegressor()), 9))
walk = compiled_loops().walk
print(len(walk.signatures), walk.stats.cache_path)
"""


@needs_numba
def test_only_trees_import_numba_and_they_need_no_place_for_a_cache(tmp_path):
    # Permissions do not bind root. But nobody can make a directory where a file is.
    package = tmp_path / "sklearn_uncprop"
    no_caches = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(sklearn_uncprop.__file__).parent, package, ignore=no_caches)
    blocked = package / "_forms" / "trees" / "__pycache__"
    blocked.touch()
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_A_CACHE],
        cwd=tmp_path,
        env=os.environ | places,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.stdout.split() == ["False", "0.25", "1", "None"], done.stderr


def test_a_numba_that_cannot_be_imported_is_done_without(monkeypatch):
    monkeypatch.setitem(sys.modules, "numba", None)
    monkeypatch.setattr(loops, "_imported", loops._imported.__wrapped__)
    assert loops.compiled_loops() is None


@pytest.mark.parametrize(("is_installed", "n_mentions"), [(False, 1), (True, 0)])
def test_a_long_job_mentions_the_extra_once(
    is_installed, n_mentions, monkeypatch, caplog
):
    monkeypatch.setattr(loops, "find_spec", lambda _: is_installed or None)
    monkeypatch.setattr(loops.multiprocessing, "parent_process", lambda: None)
    monkeypatch.setattr(loops.STOPWATCH, "_seconds", 0.0)
    monkeypatch.setattr(loops, "_LONG", 1e-9)
    model, rows = forest()
    with caplog.at_level(logging.WARNING, "sklearn_uncprop"):
        for _ in range(2):
            UncertaintyPropagator(model).predict_moments(rows, X_std=0.1)
    assert caplog.text.count("sklearn-uncprop[fast]") == n_mentions
