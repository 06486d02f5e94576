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
