"""method="auto": moments against closed forms, and against the exact method."""

import warnings

import numpy as np
import pandas as pd
import pytest
from cases import BY_NAME, FRAME, INPUTS, STD, X, Y
from hypothesis import given
from hypothesis import strategies as st
from opaque import Formula, Hidden, auto
from scipy import integrate, signal, stats
from sklearn.compose import make_column_transformer
from sklearn.cross_decomposition import PLSRegression
from sklearn.ensemble import AdaBoostRegressor, RandomForestRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern, WhiteKernel
from sklearn.impute import KNNImputer
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    OneHotEncoder,
    PowerTransformer,
    SplineTransformer,
    StandardScaler,
)

from sklearn_uncprop import (
    MonteCarloPropagator,
    PrecisionWarning,
    UncertaintyPropagator,
    UnsupportedModelError,
    predict_moments,
)
from sklearn_uncprop._forms.trees import term as tree_term


def assert_within(result, mean, var, rtol=1e-2):
    np.testing.assert_allclose(result.var, var, rtol=rtol)
    assert np.all(np.abs(result.mean - mean) <= rtol * np.sqrt(var))


def warned_rows(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PrecisionWarning)
        result = call()
    assert len(caught) <= 1
    return result, [row for each in caught for row in each.message.rows]


@pytest.mark.parametrize("inputs", INPUTS)
@pytest.mark.parametrize("name", ["gp_two_outputs", "text_gp", "quadratic"])
@pytest.mark.parametrize("rtol", [None, 1e-4])
def test_agrees_with_the_exact_method(name, inputs, rtol):
    case = BY_NAME[name]
    rows, (ours, _) = case.rows(4), case.arguments(inputs)
    exact = predict_moments(case.estimator, rows, **ours)
    result = auto(Hidden(case.estimator), rtol=rtol).predict_moments(rows, **ours)
    assert result.method == "monte carlo"
    assert_within(result, *exact, rtol or 1e-2)
    assert np.all(np.abs(result.var - exact.var) <= 4 * result.var_error)
    assert np.all(np.abs(result.mean - exact.mean) <= 4 * result.mean_error + 1e-14)
    scale = exact.std.reshape(4, -1, 1) * exact.std.reshape(4, 1, -1)
    assert np.all(np.abs(result.cov - exact.cov) <= (rtol or 1e-2) * scale)


@given(
    st.integers(1, 12),
    st.floats(0.01, 0.8),
    st.floats(-3, 3),
    st.sampled_from(["exp", "abs", "step"]),
    st.integers(0, 10**6),
)
def test_within_rtol_or_named(n_features, std, mean, kind, seed):
    """A function of one normal sum, whose moments are known."""
    v = np.random.default_rng(seed).normal(size=n_features)
    v /= np.linalg.norm(v)
    mean *= std
    if kind == "exp":
        function, law = np.exp, stats.lognorm(std, scale=np.exp(mean))
    elif kind == "abs":
        function, law = np.abs, stats.foldnorm(abs(mean) / std, scale=std)
    else:
        function, law = np.sign, stats.bernoulli(stats.norm.cdf(mean / std))
    model = auto(
        lambda *x: np.maximum(function(v @ x), 0), random_state=seed, rtol=0.02
    )
    result, named = warned_rows(lambda: model.predict_moments([mean * v], X_std=std))
    if named:
        assert kind == "step"
    else:
        assert_within(result, law.mean(), law.var(), 0.02)


@pytest.mark.parametrize(
    "dist", [stats.t(5), stats.poisson(2), stats.bernoulli(0.3), stats.lognorm(0.5)]
)
def test_other_distributions(dist):
    def f(z):
        return np.tanh(0.3 + 0.5 * z)

    def moment(power):
        return dist.expect(lambda x: f((x - dist.mean()) / dist.std()) ** power)

    result = auto(np.tanh).predict_moments([[0.3]], X_std=0.5, dist=dist)
    assert_within(result, moment(1), moment(2) - moment(1) ** 2)


SURPRISES = {
    "step": lambda t: t + 100 * (t > 4),
    "kink": lambda t: t + 30 * np.maximum(t - 3, 0),
    "flat": lambda t: np.maximum(np.abs(t) - 3, 0),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("direction", [[1], [0, 1, 0], [1, -1, 1, 1, -1]], ids=str)
@pytest.mark.parametrize("name", SURPRISES)
def test_is_not_fooled_by_what_it_has_not_met(name, direction, seed):
    f, v = SURPRISES[name], np.array(direction) / np.linalg.norm(direction)
    step = FunctionTransformer(lambda X: f(X @ v)[:, None])
    model = make_pipeline(step, LinearRegression().fit([[0], [1]], [0, 1]))
    first, second = (
        integrate.quad(
            lambda t, p=p: f(t) ** p * stats.norm.pdf(t), -9, 9, points=[-3, 3, 4]
        )[0]
        for p in (1, 2)
    )
    propagator = auto(model, random_state=seed)
    result, named = warned_rows(lambda: propagator.predict_moments([0 * v], X_std=1))
    assert result.var == pytest.approx(second - first**2, rel=0.1 if named else 0.01)


def test_a_constant_is_believed_only_if_it_stays_one():
    model = auto(lambda x: np.maximum(x, 0))
    with pytest.warns(PrecisionWarning, match=r"1 of 3 rows: 1\."):
        result = model.predict_moments([[-1000], [-12], [12]], X_std=1)
    np.testing.assert_allclose(result.var, [0, 0, 1], atol=1e-12)
    assert result.var_error[0] == 0 < result.var_error[1] < 1e-5


def test_a_filter_and_pls_on_700_channels():
    rng = np.random.default_rng(0)
    spectra = rng.normal(size=(60, 700)).cumsum(axis=1)
    smooth = FunctionTransformer(lambda X: signal.savgol_filter(X, 15, 3, deriv=1))
    model = make_pipeline(smooth, PLSRegression(5)).fit(spectra, spectra[:, 350])
    std = rng.uniform(0.05, 0.2, 700)
    slopes = model.predict(np.eye(700)) - model.predict(np.zeros((1, 700)))
    result = auto(model).predict_moments(spectra[:2], X_std=std)
    assert_within(result, model.predict(spectra[:2]), slopes**2 @ std**2, 1e-6)
    assert result.n_samples.max() <= 4000


def test_the_calls_are_counted_and_few():
    model = Formula(lambda a, b: np.exp(a) * np.sin(b))
    result = auto(model).predict_moments(X[:20, :2], X_std=0.05)
    assert result.n_samples.max() <= 400
    # Besides those, each row is predicted at its mean, and two to check the columns.
    assert 0 <= model.n_points_ - result.n_samples.sum() <= 22


def test_a_tiny_uncertainty_beside_a_large_offset():
    result = auto(lambda x: 1e6 + np.sin(x)).predict_moments([[0.0]], X_std=1e-5)
    assert_within(result, 1e6, 1e-10)


def test_an_exact_model_stays_exact():
    model = BY_NAME["gp"].estimator
    result = auto(model).predict_moments(X[:3], X_std=STD)
    assert (result.method, result.n_samples, result.var_error) == ("exact", None, None)
    np.testing.assert_array_equal(
        result.var, predict_moments(model, X[:3], X_std=STD).var
    )


def test_rows_without_uncertainty_are_predict():
    model = auto(lambda x: np.exp(x))
    result = model.predict_moments([[1.0], [1.0]], X_std=[0, 0.1])
    assert (result.mean[0], result.var[0], result.n_samples[0]) == (np.exp(1), 0, 0)
    assert model.predict_moments([[1.0]], X_std=0).method == "exact"
    assert model.predict_interval([[1.0]], X_std=0).lower == np.exp(1)
    assert model.predict_budget([[1.0]], X_std=0).var == 0


def test_only_the_wide_rows_of_a_forest_are_sampled(monkeypatch):
    forest = RandomForestRegressor(10, random_state=0).fit(X, Y[:, 0])
    std = np.outer([0.3, 20, 0.3, 0.3, 30], STD)
    exact = predict_moments(forest, X[:5], X_std=std)
    monkeypatch.setattr(tree_term, "MAX_BOX_SIDES", 600)
    with pytest.raises(UnsupportedModelError, match=r'Row 4 .*method="auto"'):
        predict_moments(forest, X[:5], X_std=std)
    result = auto(forest).predict_moments(X[:5], X_std=std)
    is_exact = np.array([True, False, True, True, False])
    for field in result.n_samples, result.mean_error, result.var_error:
        np.testing.assert_array_equal(field == 0, is_exact)
    np.testing.assert_allclose(result.var[is_exact], exact.var[is_exact], rtol=1e-9)
    assert_within(result, *exact)


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_only_the_imputed_rows_are_sampled(n_jobs):
    model = make_pipeline(KNNImputer(), Ridge()).fit(X, Y[:, 0])
    rows = X[:4].copy()
    rows[[1, 3], 2] = np.nan
    propagator = auto(model, n_jobs=n_jobs, rtol=0.05)
    result = propagator.predict_moments(rows, X_std=STD)
    interval = propagator.predict_interval(rows, X_std=STD)
    budget = propagator.predict_budget(rows, X_std=STD)
    for each in result, interval, budget:
        np.testing.assert_array_equal(each.n_samples > 0, [0, 1, 0, 1])
    assert result.var[0] == pytest.approx(model[-1].coef_ ** 2 @ STD**2, rel=1e-12)
    plain = MonteCarloPropagator(model, n_samples=2**14, random_state=0)
    assert_within(result, *plain.predict_moments(rows, X_std=STD), 0.05)
    gaps = np.subtract(list(interval), list(plain.predict_interval(rows, X_std=STD)))
    assert np.all(np.abs(gaps) < 0.07 * result.std)


def test_the_models_own_variance():
    gp = GaussianProcessRegressor(Matern() + WhiteKernel(0.01), optimizer=None)
    gp.fit(X, Y)
    rows, std = X[:3], np.outer([1, 0, 1], STD)
    result = auto(gp).predict_moments(rows, X_std=std, model_uncertainty=True)
    z = stats.qmc.MultivariateNormalQMC(np.zeros(3), seed=0).random(2**13)
    for row in range(3):
        values, spread = gp.predict(rows[row] + std[row] * z, return_std=True)
        assert result.model_var[row] == pytest.approx(np.mean(spread**2, axis=0), 0.01)
        assert result.var[row] == pytest.approx(values.var(axis=0), 0.01)
    with pytest.raises(UnsupportedModelError, match="no predictive variance"):
        auto(np.exp).predict_moments([[0]], X_std=1, model_uncertainty=True)


def test_as_the_last_step_with_text_and_exact_columns():
    columns = make_column_transformer(
        (SplineTransformer(), ["a", "b", "age"]), (OneHotEncoder(), ["site"])
    )
    pipeline = make_pipeline(columns, auto(Ridge())).fit(FRAME, Y[:, 0])
    rows, options = FRAME[5:8], {"X_std": {"a": 0.1, "b": 0.2}}
    result = predict_moments(pipeline, rows, **options)
    plain = MonteCarloPropagator(pipeline, n_samples=2**13, random_state=0)
    assert_within(result, *plain.predict_moments(rows, **options))
    assert result.to_frame().index.equals(rows.index)


def test_one_seed_gives_one_answer(capsys):
    model = make_pipeline(SplineTransformer(), Ridge()).fit(X, Y)

    def variances(**options):
        return auto(model, **options).predict_moments(X, X_std=STD).var

    np.testing.assert_array_equal(variances(), variances(n_jobs=2, verbose=1))
    assert "block" in capsys.readouterr().err
    assert (variances() != variances(random_state=1)).all()


def test_the_work_is_capped():
    model = AdaBoostRegressor(n_estimators=5, random_state=0).fit(X, Y[:, 0])
    std = np.outer([0, 5], STD)
    with pytest.warns(
        PrecisionWarning, match=r"rtol=1e-05 for 1 of 2 rows: 1\."
    ) as caught:
        result = auto(model, rtol=1e-5).predict_moments(X[:2], X_std=std)
    assert caught[0].message.rows.tolist() == [1]
    assert caught[0].filename == __file__
    assert 2**18 <= result.n_samples[1] < 2**18 + 1000


LOGARITHMS = {
    "nan": lambda: Formula(lambda x, y: np.log(x) + y),
    "rejected": lambda: make_pipeline(FunctionTransformer(np.log), Ridge()),
    "rejected by the step": lambda: make_pipeline(
        PowerTransformer("box-cox"), StandardScaler(), Ridge()
    ),
}


def logarithm(kind):
    table = np.exp(X[:, :2]) * [0.01, 1]
    return LOGARITHMS[kind]().fit(table, np.log(table).sum(axis=1))


@pytest.mark.parametrize("method", ["moments", "interval", "budget"])
@pytest.mark.parametrize("kind", LOGARITHMS)
def test_draws_outside_the_domain_name_the_row(kind, method):
    predict = getattr(auto(logarithm(kind)), f"predict_{method}")
    with pytest.raises(ValueError, match=r"row 2 of X_mean.*bounded dist"):
        predict([[0.1, 1], [0.02, 1], [0.003, 1]], X_std=[0.001, 0.01])


@pytest.mark.parametrize("distance", [6, 8])
@pytest.mark.parametrize("kind", LOGARITHMS)
def test_a_negligible_point_outside_the_domain_is_no_error(kind, distance):
    model, row = logarithm(kind), [0.001 * distance, 1]
    result = auto(model).predict_moments([row], X_std=[0.001, 0.01])
    z = stats.qmc.MultivariateNormalQMC(np.zeros(2), seed=0).random(2**14)
    values = model.predict(row + z * [0.001, 0.01])
    assert_within(result, values.mean(), values.var())


def test_a_bounded_distribution_is_the_remedy():
    """Cox and Harris, NPL report DEM-ES-011, 9.2: ln(x), uniform from 0.1 to 1.1."""
    model = auto(np.log, rtol=1e-4)
    result = model.predict_moments([[0.6]], half_width=0.5)
    assert_within(result, -0.6649002929158383, 0.6062266974293011**2, 1e-4)
    interval = auto(np.log).predict_interval([[0.6]], half_width=0.5)
    np.testing.assert_allclose(
        np.ravel(list(interval)), np.log([0.125, 1.075]), atol=6e-3
    )


def test_a_mean_outside_the_domain_names_the_row():
    with np.errstate(invalid="ignore"), pytest.raises(ValueError, match=r"Row 1 .*NaN"):
        auto(np.log).predict_moments([[1], [-1]], X_std=0.01)


def test_wrong_columns_are_explained_by_predict():
    model = make_pipeline(SplineTransformer(), Ridge()).fit(FRAME[["a", "b"]], Y[:, 0])
    with pytest.raises(ValueError, match="feature names should match"):
        auto(model).predict_moments(pd.DataFrame({"b": [0], "a": [0]}), X_std=1)


def test_an_unknown_method():
    model = UncertaintyPropagator(BY_NAME["Ridge"].estimator, method="sampling")
    with pytest.raises(ValueError, match="'exact' or 'auto'"):
        model.predict_moments(X[:1], X_std=1)
