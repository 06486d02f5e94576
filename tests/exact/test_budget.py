"""Budgets, against differences and quadrature through predict."""

from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from cases import BY_NAME, CASES, COLUMNS, CORRELATION, FRAME, STD, X, Y
from crossing import crossed
from jcgm import COMPARISON_LOSS, fitted
from references.differences import differences
from references.quadrature import Grid
from scipy.stats import qmc
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from sklearn_uncprop import RBFExpansion, UncertaintyPropagator
from sklearn_uncprop._forms.rbf import averaging


def assert_sobol_agrees(budget, grid, model, row):
    values = model.predict(grid.points)
    var = np.diag(grid.moments(values)[1])
    var = np.where(var > 1e-25, var, np.inf)
    axes = set(range(len(grid.shape)))
    for axis in axes:
        first = grid.conditional_variance(values, {axis}) / var
        total = (
            np.isfinite(var) - grid.conditional_variance(values, axes - {axis}) / var
        )
        np.testing.assert_allclose(budget.sobol_first[row, axis], first, atol=1e-8)
        np.testing.assert_allclose(budget.sobol_total[row, axis], total, atol=1e-8)


@crossed(CASES, ["normal", "skewed", "correlated"], for_each=["normal"])
def test_agrees_with_predict(case, inputs):
    model, rows, (ours, theirs) = case.estimator, case.rows(2), case.arguments(inputs)
    budget = UncertaintyPropagator(model).predict_budget(rows, **ours)
    moments = UncertaintyPropagator(model).predict_moments(rows, **ours)
    assert budget.sensitivity.shape == (2, case.X.shape[1], *moments.var.shape[1:])

    gradient = differences(model, rows[1:])
    np.testing.assert_allclose(
        budget.sensitivity[1, :3].reshape(3, -1), gradient, atol=1e-8
    )
    scaled = gradient * STD[:, None]
    np.testing.assert_allclose(
        budget.contribution[1, :3].reshape(3, -1), scaled**2, atol=1e-9
    )
    lines = budget.contribution.sum(axis=1) + budget.correlation + budget.nonlinearity
    np.testing.assert_allclose(lines, moments.var, rtol=1e-9)
    np.testing.assert_allclose(budget.mean, moments.mean, rtol=1e-9)
    if inputs == "correlated":
        assert budget.sobol_first is budget.sobol_total is None
        cross = np.sum(scaled * ((CORRELATION - np.eye(3)) @ scaled), axis=0)
        np.testing.assert_allclose(budget.correlation[1], cross, atol=1e-9)
    else:
        assert_sobol_agrees(budget, Grid(rows[1:], COLUMNS, **theirs), model, 1)


@pytest.mark.parametrize("inputs", ["normal", "skewed"])
@pytest.mark.parametrize(
    "name", ["gp_two_outputs", "gp_anisotropic_sum", "gp_rbf_plus_dot"]
)
def test_sobol_indices_without_the_series(name, inputs, monkeypatch):
    monkeypatch.setattr(averaging, "work_without_series", lambda *_: 0)
    by_averaging = Mock(wraps=averaging._by_averaging)
    monkeypatch.setattr(averaging, "_by_averaging", by_averaging)
    case = BY_NAME[name]
    rows, (ours, theirs) = case.rows(2), case.arguments(inputs)
    budget = UncertaintyPropagator(case.estimator).predict_budget(rows, **ours)
    assert by_averaging.called
    assert_sobol_agrees(budget, Grid(rows[1:], COLUMNS, **theirs), case.estimator, 1)


def test_sobol_indices_of_one_bump_in_many_wide_features():
    """For a product of independent factors they follow from each factor's moments."""
    s, d = np.linspace(0.1, 1, 20) ** 2, np.linspace(-1, 1, 20)
    ratios = (1 + s) / np.sqrt(1 + 2 * s) * np.exp(d**2 * s / ((1 + s) * (1 + 2 * s)))
    model = UncertaintyPropagator(RBFExpansion([d], [1.0], length_scale=1))
    budget = model.predict_budget(np.zeros((1, 20)), X_std=np.sqrt(s))
    first = (ratios - 1) / (ratios.prod() - 1)
    np.testing.assert_allclose(budget.sobol_first[0], first, atol=1e-10)
    np.testing.assert_allclose(
        budget.sobol_total[0], first * ratios.prod() / ratios, atol=1e-10
    )


def test_ishigami():
    """With a = 7 and b = 0.1, its variances are known in closed form."""
    data = np.pi * (2 * qmc.Sobol(3, seed=0).random(512) - 1)
    sines = np.sin(data.T)
    y = sines[0] * (1 + 0.1 * data[:, 2] ** 4) + 7 * sines[1] ** 2
    kernel = ConstantKernel(100) * RBF([2.5, 1.4, 3.5])
    model = GaussianProcessRegressor(
        kernel, alpha=1e-6, optimizer=None, normalize_y=True
    )
    budget = UncertaintyPropagator(model.fit(data, y)).predict_budget(
        [[0, 0, 0]], half_width=np.pi
    )
    one, two, both = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
    var = one + two + both
    np.testing.assert_allclose(
        budget.sobol_first[0], np.array([one, two, 0]) / var, atol=2e-3
    )
    np.testing.assert_allclose(
        budget.sobol_total[0], np.array([one + both, two, both]) / var, atol=2e-3
    )


@pytest.mark.parametrize("name", COMPARISON_LOSS)
def test_comparison_loss_shows_its_nonlinearity(name):
    """JCGM 101:2008, 9.4."""
    example = COMPARISON_LOSS[name]
    model = fitted(lambda a, b: 1e6 * (a**2 + b**2), 2, degree=2, scale=0.01)
    budget = UncertaintyPropagator(model).predict_budget(**example.arguments)
    example.check(
        "first-order u", np.sqrt(budget.var - budget.nonlinearity + 1e-20)[0].round(5)
    )
    assert budget.nonlinearity == pytest.approx(
        2500 * (1.81 if name.endswith(".9") else 1)
    )


def test_exact_features_have_a_sensitivity_where_it_exists():
    model = BY_NAME["text_gp"].estimator
    budget = UncertaintyPropagator(model).predict_budget(FRAME[:1], X_std={"a": 0.1})
    np.testing.assert_allclose(
        budget.sensitivity[0, :3], differences(model, FRAME[:1])[:, 0], atol=1e-8
    )
    assert np.isnan(budget.sensitivity[0, 3:]).all()  # text, and behind splines
    assert budget.feature_names == list(FRAME)
    assert budget.distribution == ["normal"] + ["exact"] * 4
    np.testing.assert_allclose(budget.sobol_total, [[1, 0, 0, 0, 0]])
    assert not budget.contribution[0, 1:].any()


@pytest.mark.parametrize("marker", [np.nan, -999])
def test_an_imputed_entry_contributes_nothing(marker):
    model = make_pipeline(SimpleImputer(missing_values=marker), Ridge()).fit(X, Y[:, 0])
    budget = UncertaintyPropagator(model).predict_budget([[0, marker, 0]], X_std=1)
    assert np.isnan(budget.sensitivity[0, 1])
    assert budget.contribution[0, 1] == budget.standard_uncertainty[0, 1] == 0
    assert budget.nonlinearity == 0


@pytest.mark.parametrize("name", ["Ridge", "gp", "quadratic"])
def test_no_uncertainty_at_all(name):
    model = BY_NAME[name].estimator
    budget = UncertaintyPropagator(model).predict_budget(X[:1], X_std=0)
    assert not budget.var.any()
    assert not budget.sobol_first.any()
    np.testing.assert_allclose(
        budget.sensitivity[0].reshape(3, -1), differences(model, X[:1]), atol=1e-8
    )


@pytest.mark.parametrize("target", [Y[:, 0], Y])
def test_to_frame(target):
    table = pd.DataFrame(X, [f"s{i}" for i in range(len(X))], list("abc"))
    model = UncertaintyPropagator(
        GaussianProcessRegressor(alpha=0.1).fit(table, target)
    )
    budget = model.predict_budget(table, half_width={"a": 0.3, "c": 0.1})
    frame = budget.to_frame()
    sums = frame["contribution"].groupby(frame.index.names[:-1], sort=False).sum()
    np.testing.assert_allclose(sums, budget.var.ravel())
    line = frame.loc[("s3", "c") if target.ndim == 1 else ("s3", 1, "c")]
    assert (line["estimate"], line["distribution"]) == (X[3, 2], "uniform")
    assert line["standard_uncertainty"] == pytest.approx(0.1 / 3**0.5)
    assert line["sensitivity"] == np.ravel(budget.sensitivity[3, 2])[-1]
