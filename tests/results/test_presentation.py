"""How results print and plot."""

import sys

import numpy as np
import pandas as pd
import pytest
from cases import BY_NAME, CORRELATION, X
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from sklearn.linear_model import LinearRegression

from sklearn_uncprop import (
    BudgetDisplay,
    MonteCarloPropagator,
    UncertaintyPropagator,
    predict_moments,
)

IDENTITY = LinearRegression().fit([[0], [1]], [0, 1])
IDENTITY.coef_, IDENTITY.intercept_ = np.ones(1), 0.0
NAMES = [r"cost $\frac{$", "<script>x</script>", "two\nlines"]


def printed(value, std):
    return repr(predict_moments(IDENTITY, [[value]], X_std=std)).splitlines()[1][3:]


@pytest.mark.parametrize(
    ("value", "std", "text"),
    [
        (100.02147, 0.00035, "100.02147 ± 0.00035"),  # JCGM 100:2008, 7.2.2
        (10.05762, 0.027, "10.058 ± 0.027"),  # 7.2.6
        (1.23456, 0.0996, "1.23 ± 0.10"),
        (123456.7, 1234, "123500 ± 1200"),
        (-0.0004, 0.5, "0.00 ± 0.50"),
        (1.2341e-9, 5.6e-11, "(1.234 ± 0.056)e-09"),
        (6.02214e23, 1.2e20, "(6.0221 ± 0.0012)e+23"),
        (2.5, 0, "2.5 ± 0"),
    ],
)
def test_rounding(value, std, text):
    assert printed(value, std) == text


@given(st.floats(-1e3, 1e3), st.floats(1, 10), st.integers(-30, 30))
def test_printed_numbers_are_within_half_a_digit(ratio, leading, power):
    std = leading * 10.0**power
    numbers, _, exponent = printed(ratio * std, std).lstrip("(").partition(")")
    value, spread = (float(part + exponent) for part in numbers.split(" ± "))
    assert abs(spread - std) <= 0.051 * std
    assert abs(value - ratio * std) <= 0.051 * std


def test_long_results_are_abbreviated():
    result = predict_moments(
        BY_NAME["gp_two_outputs"].estimator, X, X_std=0.1, model_uncertainty=True
    )
    lines = repr(result).splitlines()
    assert (len(lines), lines[0], lines[5]) == (10, "Moments (exact), 70 rows", "...")
    assert lines[-1].startswith("69")
    assert lines[-1].count("(inputs") == 2


def test_sampled_results_have_their_errors_in_the_frame():
    model = MonteCarloPropagator(BY_NAME["quadratic"].estimator, n_samples=1024)
    assert "var_error" in model.predict_moments(X[:2], X_std=0.1).to_frame()
    assert "lower_error" in model.predict_interval(X[:2], X_std=0.1).to_frame()


@pytest.fixture
def budget():
    table = pd.DataFrame(X, columns=NAMES)
    model = UncertaintyPropagator(LinearRegression().fit(table, X @ [1, -3, 2]))
    return model.predict_budget(table[:5], 0.01 * CORRELATION)


def test_the_printed_budget(budget):
    lines = repr(budget).splitlines()
    assert lines[3].split()[-5:] == ["normal", "-3", "0.09", "132.4", "%"]
    assert lines[4].startswith(r"two\nlines")
    assert lines[5].split()[:2] == ["(correlations)", "-0.072"]
    assert lines[7].split() == ["variance", "0.068", "100.0", "%"]
    assert lines[-1].startswith("... and 2 more")


def test_names_stay_text_in_html(budget):
    assert "&lt;script&gt;x" in budget._repr_html_()
    assert "<script>" not in budget._repr_html_()


def test_the_plot(budget):
    display = BudgetDisplay(budget).plot(row=1)
    display.figure_.canvas.draw()  # fails if a $ is read as mathematics
    labels = [label.get_text() for label in display.ax_.get_yticklabels()]
    assert labels == [NAMES[1], NAMES[2], NAMES[0], "(correlations)"]
    np.testing.assert_allclose(
        display.bars_.datavalues, np.array([9, 4, 1, -7.2]) / 0.068
    )


def test_from_estimator_draws_on_given_axes():
    _, ax = pyplot.subplots()
    model = BY_NAME["gp_two_outputs"].estimator
    display = BudgetDisplay.from_estimator(
        model, X[:2], X_std=[1, 0, 1], output=1, kind="sobol_total", ax=ax
    )
    assert display.ax_ is ax
    expected = np.sort(100 * display.budget.sobol_total[0, [0, 2], 1])[::-1]
    np.testing.assert_allclose(display.bars_.datavalues, expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"row": 5}, "from 0 to 4"),
        ({"kind": "pie"}, "kind must be"),
        ({"kind": "sobol_first"}, "Correlated"),
    ],
)
def test_bad_plot_options(budget, options, message):
    with pytest.raises(ValueError, match=message):
        BudgetDisplay(budget).plot(**options)


def test_without_matplotlib(budget, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        BudgetDisplay(budget).plot()
