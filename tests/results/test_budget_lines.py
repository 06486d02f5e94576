"""Budgets by effect, of totals, and of errors that cancel, as they print and plot."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

from sklearn_uncprop import Budget, BudgetDisplay, Effect, UncertaintyPropagator

BLANK = np.full((1, 2), np.nan)
BY_EFFECT = Budget(
    feature_names=["noise", "gauge"],
    effect_names=["noise", "gauge"],
    distribution=["normal", "uniform"],
    estimate=BLANK,
    standard_uncertainty=BLANK,
    sensitivity=BLANK,
    contribution=np.array([[1.0, 2.5]]),
    sobol_first=np.array([[0.25, 0.7]]),
    sobol_total=np.array([[0.3, 0.75]]),
    correlation=np.zeros(1),
    nonlinearity=np.array([0.5]),
    mean=np.array([20.0]),
    var=np.array([4.0]),
    _index=["Mon"],
    _by_effect=True,
)


def words(budget):
    return [" ".join(line.split()) for line in repr(budget).splitlines()]


def bars(display):
    display.figure_.canvas.draw()
    names = [label.get_text() for label in display.ax_.get_yticklabels()]
    return dict(zip(names, display.bars_.datavalues))


def test_a_budget_by_effect_prints_only_what_it_has():
    assert words(BY_EFFECT) == [
        "Row Mon: 20.0 ± 2.0",
        "source distribution contribution share Sobol first Sobol total",
        "noise normal 1 25.0 % 25.0 % 30.0 %",
        "gauge uniform 2.5 62.5 % 70.0 % 75.0 %",
        "(non-linearity) 0.5 12.5 %",
        "variance 4 100.0 %",
    ]
    assert "nan" not in BY_EFFECT._repr_html_()


def test_a_line_without_single_values_is_blank_beside_one_that_has_them():
    budget = replace(
        BY_EFFECT,
        estimate=np.array([[7.0, np.nan]]),
        standard_uncertainty=np.array([[0.5, np.nan]]),
        sensitivity=np.array([[2.0, np.nan]]),
    )
    assert words(budget)[1].startswith("source estimate u distribution c contribution")
    assert words(budget)[2].startswith("noise 7.00 0.50 normal 2 1 25.0 %")
    assert words(budget)[3].startswith("gauge uniform 2.5 62.5 %")


@pytest.mark.parametrize(("second", "header"), [(2.5, "(c·u)²"), (10, "contribution")])
def test_the_header_says_c_times_u_only_where_that_is_true(second, header):
    budget = replace(
        BY_EFFECT,
        standard_uncertainty=np.ones((1, 2)),
        sensitivity=np.sqrt([[1, second]]),
    )
    assert header in words(budget)[1].split()


def test_the_frame_by_effect():
    frame = replace(BY_EFFECT, _index=None).to_frame().loc[0]
    assert frame["share"].to_dict() == {
        "noise": 0.25,
        "gauge": 0.625,
        "(correlations)": 0,
        "(non-linearity)": 0.125,
    }


def test_the_plot_by_effect():
    drawn = bars(BudgetDisplay(BY_EFFECT).plot())
    assert list(drawn.items()) == [
        ("gauge", 62.5),
        ("noise", 25),
        ("(non-linearity)", 12.5),
    ]


def test_a_total_without_derivatives_shows_its_sobol_indices():
    unknown = np.full(1, np.nan)
    budget = replace(
        BY_EFFECT, contribution=BLANK, correlation=unknown, nonlinearity=unknown
    )
    assert words(budget)[1:] == [
        "source distribution Sobol first Sobol total",
        "noise normal 25.0 % 30.0 %",
        "gauge uniform 70.0 % 75.0 %",
    ]
    assert bars(BudgetDisplay(budget).plot()) == {"gauge": 75, "noise": 30}


def test_a_budget_stored_without_the_field_goes_by_input():
    budget = replace(BY_EFFECT, feature_names=["a", "b"])
    del vars(budget)["_by_effect"]
    assert words(pickle.loads(pickle.dumps(budget)))[2].startswith("noise: a ")


def difference(imbalance):
    """Return the budget of a − b, where one cause moves both nearly alike."""
    model = LinearRegression().fit([[0, 0], [1, 0], [0, 1]], [0, 1, -1])
    model.coef_ = np.array([1.0, -1.0])
    effect = Effect("heat", std=0.1, sensitivity=[1, 1 + imbalance])
    return UncertaintyPropagator(model).predict_budget([[5, 3]], effects=[effect])


@pytest.mark.parametrize("imbalance", [0, 2e-16, 1e-12])
def test_errors_that_cancel_have_no_shares(imbalance):
    budget = difference(imbalance)
    assert budget.to_frame()["share"].isna().all()
    assert "share" not in repr(budget)
    assert words(budget)[0].startswith("Row 0: 2 ± ")
    display = BudgetDisplay(budget).plot()
    assert "%" not in display.ax_.get_xlabel()
    assert bars(display) == pytest.approx(
        {"heat: x0": 0.01, "heat: x1": 0.01, "(correlations)": -0.02}
    )


def test_errors_that_cancel_in_part_keep_their_shares():
    shares = difference(0.01).to_frame()["share"]
    np.testing.assert_allclose(shares[:3], [10_000, 10_201, -20_200])
