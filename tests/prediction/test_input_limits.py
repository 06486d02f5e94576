"""Normal errors that are cut at a feature's limits."""

import numpy as np
import pandas as pd
import pytest
from opaque import Formula, auto
from propagators import AUTO, MONTE_CARLO
from scipy import stats
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from sklearn_uncprop import Effect, UncertaintyPropagator, UnsupportedModelError

IDENTITY = LinearRegression().fit([[0], [1]], [0, 1])
SAMPLERS = pytest.mark.parametrize(
    "propagator",
    [AUTO, lambda model: MONTE_CARLO(model, n_samples=2**17)],
    ids=["auto", "monte carlo"],
)


def truncated(mean, std, lower, upper):
    return stats.truncnorm((lower - mean) / std, (upper - mean) / std, mean, std)


@SAMPLERS
@pytest.mark.parametrize("limits", [(0, 100), (None, 100), (97, None), (98.9, 99.1)])
def test_it_agrees_with_truncnorm(propagator, limits):
    mean = np.array([99.0, 100, 103, 96])
    std = np.array([2, 1, 1.5, 3])
    law = truncated(mean, std, limits[0] or -np.inf, limits[1] or np.inf)
    rows = propagator(IDENTITY).propagate(
        mean[:, None], X_std=std[:, None], limits={0: limits}
    )
    np.testing.assert_allclose(rows.moments().var, law.var(), rtol=0.01)
    found = [rows.moments().mean, *rows.interval()]
    expected = [law.mean(), *law.interval(0.95)]
    assert (np.abs(np.subtract(found, expected)) < 0.01 * law.std()).all()
    np.testing.assert_allclose(
        rows.probability(upper=law.ppf(0.3)).value, 0.3, atol=0.005
    )
    total = rows.aggregate(how="sum").moments()
    np.testing.assert_allclose(total.var, law.var().sum(), rtol=0.015)


def test_rows_out_of_reach_stay_exact():
    inputs = {"X_std": 2, "limits": {0: (0, 100)}}
    result = AUTO(IDENTITY).predict_moments([[50], [99]], **inputs)
    assert result.var[0] == pytest.approx(4, rel=1e-14)
    assert result.n_samples[0] == 0 < result.n_samples[1]
    exact = UncertaintyPropagator(IDENTITY)
    assert exact.predict_aggregate([[50], [60]], **inputs).method == "exact"
    for ask in exact.predict_moments, exact.predict_aggregate, exact.predict_budget:
        with pytest.raises(
            UnsupportedModelError, match=r"Row 1 .* reach of its limits"
        ):
            ask([[50], [99]], **inputs)


@SAMPLERS
def test_limits_mend_a_logarithm(propagator):
    model = propagator(Formula(np.log))
    density = np.array([[0.6], [0.27], [0.5]])
    with pytest.raises(ValueError, match="limits="):
        model.predict_aggregate(density, X_std=0.07)
    density[2] = 0  # where the model is undefined
    result = model.predict_aggregate(
        density, X_std=0.07, limits={0: (0, None)}, how="sum"
    )
    laws = [truncated(mean, 0.07, 0, mean + 1) for mean in density[:, 0]]
    means = np.array([law.expect(np.log) for law in laws])
    squares = np.array([law.expect(lambda x: np.log(x) ** 2) for law in laws])
    assert result.mean[0] == pytest.approx(means.sum(), abs=0.012)
    assert result.var[0] == pytest.approx(np.sum(squares - means**2), rel=0.03)


def test_correlated_and_shared_errors_keep_their_ranks():
    table = pd.DataFrame({"a": [0.2, 0.5], "b": [1.0, 2]})
    both = Formula(lambda a, b: np.column_stack([a, b]))
    effects = [
        Effect("joint", cov=[[1, 0.8], [0.8, 1]]),
        Effect("offset", std={"a": 1}, shared=True),
    ]
    rows = auto(both).propagate(table, effects=effects, limits={"a": (0, 1)})
    draws = rows.sample(40_000)
    assert 0 < draws[:, :, 0].min() < draws[:, :, 0].max() < 1
    for other, rho in (draws[:, 0, 1], 0.8 / np.sqrt(2)), (draws[:, 1, 0], 0.5):
        ranks = stats.spearmanr(draws[:, 0, 0], other).statistic
        assert ranks == pytest.approx(6 / np.pi * np.arcsin(rho / 2), abs=0.015)


def test_an_asymmetric_error_is_cut_too():
    effect = Effect("e", minus=1, plus=3)
    result = AUTO(IDENTITY).predict_moments(
        [[0.5]], effects=[effect], limits={0: (0, None)}
    )
    z = stats.truncnorm(-0.5, 12)
    mean = z.expect(lambda z: 0.5 + z * (1 if z < 0 else 3), points=[0])
    assert result.mean[0] == pytest.approx(mean, abs=0.01 * result.std[0])


def test_exact_and_missing_entries_are_left_alone():
    imputer = SimpleImputer(missing_values=-999)
    model = make_pipeline(imputer, LinearRegression()).fit([[0], [1]], [0, 1])
    X = np.array([[-999.0], [0], [0]])
    result = AUTO(model).predict_moments(
        X, X_std=[[1], [0], [1]], limits={0: (0, None)}
    )
    np.testing.assert_allclose(result.mean, [0.5, 0, np.sqrt(2 / np.pi)], atol=0.006)
    assert X[2, 0] == 0


def test_other_shapes_must_stay_inside():
    model = UncertaintyPropagator(IDENTITY)
    limits = {0: (0, None)}
    assert (
        model.predict_moments([[0.3]], half_width=0.1 + 0.2, limits=limits).method
        == "exact"
    )
    model.predict_moments([[1.0]], X_std=1, dist=stats.expon(), limits=limits)
    with pytest.raises(ValueError, match=r"row 1, feature 0 can cross .* uniform"):
        model.predict_moments([[1], [0.2]], half_width=0.3, limits=limits)
    effects = [Effect("a", half_width=0.1), Effect("b", std=0.2)]
    with pytest.raises(ValueError, match="can cross"):
        model.predict_moments([[1]], effects=effects, limits=limits)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ((0, 1), "pairs by feature"),
        ({0: 5}, "For 0 it has 5"),
        ({0: (2, 1)}, "first must be below"),
        ({0: (np.nan, 1)}, "first must be below"),
        ({"rh": (0, 1)}, "rh"),
        ({0: (50, 60)}, "outside its limits"),
    ],
)
def test_bad_limits(limits, message):
    with pytest.raises(ValueError, match=message):
        AUTO(IDENTITY).propagate([[0.5]], X_std=0.1, limits=limits)
