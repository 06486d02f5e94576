"""Long steps overcome rounding, but must not hide a model's shape near the mean."""

import numpy as np
import pytest
from opaque import auto


def sensitivity(function, means=(0.0,), std=1.0):
    rows = np.reshape(means, (-1, 1))
    return auto(function).predict_budget(rows, X_std=std).sensitivity[:, 0]


@pytest.mark.parametrize("jump", [1e-3, 1e-2, 1e-1])
@pytest.mark.parametrize("bend", [0, 0.1])
def test_a_jump_at_the_mean_has_no_slope(jump, bend):
    assert np.isnan(sensitivity(lambda x: x + bend * np.tanh(x) + jump * (x > 0)))


def test_a_jump_too_small_to_tell_from_rounding_does_not_hide_a_bend():
    slope = sensitivity(lambda x: x + 0.1 * np.tanh(x + 0.5) + 5e-5 * (x > 0)).item()
    right = 1 + 0.1 / np.cosh(0.5) ** 2
    assert np.isnan(slope) or slope == pytest.approx(right, rel=2e-3)


@pytest.mark.parametrize("kink", [0.02, 1])
def test_a_kink_has_no_slope_though_the_model_is_straight_far_away(kink):
    assert np.isnan(sensitivity(lambda x: x + kink * np.maximum(x, 0) * np.exp(-x * x)))


def test_float32_does_not_give_the_slope_of_the_distant_trend():
    slope = sensitivity(lambda x: np.float32(3e4 + x + np.clip(x, -0.3, 0.3))).item()
    assert np.isnan(slope) or slope == pytest.approx(2, rel=2e-3)


def test_rounding_is_not_taken_for_a_jump():
    means = np.random.default_rng(0).uniform(1, 9, 40)
    slopes = sensitivity(lambda x: 2000 + 45 * np.float32(x), means, std=1e-3)
    np.testing.assert_allclose(slopes, 45, rtol=2e-3)


def single(x):
    """Round to float32, so that no dtype shows it."""
    return np.float32(x).astype(float)


ROUNDED = {
    "output": (
        lambda a, b: 0.1 * single(np.sin(a) + b) + 0.3,
        lambda a, b: (0.1 * np.cos(a), 0.1),
    ),
    "inputs": (
        lambda a, b: np.sin(single(a)) + 1.1 * single(b),
        lambda a, b: (np.cos(a), 1.1),
    ),
    "one input": (lambda a, b: 45.1 * single(a) + b, lambda a, b: (45.1, 1)),
    "far from zero": (
        lambda a, b: single(2000 + 3 * a - b) / 7,
        lambda a, b: (3 / 7, -1 / 7),
    ),
    "six decimals": (lambda a, b: np.round(a + 0.3 * b, 6), lambda a, b: (1, 0.3)),
}


@pytest.mark.parametrize("name", ROUNDED)
def test_hidden_rounding_gives_the_right_slope_or_none(name):
    function, gradient = ROUNDED[name]
    rng = np.random.default_rng(0)
    X = rng.uniform(1, 3, (500, 2))
    std = 10 ** rng.uniform(-4, -1, (500, 1)) * [1, 1]
    budget = auto(function, rtol=0.5).predict_budget(X, X_std=std)
    right = np.column_stack(np.broadcast_arrays(*gradient(*X.T), X[:, 0])[:2])
    is_known = ~np.isnan(budget.sensitivity).any(axis=1)
    assert is_known.mean() > 0.5
    np.testing.assert_allclose(
        budget.sensitivity[is_known], right[is_known], rtol=0.01, atol=1e-5
    )


def test_rounded_values_that_lie_on_a_line_by_chance():
    slope = sensitivity(lambda x: np.round(x + np.tanh(x), 2)).item()
    assert np.isnan(slope) or slope == pytest.approx(2, rel=2e-3)


@pytest.mark.parametrize("std", [0.25, 0.5, 1, 2, 4])
def test_a_staircase_has_no_slope(std):
    assert np.isnan(sensitivity(lambda x: np.floor(x + 0.5), [0, 0.3, 0.5], std)).all()


def test_the_flat_side_of_a_kink_has_the_slope_zero():
    model = auto(lambda a, b: np.maximum(a, 0) + b)
    budget = model.predict_budget([[-0.05, 1]], X_std=1)
    np.testing.assert_allclose(budget.sensitivity, [[0, 1]], atol=1e-9)
