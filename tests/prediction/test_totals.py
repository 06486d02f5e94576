"""Intervals, probabilities and budgets of totals, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from opaque import Hidden, auto
from propagators import AUTO, BOTH, MONTE_CARLO
from scipy import stats
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from sklearn_uncprop import BudgetDisplay, Effect, Prediction, UncertaintyPropagator

IDENTITY = LinearRegression().fit([[0], [1]], [0, 1])
TABLE = pd.DataFrame({"a": [1.0, 2, 3, 3], "b": [5.0, 5, 5, 5]})
DAY = ["Tue", "Tue", "Mon", "Mon"]
CORNERS = pd.DataFrame({"a": [0, 1, 0], "b": [0, 0, 1]})
PLANE = LinearRegression().fit(CORNERS, [0, 2, -3])  # 2a − 3b
READ_AND_SAMPLED = pytest.mark.parametrize(
    "wrap", [lambda model: model, Hidden], ids=["read", "sampled"]
)


@BOTH
def test_a_shared_uniform_error_stays_uniform(propagator):
    effects = [Effect("offset", half_width=0.1, shared=True)]
    rows = propagator(IDENTITY).propagate(np.ones((10, 1)), effects=effects)
    total = rows.aggregate(how="sum")
    assert isinstance(total, Prediction)
    is_plain = propagator is MONTE_CARLO
    limits = np.ravel(tuple(total.interval()))
    np.testing.assert_allclose(limits, [9.05, 10.95], atol=0.02 if is_plain else 0.0058)
    below = total.probability(upper=10.5).value
    np.testing.assert_allclose(below, 0.75, atol=0.027 if is_plain else 0.0043)


def test_two_uniform_errors_make_a_triangle():
    total = AUTO(IDENTITY).propagate([[0], [0]], half_width=1).aggregate(how="sum")
    law = stats.triang(0.5, -2, 4)
    limits = np.ravel(tuple(total.interval()))
    np.testing.assert_allclose(limits, law.interval(0.95), atol=0.01 * law.std())


def test_a_sum_of_squares():
    total = auto(np.square).propagate(np.zeros((5, 1)), X_std=1).aggregate(how="sum")
    law = stats.chi2(5)
    limits = np.ravel(tuple(total.interval()))
    np.testing.assert_allclose(limits, law.interval(0.95), atol=0.01 * law.std())


@pytest.mark.full
def test_the_shortest_interval_of_a_sum_of_squares():
    total = auto(np.square).propagate(np.zeros((5, 1)), X_std=1).aggregate(how="sum")
    law = stats.chi2(5)
    starts = np.linspace(0, 0.05, 5001)
    least = np.min(law.ppf(starts + 0.95) - law.ppf(starts))
    lower, upper = total.interval(shortest=True)
    assert upper - lower == pytest.approx(least, abs=0.02 * law.std())
    assert law.cdf(upper) - law.cdf(lower) == pytest.approx(0.95, abs=0.003)


@pytest.mark.parametrize("seed", range(6))
def test_a_total_of_more_errors_than_axes(seed):
    """The sum of 40 squares is a noncentral χ²."""
    X = np.random.default_rng(seed).uniform(2, 12, (40, 1))
    rows = auto(np.square, random_state=seed).propagate(X, X_std=1)
    total = rows.aggregate(how="sum")
    law = stats.ncx2(40, np.sum(X**2))
    interval = total.interval()
    limits = np.ravel(tuple(interval))
    np.testing.assert_allclose(limits, law.interval(0.95), atol=0.01 * law.std())
    assert interval.n_samples[0] < 40 * 2**16  # which plain points would need
    below = total.probability(upper=law.ppf(0.1)).value
    np.testing.assert_allclose(below, 0.1, atol=0.003)


def test_a_normal_total_is_exact_and_labelled():
    effects = [Effect("noise", std={"a": 0.5}), Effect("b", std={"b": 1}, shared=True)]
    rows = UncertaintyPropagator(PLANE).propagate(TABLE, effects=effects)
    daily = rows.aggregate(by=DAY)
    law = stats.norm([-9, -12], np.sqrt(1 / 2 + 9))
    interval = daily.interval(0.9)
    assert interval.method == "exact"
    assert list(interval.to_frame().index) == ["Mon", "Tue"]
    np.testing.assert_allclose(tuple(interval), law.interval(0.9))
    frame = daily.probability(upper=[-10, -11]).to_frame()
    np.testing.assert_allclose(frame.loc[["Mon", "Tue"], "value"], law.cdf([-10, -11]))
    np.testing.assert_allclose(daily.covariance(), [[9.5, 9], [9, 9.5]])


@READ_AND_SAMPLED
def test_the_degrees_of_freedom_of_a_total(wrap):
    """One estimate of the noise serves all rows, so four rows do not make 4 × 3 dof."""
    effects = [
        Effect("noise", std=2, dof=3),
        Effect("offset", std=0.5, shared=True, dof=8),
    ]
    mean = AUTO(wrap(IDENTITY)).propagate(np.zeros((4, 1)), effects=effects).aggregate()
    dof = 1.25**2 / (1**2 / 3 + 0.25**2 / 8)
    interval = mean.interval()
    np.testing.assert_allclose(interval.dof, dof, rtol=1e-3)
    expected = stats.t(dof, scale=1.25**0.5).ppf(0.975)
    np.testing.assert_allclose(interval.upper, expected, atol=0.01 * 1.25**0.5)


@READ_AND_SAMPLED
def test_the_lines_of_a_totals_budget(wrap):
    effects = [
        Effect("noise", std={"a": 0.5}),
        Effect("gain", std={"a": 0.1}, relative=True, shared=True),
        Effect("gauge", half_width={"b": 0.3}, shared=DAY),
    ]
    rows = AUTO(wrap(PLANE)).propagate(TABLE, effects=effects)
    budget = rows.aggregate(by=DAY, how="sum").budget()
    expected = [[2, (0.2 * 6) ** 2, 6**2 * 0.03], [2, (0.2 * 3) ** 2, 6**2 * 0.03]]
    np.testing.assert_allclose(budget.contribution, expected, rtol=1e-6)
    np.testing.assert_allclose(budget.var, np.sum(expected, axis=1), rtol=0.01)
    # Tuesday's rows differ in a, and so in the size of its relative error.
    np.testing.assert_allclose(budget.estimate, [[3, 3, 5], [np.nan, np.nan, 5]])
    np.testing.assert_allclose(budget.standard_uncertainty[:, 1], [0.3, np.nan])
    assert "nan" not in repr(budget)
    assert budget.to_frame().loc[("Tue", "gain: a"), "contribution"] == pytest.approx(
        0.36
    )
    drawn = BudgetDisplay(budget).plot(row=1).bars_.datavalues[:3]
    np.testing.assert_allclose(drawn, np.array([200, 108, 36]) / 3.44, rtol=0.01)


def test_a_sensitivity_that_differs_between_rows_is_blank():
    budget = auto(np.square).propagate([[1], [2]], X_std=0.1).aggregate().budget()
    assert np.isnan(budget.sensitivity).all()
    np.testing.assert_allclose(budget.contribution, [[0.05]], rtol=1e-6)


@READ_AND_SAMPLED
def test_one_cause_is_one_line(wrap):
    effects = [
        Effect("heat", half_width=0.5, sensitivity=[3, 1]),
        Effect("pair", cov=[[1, 0.5], [0.5, 1]]),
    ]
    prediction = AUTO(wrap(PLANE)).propagate(TABLE[:1], effects=effects)
    assert prediction.budget().contribution.shape == (1, 4)
    budget = prediction.budget(by="effect")
    expected = np.array([[3**2 / 12, 4 + 9 - 6]])
    np.testing.assert_allclose(budget.contribution, expected, rtol=1e-6)
    np.testing.assert_allclose(budget.sobol_first, expected / 7.75, atol=0.01)
    assert list(budget.to_frame().loc[0].index[:2]) == ["heat", "pair"]


def test_without_effects_all_uncertainty_is_one_line():
    prediction = UncertaintyPropagator(PLANE).propagate(TABLE[:1], X_std=1)
    np.testing.assert_allclose(prediction.budget(by="effect").contribution, [[13]])


@READ_AND_SAMPLED
def test_a_shared_error_cancels_in_a_difference(wrap):
    effects = [Effect("offset", std=0.3, shared=True)]
    rows = AUTO(wrap(IDENTITY)).propagate([[5], [3]], effects=effects)
    difference = rows.aggregate(weights=[1, -1], how="sum")
    np.testing.assert_allclose(tuple(difference.interval()), 2, atol=1e-6)
    np.testing.assert_allclose(difference.sample(10), 2, atol=1e-12)
    assert difference.probability(1.99, 2.01).value == pytest.approx(1, abs=1e-5)
    assert not (difference.budget().to_frame()["share"].abs() > 10).any()


@BOTH
def test_several_outputs(propagator):
    model = LinearRegression().fit([[0], [1]], [[0, 1], [1, -1]])  # x and 1 − 2x
    rows = propagator(model).propagate([[0], [1], [2], [3]], X_std=1)
    daily = rows.aggregate(by=DAY, how="sum")
    mean = np.array([[5, -8], [1, 0]])
    std = np.array([1, 2]) * 2**0.5
    np.testing.assert_allclose((daily.interval().upper - mean) / std, 1.96, atol=0.17)
    np.testing.assert_allclose(daily.probability(upper=mean).value, 0.5, atol=0.03)
    expected = np.eye(2)[:, :, None] * std**2
    np.testing.assert_allclose(daily.covariance(), expected, rtol=0.1, atol=0.5)
    draws = daily.sample(7)
    assert draws.shape == (7, 2, 2)
    np.testing.assert_allclose(draws[..., 1], 2 - 2 * draws[..., 0], atol=1e-9)


@BOTH
def test_the_count_of_a_class(propagator):
    model = LogisticRegression().fit([[-1], [1]], ["no", "yes"])
    wrapped = propagator(model, response_method="predict_one_hot")
    count = wrapped.propagate([[0.5]] * 6, X_std=1).aggregate(how="sum")
    law = stats.binom(6, stats.norm.cdf(0.5))
    found = count.probability(upper=4).to_frame()[("value", "yes")]
    allowed = 0.03 if propagator is MONTE_CARLO else 0.005
    np.testing.assert_allclose(found, law.cdf(4), atol=allowed)
    lower, upper = count.interval(0.9)
    np.testing.assert_allclose([lower[0, 1], upper[0, 1]], law.interval(0.9), atol=0.02)


@BOTH
def test_totals_cannot_be_aggregated_again(propagator):
    daily = propagator(PLANE).propagate(TABLE, X_std=1).aggregate(by=DAY)
    with pytest.raises(ValueError, match=r"(?i)totals"):
        daily.aggregate()


@given(st.integers(0, 2**32 - 1))
def test_a_totals_variance_follows_from_the_rows_and_from_its_budget(seed):
    rng = np.random.default_rng(seed)
    n_rows = rng.integers(3, 9)
    table = pd.DataFrame(rng.normal(size=(n_rows, 2)), columns=["a", "b"])
    sizes = rng.uniform(0.1, 1, (3, n_rows, 2))
    labels = np.array([np.arange(n_rows), rng.integers(3, size=n_rows), [0] * n_rows])
    effects = [Effect(str(i), std=sizes[i], shared=labels[i]) for i in range(3)]
    weights = rng.normal(size=n_rows)

    is_shared = labels[:, :, None] == labels[:, None]
    cov = np.einsum("eif,ejf,f,eij->eij", sizes, sizes, [4, 9], is_shared)
    expected = cov @ weights @ weights
    rows = UncertaintyPropagator(PLANE).propagate(table, effects=effects)
    total = rows.aggregate(weights=weights, how="sum")
    np.testing.assert_allclose(rows.covariance(), cov.sum(axis=0))
    np.testing.assert_allclose(total.moments().var, expected.sum())
    np.testing.assert_allclose(total.budget(by="effect").contribution[0], expected)


@BOTH
@pytest.mark.parametrize("rows_interact", [False, True])
def test_a_difference_that_only_rounding_lifts_above_a_limit(propagator, rows_interact):
    def steps(table):
        levels = np.array([1000.1, 1000.2, 1000.4])[
            np.rint(table[:, 0]).clip(0, 2).astype(int)
        ]
        return levels[::-1] if rows_interact else levels

    assert 1000.2 - 1000.1 > 0.1
    weights = [-1, 1] if rows_interact else [1, -1]
    rows = propagator(steps).propagate([[1.4], [0.0]], X_std=0.1)
    result = rows.aggregate(weights=weights, how="sum").probability(upper=0.1)
    assert result.value == pytest.approx(stats.norm.cdf(1), abs=0.02)


@pytest.mark.parametrize("weights", [[1, 1], [1, -1]])
def test_a_total_without_slopes_keeps_its_degrees_of_freedom(weights):
    effects = [Effect("readings", std=1, dof=3)]
    rows = auto(np.square).propagate([[0.0], [0.0]], effects=effects)
    assert rows.aggregate(weights=weights, how="sum").interval().dof == 3


@pytest.mark.parametrize(
    ("shared", "labels"), [(False, range(4)), (True, [0] * 4), (DAY, [1, 1, 0, 0])]
)
def test_more_causes_than_features_through_a_product(shared, labels):
    slopes = np.array([[1, 1], [1, -2], [-1, 0.5]])
    effects = [
        Effect(f"cause {i}", std=0.3, sensitivity=each, shared=shared)
        for i, each in enumerate(slopes)
    ]
    grid = np.random.default_rng(0).normal(size=(20, 2))
    product = make_pipeline(PolynomialFeatures(2), LinearRegression())
    product.fit(grid, grid.prod(axis=1))
    rows = UncertaintyPropagator(product).propagate(TABLE.to_numpy(), effects=effects)

    # By Isserlis, Cov(ab, a'b') = g'Cg' + C_aa C_bb + C_ab², where errors are shared.
    C = 0.3**2 * slopes.T @ slopes
    g = TABLE[["b", "a"]].to_numpy()
    cov = (g @ C @ g.T + C[0, 0] * C[1, 1] + C[0, 1] ** 2) * np.equal.outer(
        labels, labels
    )
    assert rows.aggregate(how="sum").moments().var == pytest.approx(cov.sum())


def test_the_frame_of_a_budget_with_plain_labels():
    rows = UncertaintyPropagator(IDENTITY).propagate(np.ones((4, 1)), X_std=1)
    frame = rows.aggregate(by=DAY).budget().to_frame()
    assert frame.loc[("Tue", "x0"), "contribution"] == pytest.approx(0.5)
