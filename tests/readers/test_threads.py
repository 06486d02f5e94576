"""Calls leave alone what belongs to the whole process."""

import ast
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import numpy as np
import pytest
import sklearn
from propagators import BOTH
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from threadpoolctl import threadpool_info, threadpool_limits

import sklearn_uncprop
from sklearn_uncprop import MonteCarloPropagator, RBFExpansion

X = np.linspace(0, 1, 8)[:, None]


class Observer:
    """A model with a marker, which looks around whenever it is called."""

    def __init__(self, look):
        self.look = look
        self.missing = -999

    def predict(self, X, return_std=False):
        self.look()
        y = np.where(X[:, 0] == self.missing, 0, X[:, 0])
        return (y, np.ones(len(X))) if return_std else y


@BOTH
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_threads_never_see_other_filters(propagator, n_jobs):
    filters = warnings.filters
    contents = list(filters)
    views = []

    def look():
        is_untouched = warnings.filters is filters and filters == contents
        views.append((is_untouched, sklearn.get_config()["working_memory"]))

    def call(_):
        with (
            joblib.parallel_config("threading"),
            sklearn.config_context(working_memory=7),
        ):
            wrapped = propagator(Observer(look), n_jobs=n_jobs)
            return wrapped.predict_moments(X, X_std=0.1, model_uncertainty=True)

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(call, range(8)))
    assert set(views) == {(True, 7)}
    assert warnings.filters is filters
    np.testing.assert_allclose([result.model_var for result in results], 1)


@BOTH
def test_our_own_model_needs_no_filters(propagator, monkeypatch):
    wrapped = propagator(RBFExpansion([[0.0]], [2.0], length_scale=1.0))
    with monkeypatch.context() as patch:
        patch.delattr(warnings, "catch_warnings")
        result = wrapped.predict_moments([[0.0]], X_std=1)
    assert result.mean == pytest.approx(2**0.5, rel=1e-3)


def test_no_source_touches_the_filters():
    ours = {"catch_warnings", "simplefilter", "filterwarnings", "resetwarnings"}
    scikit_learns = {"check_array", "check_X_y", "sklearn.utils.parallel"}
    for path in Path(sklearn_uncprop.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = {getattr(node, field, None) for field in ("attr", "id", "module")}
            assert not names & (ours | scikit_learns), path


@BOTH
def test_a_variance_that_rounds_to_below_zero_gives_no_warning(propagator):
    model = GaussianProcessRegressor(RBF(0.3), alpha=0, optimizer=None).fit(X, X[:, 0])
    with pytest.warns(UserWarning, match="smaller than 0"):
        model.predict(X, return_std=True)
    result = propagator(model).predict_moments(X, X_std=0, model_uncertainty=True)
    np.testing.assert_allclose(result.model_var, 0, atol=1e-14)


def test_overlapping_calls_restore_the_number_of_blas_threads(monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 2)
    first_is_in, second_is_in, first_is_done = (threading.Event() for _ in range(3))

    def call(arrived, awaited):
        caller = threading.current_thread()

        def look():
            if threading.current_thread() is not caller:
                arrived.set()
                assert awaited.wait(60)

        wrapped = MonteCarloPropagator(Observer(look), n_samples=64, n_jobs=2)
        with joblib.parallel_config("threading"):
            wrapped.predict_moments(X, X_std=0.1)

    with threadpool_limits(2, "blas"), ThreadPoolExecutor(2) as pool:
        before = threadpool_info()
        first = pool.submit(call, first_is_in, second_is_in)
        assert first_is_in.wait(60)
        second = pool.submit(call, second_is_in, first_is_done)
        first.result()
        first_is_done.set()
        second.result()
        assert threadpool_info() == before
