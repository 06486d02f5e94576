"""Spreading rows over jobs changes no result."""

import sys

import joblib
import numpy as np
import pytest
from cases import BY_NAME, FRAME
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_uncprop import MonteCarloPropagator, UncertaintyPropagator, _parallel

SPREAD = {"a": np.linspace(0, 0.3, len(FRAME)), "c": 0.1}


def both(**options):
    model = BY_NAME["text_gp"].estimator
    exact = UncertaintyPropagator(model, **options)
    sampled = MonteCarloPropagator(model, n_samples=64, random_state=3, **options)
    fitted = UncertaintyPropagator(model, method="auto", **options)
    found = [p.predict_moments(FRAME, X_std=SPREAD) for p in (exact, sampled)]
    found.append(fitted.predict_moments(FRAME, X_std={"age": 0.05}))  # behind splines
    assert found[2].method == "monte carlo"
    return [tuple(each) for each in found]


@pytest.fixture(scope="module")
def serial():
    return both()


def assert_same(found, expected):
    np.testing.assert_allclose(found[0], expected[0], rtol=1e-9)
    np.testing.assert_allclose(found[1:], expected[1:], rtol=1e-12)


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
def test_jobs(backend, serial):
    with joblib.parallel_config(backend=backend):
        assert_same(both(n_jobs=2), serial)


def active_back_end():
    backend, n_jobs = joblib.parallel.get_active_backend()
    return type(backend).__name__, n_jobs


def test_a_model_never_reenters_the_back_end():
    def task_for(part):
        while_made = active_back_end()
        return lambda: {while_made, active_back_end()}

    with joblib.parallel_config(backend="loky", n_jobs=2):
        seen = set.union(*_parallel.Runner().run(task_for, range(3)))
    assert seen == {("ThreadingBackend", 1)}


@pytest.mark.filterwarnings("ignore")
def test_a_dask_cluster(serial):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, distributed.Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            assert_same(both(n_jobs=-1), serial)
        assert all(client.run(lambda: "sklearn_uncprop" in sys.modules).values())


def blas_threads():
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    # fastrvm brings a BLAS of its own, which is built without threads.
    threaded = [pool for pool in pools if pool.get("threading_layer") != "disabled"]
    return {pool["num_threads"] for pool in threaded}


@pytest.mark.skipif(not blas_threads(), reason="this BLAS does not tell its threads")
@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_blas_is_not_oversubscribed(backend, monkeypatch):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    share = max(1, joblib.cpu_count() // 2)
    parts = [slice(0, 1), slice(1, 2)]
    # BLAS is loaded already, perhaps with one thread, which would satisfy any limit.
    with threadpool_limits(share + 1, "blas"), joblib.parallel_config(backend=backend):
        results = _parallel.Runner(n_jobs=2).run(lambda _: blas_threads, parts)
        assert list(results) == [{share}, {share}]
        assert blas_threads() == {share + 1}


def test_a_progress_bar(serial, capsys):
    assert_same(both(verbose=1), serial)
    assert capsys.readouterr().err.count("100%") >= 2


def test_progress_lines_without_tqdm(serial, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm", None)
    assert_same(both(verbose=1), serial)
    assert "[Parallel(n_jobs=1)]: Done" in "".join(capsys.readouterr())
