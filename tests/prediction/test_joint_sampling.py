"""Every question, about rows and totals, against whole tables drawn through predict."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from scipy import special, stats
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import LinearRegression, PoissonRegressor
from sklearn.svm import SVR

from sklearn_uncprop import Effect, MonteCarloPropagator, UncertaintyPropagator

RTOL = 0.02
SLACK = 0.005  # for the reference's own error; the last test measures it
TRAIN = np.random.default_rng(0).uniform(-2, 2, (30, 2))
TARGET = np.exp(0.6 * TRAIN[:, 0]) + np.sin(TRAIN[:, 1]) + 1
MODELS = {
    "affine": LinearRegression(),
    "rbf": SVR(C=10, gamma=0.4, epsilon=0.2),
    "smooth": PoissonRegressor(alpha=0),
    "trees": GradientBoostingRegressor(n_estimators=6, learning_rate=0.5, max_depth=2),
}
X = np.array([[0.3, -0.4], [0.9, 0.5], [-0.2, 0.2], [0.6, -0.8]])
DAY = np.array([1, 0, 1, 0])
WEIGHTS = np.array([1, 2, 0.5, 1.5])
EFFECTS = [
    Effect("noise", std=[0.2, 0.3]),
    Effect("heat", std=0.25, sensitivity=[1, -0.5], shared=True),
    Effect("drift", half_width=[0, 0.6], shared=DAY),
]
#: Which of the 11 random numbers of a table belong to each effect.
AXES = [slice(0, 8), slice(8, 9), slice(9, 11)]
#: The matrix that takes the rows to each target's entries.
TARGETS = {"rows": np.eye(4), "totals": np.eye(2)[DAY].T * WEIGHTS}


@cache
def fitted(name):
    model = MODELS[name]
    if name == "trees":
        model.set_params(random_state=0)
    return model.fit(TRAIN, TARGET)


def predicted(name, z):
    """Return the rows' predictions, (n, 4), for errors of unit variance, (n, 11)."""
    tables = X + z[:, :8].reshape(-1, 4, 2) * [0.2, 0.3]
    tables += 0.25 * z[:, 8, None, None] * [1, -0.5]
    tables[:, :, 1] += 0.6 / 3**0.5 * z[:, 9 + DAY]
    return fitted(name).predict(tables.reshape(-1, 2)).reshape(-1, 4)


def errors(uniform):
    normal = special.ndtri(uniform[:, :9].clip(1e-12))
    return np.hstack([normal, 3**0.5 * (2 * uniform[:, 9:] - 1)])


@cache
def joint_draws(name, seed=0):
    return predicted(name, errors(stats.qmc.Sobol(11, seed=seed).random_base2(17)))


@cache
def swapped_draws(name):
    """Return two sets of draws, and the first with each effect from the second."""
    first, second = map(errors, np.hsplit(stats.qmc.Sobol(22, seed=0).random(2**15), 2))
    swapped = []
    for axes in AXES:
        z = first.copy()
        z[:, axes] = second[:, axes]
        swapped.append(predicted(name, z))
    return predicted(name, first), predicted(name, second), np.array(swapped)


class Case(NamedTuple):
    name: str
    matrix: np.ndarray  # (entries, 4)
    prediction: object
    draws: np.ndarray  # (n, entries)
    tolerance: float  # in standard deviations, or relative to a variance


@cache
def case_of(name, target, is_plain=False):
    if is_plain:
        model = MonteCarloPropagator(fitted(name), n_samples=2**15, random_state=0)
    else:
        model = UncertaintyPropagator(fitted(name), method="auto", rtol=RTOL)
    prediction = model.propagate(X, effects=EFFECTS)
    if target == "totals":
        prediction = prediction.aggregate(by=DAY, weights=WEIGHTS, how="sum")
    matrix = TARGETS[target]
    # Four standard errors of a 95 % limit, from 2**15 independent normal draws.
    tolerance = 0.06 if is_plain else RTOL + SLACK
    return Case(name, matrix, prediction, joint_draws(name) @ matrix.T, tolerance)


AUTO_CASES = [(name, target) for name in MODELS for target in TARGETS]
PLAIN_CASES = [(name, target, "plain") for name, target in AUTO_CASES[4:]]


@pytest.fixture(params=AUTO_CASES + PLAIN_CASES, ids="-".join)
def case(request):
    return case_of(*request.param)


@pytest.fixture(params=AUTO_CASES, ids="-".join)
def auto_case(request):
    return case_of(*request.param)


def assert_covariance(cov, draws, tolerance):
    std = draws.std(axis=0)
    gaps = (cov - np.cov(draws.T)) / np.outer(std, std)
    assert np.abs(gaps).max() < tolerance


def test_moments(case):
    mean, var = case.prediction.moments()
    gaps = (mean - case.draws.mean(axis=0)) / case.draws.std(axis=0)
    assert np.abs(gaps).max() < case.tolerance
    np.testing.assert_allclose(var, case.draws.var(axis=0), rtol=case.tolerance)


def test_covariance(case):
    assert_covariance(case.prediction.covariance(), case.draws, case.tolerance)


@pytest.mark.filterwarnings("ignore::sklearn_uncprop.PrecisionWarning")  # at a jump
def test_interval(case):
    allowed = case.tolerance * case.draws.std(axis=0)
    # Between two atoms a quantile jumps, so the level has a little play there.
    play = 0.002 if case.name == "trees" else 0
    for limit, level in zip(case.prediction.interval(0.9), (0.05, 0.95)):
        low, high = np.quantile(case.draws, [level - play, level + play], axis=0)
        assert (low - allowed <= limit).all()
        assert (limit <= high + allowed).all()


@pytest.mark.parametrize("sides", [["lower"], ["upper"], ["lower", "upper"]], ids=str)
def test_probability(case, sides):
    mean = case.draws.mean(axis=0)
    std = case.draws.std(axis=0)
    limits = {"lower": mean - 0.9 * std, "upper": mean + 0.4 * std}
    limits = {side: limits[side] for side in sides}
    is_above = case.draws > limits.get("lower", -np.inf)
    p = np.mean(is_above & (case.draws <= limits.get("upper", np.inf)), axis=0)
    result = case.prediction.probability(**limits)
    assert (np.abs(result.value - p) <= case.tolerance * np.sqrt(p * (1 - p))).all()


def test_sample(case):
    draws = case.prediction.sample(20_000)
    assert draws.shape == (20_000, len(case.matrix))
    assert_covariance(np.cov(draws.T), case.draws, 0.06)
    for distance in -1.3, 0.1, 1.3:
        limit = case.draws.mean(axis=0) + distance * case.draws.std(axis=0)
        expected = np.mean(case.draws <= limit, axis=0)
        np.testing.assert_allclose(
            np.mean(draws <= limit, axis=0), expected, atol=0.015
        )


def test_sobol_indices_by_effect(auto_case):
    first, second, swapped = (
        draws @ auto_case.matrix.T for draws in swapped_draws(auto_case.name)
    )
    var = first.var(axis=0)
    # Jansen's estimators, (entries, effects).
    alone = 1 - np.mean((second - swapped) ** 2, axis=1) / (2 * var)
    in_all = np.mean((first - swapped) ** 2, axis=1) / (2 * var)
    budget = auto_case.prediction.budget(by="effect")
    assert budget.effect_names == ["noise", "heat", "drift"]
    np.testing.assert_allclose(budget.sobol_first, alone.T, atol=RTOL + 0.015)
    np.testing.assert_allclose(budget.sobol_total, in_all.T, atol=RTOL + 0.015)


@pytest.mark.parametrize("by", ["input", "effect"])
def test_the_budget_adds_up(auto_case, by):
    budget = auto_case.prediction.budget(by=by)
    expected = auto_case.draws.var(axis=0)
    np.testing.assert_allclose(budget.var, expected, rtol=auto_case.tolerance)
    if auto_case.name == "trees":
        assert np.isnan(budget.contribution).all()
        return
    steps = 1e-5 * np.eye(11)
    changes = predicted(auto_case.name, steps) - predicted(auto_case.name, -steps)
    squares = (changes @ auto_case.matrix.T / 2e-5) ** 2  # (11, entries)
    first_order = budget.contribution.sum(axis=1) + budget.correlation
    np.testing.assert_allclose(first_order, squares.sum(axis=0), rtol=1e-4)
    np.testing.assert_allclose(first_order + budget.nonlinearity, budget.var)
    if by == "effect":
        expected = np.transpose([squares[axes].sum(axis=0) for axes in AXES])
        np.testing.assert_allclose(budget.contribution, expected, rtol=1e-4)
        np.testing.assert_allclose(budget.correlation, 0, atol=1e-12)


@pytest.mark.parametrize("name", ["affine", "rbf"])
@pytest.mark.parametrize("target", TARGETS)
def test_what_has_a_closed_form_is_not_sampled(name, target):
    prediction = case_of(name, target).prediction
    assert prediction.moments().method == "exact"


@pytest.mark.parametrize("name", ["smooth", "trees"])
def test_the_reference_repeats(name):
    one = joint_draws(name)
    other = joint_draws(name, seed=1)
    assert_covariance(np.cov(one.T), other, SLACK)
    limit = one.mean(axis=0) + 0.4 * one.std(axis=0)
    gaps = np.mean(one <= limit, axis=0) - np.mean(other <= limit, axis=0)
    assert np.abs(gaps).max() < SLACK / 2
