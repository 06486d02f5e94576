"""Effects as users give them: labels, errors, budgets and degrees of freedom."""

import GTC
import numpy as np
import pandas as pd
import pytest
from cases import BY_NAME, X, Y
from jcgm import fitted
from opaque import Hidden, auto
from references.between_rows import Axis, between_rows
from scipy import stats
from sklearn.ensemble import VotingRegressor
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import BayesianRidge, LinearRegression, Ridge
from sklearn.tree import DecisionTreeRegressor
from uncertainties import ufloat

from sklearn_uncprop import (
    BudgetDisplay,
    Effect,
    MonteCarloPropagator,
    UncertaintyPropagator,
)

TABLE = pd.DataFrame({"temp": [1.0, 2, 3, 5], "day": [7, 3, 7, 3]}, index=[*"wxyz"])
DOUBLE = UncertaintyPropagator(LinearRegression().fit(TABLE, 2 * TABLE["temp"]))
SUM = LinearRegression().fit([[0, 0], [1, 0], [0, 1]], [0, 1, 1])
NOISE = Effect("noise", std={"temp": 0.3})


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ("day", [3, 7]),
        (["tue", "mon", "tue", "mon"], ["mon", "tue"]),
        (
            pd.to_datetime(["2024-03-01", "2023-01-01"] * 2),
            [pd.Timestamp(2023, 1, 1), pd.Timestamp(2024, 3, 1)],
        ),
        (pd.Categorical(["a", "b", "a", "b"], ["b", "a", "unused"]), ["b", "a"]),
        (TABLE["day"].iloc[::-1], [3, 7]),
    ],
    ids=["column", "text", "dates", "categories", "another order"],
)
def test_groups_are_sorted_and_labelled(labels, expected):
    effects = [NOISE, Effect("drift", std={"temp": 0.1}, shared=labels)]
    result = DOUBLE.predict_aggregate(TABLE, effects=effects, by=labels)
    assert result.to_frame().index.tolist() == expected
    assert str(expected[0]) in repr(result).splitlines()[1]
    np.testing.assert_allclose(result.mean, [7, 4])
    np.testing.assert_allclose(result.var, 4 * (0.3**2 / 2 + 0.1**2))


def test_weights_may_name_a_column():
    result = DOUBLE.predict_aggregate(TABLE, effects=[NOISE], weights="day")
    assert result.mean == pytest.approx(
        2 * np.average(TABLE["temp"], weights=TABLE["day"])
    )
    assert result.var == pytest.approx(0.36 * (2 * 49 + 2 * 9) / 400)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": [1, None, 1, 2]}, "by has no label for row 1"),
        ({"by": [1, 2]}, "one label for each of the 4 rows"),
        ({"by": [[1, 1, 2, 2], [1, 2, 1, 2]]}, r"two keys, give list\(zip"),
        ({"by": "night"}, "unknown feature, 'night'"),
        ({"weights": [1, 2]}, "one number for each of the 4 rows"),
        ({"weights": [1, np.nan, 1, 1]}, "weight of row 1 is nan"),
        ({"weights": [1, 1, -1, 1], "by": "day"}, "of group 7 sum to zero"),
        ({"weights": [1, 1, -1, 1]}, "negative. That needs how='sum'"),
        ({"how": "median"}, "'mean' or 'sum'"),
        ({"effects": [NOISE, NOISE]}, "2 effects have the name 'noise'"),
        ({"effects": []}, "at least one Effect"),
        ({"effects": [{"std": 1}]}, "list of Effect"),
        ({"X_std": 1}, "exactly one of.*got X_std and effects"),
        ({"dist": "uniform"}, "give dist to each Effect"),
        ({"effects": [Effect("e", std=1, shared=[1, 2])]}, "Effect 'e': shared takes"),
    ],
)
@pytest.mark.parametrize("kind", [UncertaintyPropagator, MonteCarloPropagator])
def test_bad_input(kind, options, message):
    with pytest.raises(ValueError, match=message):
        kind(DOUBLE.estimator).predict_aggregate(
            TABLE, **{"effects": [NOISE]} | options
        )


@pytest.mark.parametrize("n_rows", [2, 4])
@pytest.mark.parametrize(
    "shared",
    [[True, False], np.array([True, False]), ["temp"], ["temp", "day"], {"temp": True}],
)
def test_sharing_by_feature_is_not_taken_for_labels_of_rows(shared, n_rows):
    effects = Effect("gauge", std=1, shared=shared)
    with pytest.raises(ValueError, match=r"which rows.*not which features"):
        DOUBLE.predict_aggregate(TABLE[:n_rows], effects=effects)


def test_an_effect_checks_itself_and_prints_briefly():
    with pytest.raises(ValueError, match="Effect 'e': Give exactly one"):
        Effect("e", std=1, half_width=1)
    effect = Effect("drift", half_width={"rh": np.ones(99)}, shared=True, dof=4)
    assert (
        repr(effect)
        == "Effect('drift', half_width={'rh': <ndarray (99,)>}, shared=True, dof=4)"
    )


@pytest.mark.parametrize("kind", [UncertaintyPropagator, MonteCarloPropagator])
def test_a_huge_matrix_is_refused(kind):
    with pytest.raises(ValueError, match=r"10,001 rows.*predict_aggregate"):
        kind(SUM).predict_covariance(np.zeros((10_001, 2)), X_std=1)


@pytest.mark.parametrize("number", [ufloat, GTC.ureal])
def test_rows_that_share_an_uncertain_number_are_never_taken_as_independent(number):
    model, own = UncertaintyPropagator(SUM), [number(i, 0.3) for i in range(50)]
    rows = [[x, x + number(0, 0.4)] for x in own]
    assert model.predict_aggregate(rows, how="sum").var == pytest.approx(50 * 0.52)
    rows[7][1] = rows[7][1] + 1e-3 * own[30]
    assert model.predict_moments(rows).var[0] == pytest.approx(0.52)
    for method in model.predict_aggregate, model.predict_covariance:
        with pytest.raises(ValueError, match=r"share a variable.*Effect"):
            method(rows)


def test_the_comet_example():
    """NPL's CoMet training, punpy_with_errcorr: a signal times a gain, on five rows."""
    model = UncertaintyPropagator(fitted(lambda a, b: a * b, 2, degree=2, scale=10))
    signal, gain = np.array([0.43, 0.8, 0.7, 0.65, 0.9]), np.array([23, 26, 28, 29, 31])
    random = {0: 0.05 * signal, 1: [0.5, 0.7, 0.6, 0.4, 0.1]}
    systematic = {0: 0.03, 1: [0.1, 0.2, 0.1, 0.4, 0.3]}
    rows = np.column_stack([signal, gain])
    for shared, u in [(False, 0.6106036172509953), (True, 0.9648603926993792)]:
        effects = [
            Effect("random", std=random),
            Effect("systematic", std=systematic, shared=shared),
        ]
        result = model.predict_aggregate(rows, effects=effects)
        np.testing.assert_allclose([result.mean, result.std], [[19.408], [u]], 1e-10)
    upper = [0.769058435, 0.545098, 0.582619, 0.611516, 0.653337, 2.030525, 0.666418]
    upper += [0.720272, 0.768654, 1.84808625, 0.749036, 0.800127, 1.78103225]
    upper += [0.879408, 2.8922175]
    cov = model.predict_covariance(rows, effects=effects)
    np.testing.assert_allclose(
        [cov[np.triu_indices(5)], cov.T[np.triu_indices(5)]], [upper] * 2, 1e-10
    )


def test_the_end_gauge():
    """JCGM 100:2008, H.1. Lengths are in nm, less the standard's 50 mm."""
    model = auto(
        lambda ls, d, alpha, d_alpha, d_theta, theta: (
            ls + d - (5e7 + ls) * (d_alpha * theta + alpha * d_theta)
        )
    )
    effects = [
        Effect("standard", std={0: 25}, dof=18),
        Effect("repeats", std={1: 5.8}, dof=24),
        Effect("comparator, random", std={1: 3.9}, dof=5),
        Effect("comparator, systematic", std={1: 6.7}, dof=8),
        Effect("expansion", half_width={2: 2e-6}),
        Effect("expansion difference", half_width={3: 1e-6}, dof=50),
        Effect("temperature difference", half_width={4: 0.05}, dof=2),
        Effect("mean temperature", std={5: 0.2}),
        Effect("cycling", half_width={5: 0.5}, dist="arcsine"),
    ]
    row = [[623, 215, 11.5e-6, 0, 0, -0.1]]
    interval = model.predict_interval(
        row, effects=effects, coverage=0.99, assume="normal"
    )
    assert interval.method == "student t"
    assert interval.dof == pytest.approx(16.751855737627242, rel=1e-6)
    half = stats.t.isf(0.005, 16.7519) * 33.80654542952375
    np.testing.assert_allclose([*interval], [[838 - half], [838 + half]], rtol=1e-6)
    budget = model.predict_budget(row, effects=effects)
    assert budget.contribution.sum() == pytest.approx(31.663879111008633**2, rel=1e-6)


READINGS = np.array([10.1, 9.8, 10.3, 10.0])
REPEATS = [Effect("repeats", std=stats.sem(READINGS), dof=3)]
TWICE = LinearRegression().fit([[0], [1]], [0, 2])


@pytest.mark.parametrize(
    ("model", "method", "atol"),
    [
        (UncertaintyPropagator(TWICE), "exact", 1e-12),
        (auto(Hidden(TWICE)), "monte carlo", 4e-3),
        (MonteCarloPropagator(TWICE, random_state=0), "monte carlo", 1e-2),
    ],
)
def test_repeated_readings(model, method, atol):
    interval = model.predict_interval([[READINGS.mean()]], effects=REPEATS)
    expected = stats.ttest_1samp(2 * READINGS, 0).confidence_interval()
    np.testing.assert_allclose(np.ravel([*interval]), expected, 0, atol)
    assert (interval.method, interval.dof) == (method, pytest.approx(3))
    assert interval.to_frame()["dof"].tolist() == pytest.approx([3])
    moments = model.predict_moments([[READINGS.mean()]], effects=REPEATS)
    assert moments.std == pytest.approx(2 * stats.sem(READINGS), rel=1e-3)


def test_joint_readings_keep_their_degrees_of_freedom():
    """JCGM 100:2008, H.2; separate estimates add theirs up."""
    model = UncertaintyPropagator(SUM)
    joint = Effect("joint", cov=[[1, 0.5], [0.5, 1]], dof=4)
    assert model.predict_interval([[0, 0]], effects=[joint]).dof == pytest.approx(4)
    interval = model.predict_interval([[0, 0]], effects=[Effect("two", std=1, dof=4)])
    assert (interval.method, interval.dof) == ("student t", pytest.approx(8))
    assert model.predict_interval([[0, 0]], X_std=1).dof is None


def test_degrees_of_freedom_without_a_derivative_and_with_model_variance():
    steps = DecisionTreeRegressor().fit(np.arange(20)[:, None], np.arange(20))
    effects = [Effect("a", std=2, dof=4), Effect("b", std=2)]
    interval = UncertaintyPropagator(steps).predict_interval(
        [[9.2]], effects=effects, assume="chebyshev"
    )
    assert interval.dof == pytest.approx(16)
    ridge = BayesianRidge().fit(X, Y[:, 0])
    parts = (0.5 * ridge.coef_[0]) ** 2, ridge.predict(X[:1], return_std=True)[1] ** 2
    interval = UncertaintyPropagator(ridge).predict_interval(
        X[:1],
        effects=[Effect("a", std={0: 0.5}, dof=4)],
        assume="normal",
        model_uncertainty=True,
    )
    assert interval.dof == pytest.approx(4 * (sum(parts) / parts[0]) ** 2)


@pytest.mark.parametrize("name", ["Ridge", "svr_poly", "gp", "hidden"])
def test_a_budget_lists_effects_by_name(name):
    model = BY_NAME["gp" if name == "hidden" else name].estimator
    effects = [
        Effect("<b>noise $x$", std=[0.1, 0.05, 0]),
        Effect("offset", std={0: 0.05}, shared=True),
        Effect("heat", half_width=0.1 * 3**0.5, sensitivity=[0, 1, -2]),
    ]
    moves = np.array([[0.1, 0, 0], [0, 0.05, 0], [0.05, 0, 0], [0, 0.1, -0.2]])
    budget = auto(Hidden(model) if name == "hidden" else model).predict_budget(
        X[:1], effects=effects
    )
    assert budget.method == ("monte carlo" if name == "hidden" else "exact")
    assert budget.effect_names == ["<b>noise $x$"] * 2 + ["offset", "heat", "heat"]
    assert budget.feature_names == ["x0", "x1", "x0", "x1", "x2"]
    np.testing.assert_allclose(
        budget.standard_uncertainty, [[0.1, 0.05, 0.05, 0.1, 0.2]]
    )
    total = budget.contribution.sum() + budget.correlation + budget.nonlinearity
    assert total == pytest.approx(budget.var)

    for line in range(4):  # the covariance of two copies that share only this error
        dists = ["normal"] * 3 + ["uniform"]
        axes = [
            Axis(x, 0 if i == line else None, dists[i]) for i, x in enumerate(moves)
        ]
        cov = between_rows(model, X[[0, 0]], axes)[1][:, :, 0, 0]
        atol = 1e-2 if name == "hidden" else 1e-8
        assert budget.sobol_first[0, line] == pytest.approx(
            cov[0, 1] / cov[0, 0], abs=atol
        )

    assert "offset: x0" in repr(budget)
    assert "&lt;b&gt;noise" in budget._repr_html_()
    assert budget.to_frame().groupby("effect")["contribution"].count()["heat"] == 2
    labels = BudgetDisplay(budget).plot().ax_.get_yticklabels()
    assert "<b>noise $x$: x1" in [label.get_text() for label in labels]
    assert not any(label.get_parse_math() for label in labels)


@pytest.mark.parametrize("with_line", [False, True])
def test_sobol_indices_with_two_shapes_on_one_feature(with_line):
    members = [(str(g), KernelRidge(kernel="rbf", gamma=g)) for g in (0.2, 0.7)]
    model = VotingRegressor(members + [("line", Ridge())] * with_line).fit(X, Y[:, 0])
    moves = np.array([[0.2, 0, 0], [0, 0.1, 0], [0.1, 0, 0], [0, 0.15, 0]])
    sizes, dists = np.array([[1], [0]]), ["normal"] * 2 + ["uniform"] * 2
    effects = [
        Effect("noise", std=sizes * moves[:2].sum(axis=0)),
        Effect("resolution", std=sizes * moves[2:].sum(axis=0), dist="uniform"),
    ]
    budget = UncertaintyPropagator(model).predict_budget(X[:2], effects=effects)

    def share(kept):
        axes = [Axis(moves[i], 0 if i in kept else None, dists[i]) for i in range(4)]
        cov = between_rows(model, X[[0, 0]], axes)[1]
        return (cov[0, 1] / cov[0, 0]).item()

    first = [share({i}) for i in range(4)]
    total = [1 - share({0, 1, 2, 3} - {i}) for i in range(4)]
    np.testing.assert_allclose(budget.sobol_first[0], first, atol=1e-8)
    np.testing.assert_allclose(budget.sobol_total[0], total, atol=1e-8)
    assert budget.var[1] == 0


def test_an_exact_budget_has_no_sobol_indices_past_the_limit():
    effects = [Effect(name, std=0.7) for name in "abcd"]
    effects.append(Effect("resolution", half_width={0: 0.1}))
    model = UncertaintyPropagator(KernelRidge(kernel="rbf").fit(X[:9], Y[:9, 0]))
    budget = model.predict_budget(X[:1], effects=effects)
    assert budget.sobol_first is None
    assert budget.var == pytest.approx(
        model.predict_moments(X[:1], effects=effects).var
    )
