"""The sampling propagator."""

import numpy as np
import polars as pl
import pytest
from cases import BY_NAME, FRAME, STD, X, Y
from crossing import crossed
from jcgm import ADDITIVE, COMPARISON_LOSS, MASS_CALIBRATION
from scipy import sparse, stats
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_uncprop import (
    MonteCarloPropagator,
    PrecisionWarning,
    UnsupportedModelError,
    predict_moments,
)
from sklearn_uncprop._sampling import procedure


class Formula(RegressorMixin, BaseEstimator):
    def __init__(self, function):
        self.function = function

    def fit(self, X, y):
        return self

    def predict(self, X):
        return self.function(*np.asarray(X, dtype=float).T)

    def __sklearn_is_fitted__(self):
        return True


def sampled(model, n_samples=2**14, **options):
    return MonteCarloPropagator(
        model, n_samples=n_samples, **{"random_state": 0} | options
    )


def assert_within_errors(result, exact):
    assert result.mean.shape == result.var_error.shape == exact.mean.shape
    assert np.all(np.abs(result.mean - exact.mean) <= 6 * result.mean_error + 1e-12)
    assert np.all(np.abs(result.var - exact.var) <= 6 * result.var_error)
    np.testing.assert_allclose(result.cov, exact.cov, atol=0.02 * exact.var.max())


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks([MonteCarloPropagator(Ridge())])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@crossed(
    [BY_NAME[name] for name in ["quadratic", "text_gp", "set_output"]],
    for_each=["correlated", "skewed"],
)
def test_agrees_with_the_exact_result(case, inputs):
    rows, arguments = case.rows(2), case.arguments(inputs)[0]
    result = sampled(case.estimator).predict_moments(rows, **arguments)
    assert_within_errors(result, predict_moments(case.estimator, rows, **arguments))
    assert result.method == "monte carlo"
    assert list(result.n_samples) == [2**14] * 2


@pytest.mark.parametrize(
    "convert",
    [sparse.csr_array, sparse.csr_matrix, np.ndarray.tolist, pl.DataFrame, np.int64],
)
@pytest.mark.parametrize("X_std", [STD, [0, 0.2, 0]])
def test_containers(convert, X_std):
    rows = convert(np.round(X[:3]))
    model = Ridge().fit(convert(X) if convert is pl.DataFrame else X, Y)
    result = sampled(model).predict_moments(rows, X_std=X_std)
    assert_within_errors(result, predict_moments(model, rows, X_std=X_std))


@pytest.mark.parametrize("marker", [np.nan, -999])
def test_an_imputed_entry_is_exact(marker):
    model = make_pipeline(
        SimpleImputer(missing_values=marker), KNeighborsRegressor()
    ).fit(X, Y)
    result = sampled(model, 256).predict_moments(
        [[marker, 0, 0], [0, 0, 0]], X_std=[1, 0, 0]
    )
    assert not result.var[0].any()
    assert result.var[1].all()


@pytest.mark.parametrize("n_samples", [1000, "auto"])
@pytest.mark.parametrize("sampler", ["sobol", "random"])
def test_the_standard_errors_are_honest(sampler, n_samples):
    """For exp(X) with normal X, over many seeds, the errors have the stated size."""
    model, s = Formula(lambda a, b: np.exp(a + b)), 2 * 0.3**2
    scores = []
    for seed in range(150 if n_samples == 1000 else 60):
        propagator = sampled(model, n_samples, sampler=sampler, random_state=seed)
        result = propagator.predict_moments([[0, 0]], X_std=0.3)
        misses = result.mean - np.exp(s / 2), result.var - np.exp(s) * np.expm1(s)
        scores.append(np.ravel([*misses, result.mean_error, result.var_error]))
    misses, errors = np.split(np.array(scores), 2, axis=1)
    ratio = np.sqrt(np.mean(misses**2, axis=0) / np.mean(errors**2, axis=0))
    assert np.all((ratio > 0.75) & (ratio < 1.3))
    assert np.all(
        np.abs(misses.mean(axis=0)) < 4 * misses.std(axis=0) / len(misses) ** 0.5
    )


@pytest.mark.parametrize("shortest", [False, True])
def test_the_errors_of_the_limits_are_honest(shortest):
    results = [
        sampled(
            Formula(lambda a: a), 2**15, sampler="random", random_state=seed
        ).predict_interval([[0]], X_std=1, shortest=shortest)
        for seed in range(60)
    ]
    misses = np.array([result.upper - stats.norm.isf(0.025) for result in results])
    ratio = np.sqrt(np.mean(misses**2) / np.mean([r.upper_error**2 for r in results]))
    assert 0.7 < ratio < 1.4


def test_sobol_points_beat_plain_sampling():
    model = BY_NAME["SVR"].estimator
    sobol, plain = (
        sampled(model, sampler=name).predict_moments(X[:1], X_std=0.1)
        for name in ("sobol", "random")
    )
    assert sobol.mean_error < plain.mean_error / 10


def test_auto_draws_what_each_row_needs():
    propagator = sampled(Formula(lambda a: a), "auto", sampler="random")
    result = propagator.predict_moments([[0]] * 16, X_std=[[1.1], [9.0]] * 8)
    assert result.n_samples[0] == 2**15 < result.n_samples[1]
    assert np.all(2 * result.mean_error <= 0.05)


def test_the_cap_warns_once(monkeypatch):
    monkeypatch.setattr(procedure, "MAX_SAMPLES", 2**16)
    propagator = sampled(
        Formula(lambda a: a), "auto", sampler="random", significant_digits=5
    )
    with pytest.warns(PrecisionWarning, match="2 of 2 rows.*65,536") as seen:
        result = propagator.predict_moments([[0], [1]], X_std=1)
    assert [warning.filename for warning in seen] == [__file__]
    assert list(result.n_samples) == [2**16] * 2


def test_a_large_offset_costs_no_digits():
    results = [
        sampled(Formula(lambda a, c=offset: a + c)).predict_moments([[0]], X_std=1e-3)
        for offset in (0, 1e8)
    ]
    assert results[1].var == pytest.approx(results[0].var, rel=1e-6, abs=0)


def test_zero_uncertainty_gives_predict():
    model = BY_NAME["gp"].estimator
    mean, var = MonteCarloPropagator(model).predict_moments(X[:1], X_std=0)
    assert (mean, var) == (model.predict(X[:1]), 0)


def test_the_function_uses_the_propagator_that_a_pipeline_ends_in():
    pipeline = make_pipeline(StandardScaler(), sampled(SVR(), 4096)).fit(
        10 * X, Y[:, 0]
    )
    result = predict_moments(pipeline, 10 * X[:2], X_std=1)
    plain = make_pipeline(StandardScaler(), SVR()).fit(10 * X, Y[:, 0])
    assert list(result.n_samples) == [4096] * 2
    assert_within_errors(result, predict_moments(plain, 10 * X[:2], X_std=1))


def test_model_uncertainty():
    model, options = (
        BY_NAME["text_gp"].estimator,
        {"X_std": {"a": 0.3}, "model_uncertainty": True},
    )
    exact = predict_moments(model, FRAME[:2], **options)
    result = sampled(model).predict_moments(FRAME[:2], **options)
    np.testing.assert_allclose(result.model_var, exact.model_var, rtol=2e-3)
    lower, upper = sampled(model, 2**17).predict_interval(
        FRAME[:1], **options | {"X_std": 0}
    )
    std = model.predict(FRAME[:1], return_std=True)[1]
    np.testing.assert_allclose(upper - lower, 2 * 1.96 * std, rtol=0.02)
    with pytest.raises(UnsupportedModelError, match="SVR has no predictive variance"):
        sampled(BY_NAME["SVR"].estimator).predict_moments(
            X[:1], X_std=1, model_uncertainty=True
        )


@pytest.mark.parametrize("clause", ADDITIVE)
def test_additive_model(clause):
    """JCGM 101:2008, 9.2."""
    example = ADDITIVE[clause]
    propagator = sampled(Formula(lambda *inputs: sum(inputs)), 2**22)
    example.check(
        "u", propagator.predict_moments(**example.arguments).std[0], exact=False
    )
    lower, upper = propagator.predict_interval(**example.arguments)
    example.check("95 % half-width about 0", (upper - lower)[0] / 2, exact=False)


def mass(reference, difference, air, weight, standard):
    return (reference + difference) * (
        1 + (air - 1.2) * (1 / weight - 1 / standard)
    ) - 100_000


@pytest.mark.parametrize("name", ["9.3", *COMPARISON_LOSS])
def test_mass_calibration_and_comparison_loss(name):
    """JCGM 101:2008, 9.3 and 9.4."""
    example = MASS_CALIBRATION if name == "9.3" else COMPARISON_LOSS[name]
    function = mass if name == "9.3" else lambda a, b: 1e6 * (a**2 + b**2)
    propagator = sampled(Formula(function), 2**21)
    result = propagator.predict_moments(**example.arguments)
    lower, upper = propagator.predict_interval(**example.arguments, shortest=True)
    found = {
        "mean": result.mean,
        "u": result.std,
        "shortest 95 % low": lower,
        "shortest 95 % high": upper,
    }
    for quantity, value in found.items():
        example.check(quantity, value[0], exact=False)


def test_intervals_of_a_chi_squared_variable():
    propagator = sampled(
        Formula(lambda a, b: np.column_stack([a**2 + b**2, a])), "auto"
    )
    symmetric = propagator.predict_interval([[0, 0]], X_std=1, coverage=0.9)
    expected = np.transpose([stats.chi2(2).interval(0.9), stats.norm.interval(0.9)])
    np.testing.assert_allclose(np.vstack(tuple(symmetric)), expected, atol=0.05)
    lower, upper = propagator.predict_interval(
        [[0, 0]], X_std=1, coverage=0.9, shortest=True
    )
    assert (lower[0, 0], upper[0, 0]) == pytest.approx(
        (0, stats.chi2(2).ppf(0.9)), abs=0.05
    )


@pytest.mark.parametrize(
    "fault",
    [
        {"n_samples": 5},
        {"n_samples": 1e5},
        {"sampler": "halton"},
        {"significant_digits": 0},
    ],
)
def test_bad_settings(fault):
    with pytest.raises(ValueError, match=f"{next(iter(fault))} must be"):
        MonteCarloPropagator(Formula(abs), **fault).predict_moments([[0]], X_std=1)


def test_bad_calls():
    with pytest.raises(ValueError, match="n_samples of at least 640"):
        sampled(Formula(abs), 100).predict_interval([[0]], X_std=1)
    with pytest.raises(ValueError, match="coverage must be a probability"):
        sampled(Formula(abs)).predict_interval([[0]], X_std=1, coverage=95)
    with pytest.raises(ValueError, match="Only normal features may be correlated"):
        sampled(Formula(np.add)).predict_moments(
            [[0, 0]], [[1, 0.5], [0.5, 1]], dist="uniform"
        )
    with np.errstate(invalid="ignore"), pytest.raises(ValueError, match=r"row 1 .*NaN"):
        sampled(Formula(np.sqrt)).predict_moments([[100], [1]], X_std=1)
