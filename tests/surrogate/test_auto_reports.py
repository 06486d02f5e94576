"""method="auto": intervals and budgets, against closed forms and quadrature."""

import numpy as np
import pytest
from cases import BY_NAME, COLUMNS, STD, X, Y
from opaque import Formula, Hidden, auto
from references.cells import Cells, thresholds
from references.quadrature import Grid
from scipy import stats
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import BayesianRidge

from sklearn_uncprop import BudgetDisplay, UncertaintyPropagator, UnsupportedModelError

V = np.array([0.6, -0.48, 0.64])  # of length 1
#: A function of standard normal features, and the law of its values.
LAWS = {
    "lognormal": (lambda *x: np.exp(0.2 * V @ x), stats.lognorm(0.2)),
    "very skewed": (lambda *x: np.exp(0.7 * V @ x), stats.lognorm(0.7)),
    "chi-squared": (lambda *x: np.square(x).sum(axis=0), stats.chi2(3)),
    "folded": (lambda *x: np.abs(1 + V @ x), stats.foldnorm(1)),
    "steps": (lambda *x: np.greater(x, 0).sum(axis=0), stats.binom(3, 0.5)),
}


def assert_limits(interval, law, rtol=1e-2):
    np.testing.assert_allclose(
        np.ravel(list(interval)), law.interval(interval.coverage), 0, rtol * law.std()
    )


@pytest.mark.parametrize("coverage", [0.68, 0.95])
@pytest.mark.parametrize("name", LAWS)
def test_intervals(name, coverage):
    function, law = LAWS[name]
    interval = auto(function, rtol=0.02).predict_interval(
        [0 * V], X_std=1, coverage=coverage
    )
    assert interval.method == "monte carlo"
    assert_limits(interval, law, 0.02)


@pytest.mark.parametrize("coverage", [0.95, 0.999])
def test_an_interval_is_cheap_where_the_polynomial_fits(coverage):
    model = auto(lambda *x: np.exp(0.05 * V @ x))
    interval = model.predict_interval([0 * V], X_std=1, coverage=coverage)
    assert_limits(interval, stats.lognorm(0.05))
    assert interval.n_samples <= (400 if coverage == 0.95 else 2200)


def test_an_affine_model_of_uniform_inputs():
    model = auto(BayesianRidge().fit(X[:, :2], X[:, 0] + X[:, 1]))
    interval = model.predict_interval([[0, 0]], half_width=1)
    assert_limits(interval, stats.triang(0.5, -2, 4))
    assert interval.n_samples <= 400
    assert model.predict_interval([[0, 0]], X_std=1).method == "exact"


def test_an_interval_with_the_models_own_variance():
    fitted = BayesianRidge().fit(X, Y[:, 0])
    mean, std = fitted.predict(X[:1], return_std=True)
    for spread in (0, 1e-3):
        interval = auto(fitted).predict_interval(
            X[:1], X_std=spread, model_uncertainty=True
        )
        assert_limits(interval, stats.norm(mean[0], std[0]))


@pytest.mark.parametrize(("assume", "factor"), [("normal", 1.96), ("chebyshev", 4.472)])
def test_an_assumption_is_still_honoured(assume, factor):
    function, law = LAWS["lognormal"]
    interval = auto(function).predict_interval([0 * V], X_std=1, assume=assume)
    assert interval.method == assume
    assert interval.upper == pytest.approx(law.mean() + factor * law.std(), rel=1e-3)
    assert interval.upper_error > 0


def test_ishigami():
    model = auto(lambda a, b, c: np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2)
    budget = model.predict_budget([[0, 0, 0]], half_width=np.pi)
    one, two, both = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
    var = one + two + both
    assert budget.var == pytest.approx(var, rel=1e-2)
    np.testing.assert_allclose(budget.sobol_first[0] * var, [one, two, 0], atol=0.05)
    np.testing.assert_allclose(
        budget.sobol_total[0] * var, [one + both, two, both], atol=0.05
    )
    np.testing.assert_allclose(budget.sensitivity[0], [1, 0, 0], atol=1e-8)


@pytest.mark.parametrize("inputs", ["normal", "skewed", "correlated_beside_uniform"])
@pytest.mark.parametrize("name", ["gp_two_outputs", "text_gp"])
def test_a_sampled_budget_agrees_with_the_exact_one(name, inputs):
    case = BY_NAME[name]
    rows, (ours, _) = case.rows(3), case.arguments(inputs)
    exact = UncertaintyPropagator(case.estimator).predict_budget(rows, **ours)
    budget = auto(Hidden(case.estimator)).predict_budget(rows, **ours)
    assert (budget.method, budget.groups) == ("monte carlo", exact.groups)
    np.testing.assert_allclose(
        budget.sensitivity[:, :3], exact.sensitivity[:, :3], 1e-6
    )
    for field, atol in [
        ("contribution", 1e-8),
        ("correlation", 1e-8),
        ("nonlinearity", 1e-4),
        ("sobol_first", 1e-3),
        ("sobol_total", 1e-3),
    ]:
        np.testing.assert_allclose(
            getattr(budget, field), getattr(exact, field), 0, atol
        )


@pytest.mark.parametrize("is_hidden", [False, True])
def test_trees_have_sobol_indices_alone(is_hidden):
    trees = GradientBoostingRegressor(n_estimators=15, random_state=0).fit(X, Y[:, 0])
    with pytest.raises(UnsupportedModelError, match='method="auto"'):
        UncertaintyPropagator(trees).predict_budget(X[:1], X_std=STD)
    budget = auto(Hidden(trees) if is_hidden else trees).predict_budget(
        X[:1], X_std=4 * STD
    )
    assert budget.method == ("monte carlo" if is_hidden else "exact")

    grid = Cells(X[:1], COLUMNS, ["normal"] * 3, 4 * STD, thresholds(trees, X[:1]))
    values = trees.predict(grid.points)
    var, atol = grid.moments(values)[1].item(), 1e-2 if is_hidden else 1e-9
    for axis in range(3):
        first = grid.conditional_variance(values, {axis}) / var
        total = 1 - grid.conditional_variance(values, {0, 1, 2} - {axis}) / var
        assert budget.sobol_first[0, axis] == pytest.approx(first.item(), abs=atol)
        assert budget.sobol_total[0, axis] == pytest.approx(total.item(), abs=atol)

    assert np.isnan(budget.sensitivity).all()
    frame = budget.to_frame()
    assert list(frame) == [
        "estimate",
        "standard_uncertainty",
        "distribution",
        "sobol_first",
        "sobol_total",
    ]
    assert len(frame) == 3
    assert "(c·u)²" not in repr(budget) + budget._repr_html_()
    assert "Sobol" in BudgetDisplay(budget).plot().ax_.get_xlabel()


def test_a_derivative_exists_beside_a_kink_and_not_on_it():
    model = auto(lambda a, b: np.abs(a) + 2 * b)
    budget = model.predict_budget([[0.01, 0], [0, 0]], X_std=1)
    np.testing.assert_allclose(budget.sensitivity, [[1, 2], [np.nan] * 2])
    assert budget.sobol_first[1, 1] == pytest.approx(4 / (5 - 2 / np.pi), abs=0.01)


def test_a_discrete_input_has_a_derivative():
    budget = auto(Formula(np.exp)).predict_budget(
        [[1.0]], X_std=0.1, dist=stats.poisson(4)
    )
    assert budget.sensitivity == pytest.approx(np.e, rel=1e-8)


@pytest.mark.parametrize(
    "name", ["Ridge", "quadratic", "gp", "gp_anisotropic_sum", "gp_rbf_plus_dot"]
)
def test_correlated_inputs_are_one_group(name):
    case = BY_NAME[name]
    rows, (ours, theirs) = case.rows(2), case.arguments("correlated_beside_uniform")
    budget = UncertaintyPropagator(case.estimator).predict_budget(rows, **ours)
    assert budget.groups == ((0, 2),)

    grid = Grid(rows[1:], COLUMNS, **theirs)
    values = case.estimator.predict(grid.points)
    var, column = (
        np.diag(grid.moments(values)[1]),
        np.reshape(np.asarray(grid.points)[:, 1], grid.shape),
    )
    (axis,) = (a for a in range(3) if np.ptp(column, axis=a).max() > 1e-9)
    alone = grid.conditional_variance(values, {axis}) / var
    pair = grid.conditional_variance(values, {0, 1, 2} - {axis}) / var
    first, total = (
        x[1].reshape(3, -1) for x in (budget.sobol_first, budget.sobol_total)
    )
    np.testing.assert_allclose(first, [pair, alone, pair], atol=1e-8)
    np.testing.assert_allclose(total, [1 - alone, 1 - pair, 1 - alone], atol=1e-8)


def test_a_group_is_shown_once():
    case = BY_NAME["gp"]
    ours, _ = case.arguments("correlated_beside_uniform")
    budget = UncertaintyPropagator(case.estimator).predict_budget(X[:1], **ours)
    assert repr(budget).count("with x0") == 2
    frame = budget.to_frame()
    assert frame["sobol_first"].count() == 2
    assert frame["group"].dropna().tolist() == ["x0", "x0"]
    labels = BudgetDisplay(budget).plot(kind="sobol_first").ax_.get_yticklabels()
    assert {label.get_text() for label in labels} == {"x0 + x2", "x1"}
