"""Causes of error: what each is read as, and how they add up."""

import datetime
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pint
import pytest
from scipy import stats
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeRegressor

from sklearn_uncprop import Effect, UncertaintyPropagator
from sklearn_uncprop._inputs import (
    Table,
    Uncertainty,
    parse_effect,
    parse_inputs,
    read_groups,
)

X = pd.DataFrame(
    [[1.0, -2, 3], [2, 1, 5], [-1, 4, 2], [3, -1, 1]],
    columns=list("abc"),
    index=[10, 11, 12, 13],
)
COV = np.array([[4.0, 1, -1], [1, 2, 0.5], [-1, 0.5, 1]])
DAYS = ["tue", "mon", "tue", "wed"]
SLOPES = np.array([[1.0, -2, 0], [0.5, 1, 0], [2, 0, 0], [-1, 3, 0]])
SKEWED = stats.beta(2, 5)
COIN = stats.bernoulli(0.25)
REGISTRY = pint.UnitRegistry()


def added(*effects, X=X):
    table = Table.of(X)
    causes = [parse_effect(table, Effect(f"e{i}", **e)) for i, e in enumerate(effects)]
    return Uncertainty.of(causes, table)


def dense(axes, n_rows):
    factor = axes.factor
    if factor is None:
        factor = axes.std[:, :, None] * np.eye(axes.std.shape[1])
    return np.broadcast_to(factor, (n_rows, *factor.shape[1:]))


def joint_covariance(uncertainty, parts=(slice(0, 4),)):
    """Return Cov(e_ia, e_jb), (N, u, N, u), from the axes of these blocks of rows."""
    total = 0
    for index in range(len(uncertainty.causes)):
        factors, groups = [], []
        for rows in parts:
            block, numbers = uncertainty[rows], np.arange(4)[rows]
            axes = block.by_cause
            own = getattr(block.causes[index].relation, "labels", None)
            factors.append(dense(axes, len(numbers))[:, :, axes.cause == index])
            groups.append(numbers if own is None else own + 0 * numbers)
        factor, groups = np.concatenate(factors), np.concatenate(groups)
        total += np.einsum(
            "iar,jbr,ij->iajb", factor, factor, groups[:, None] == groups
        )
    return total


def by_hand(sizes, between_features, between_rows):
    sizes = np.broadcast_to(sizes, (4, 3))
    return np.einsum("ia,jb,ab,ij->iajb", sizes, sizes, between_features, between_rows)


ALL, EACH, SAME_DAY = np.ones((4, 4)), np.eye(4), np.equal.outer(DAYS, DAYS) * 1.0
APART, TOGETHER = np.eye(3), np.ones((3, 3))
EFFECTS = {
    "noise": ({"std": X.abs() / 10}, by_hand(X.abs() / 10, APART, EACH)),
    "offset": ({"std": {"b": 2}, "shared": True}, by_hand([0, 2, 0], APART, ALL)),
    "drift": (
        {"half_width": {"c": 3}, "shared": DAYS},
        by_hand([0, 0, 3**0.5], APART, SAME_DAY),
    ),
    "gain": (
        {"std": 0.1, "relative": True, "shared": True},
        by_hand(X / 10, APART, ALL),
    ),
    "matrix": ({"cov": COV, "shared": DAYS}, by_hand(1, COV, SAME_DAY)),
    "matrices": ({"cov": [COV] * 4}, by_hand(1, COV, EACH)),
    "fractions": (
        {"cov": COV, "relative": True, "shared": True},
        by_hand(X, COV, ALL),
    ),
    "heat": (
        {"std": [1, 2, 3, 4], "sensitivity": SLOPES, "shared": True},
        by_hand(SLOPES * [[1], [2], [3], [4]], TOGETHER, ALL),
    ),
    "tilt": (
        {"half_width": 3, "sensitivity": {"c": -1, "a": 2}, "relative": True},
        by_hand(X * [2, 0, -1] * 3**0.5, TOGETHER, EACH),
    ),
    "skew": (
        {"std": {"a": 0.5}, "dist": SKEWED, "relative": True, "shared": DAYS},
        by_hand(X * [0.5, 0, 0], APART, SAME_DAY),
    ),
}


@pytest.mark.parametrize("has_gaps", [False, True])
@pytest.mark.parametrize("seed", range(30))
def test_sums_of_effects_have_the_covariances_written_by_hand(seed, has_gaps):
    rng = np.random.default_rng(seed)
    names = list(EFFECTS)
    chosen = [names[seed]] if seed < 10 else rng.choice(names, 2 + seed % 4, False)
    kept = (rng.random((4, 3)) > 0.3) | (not has_gaps)
    found = added(*(EFFECTS[name][0] for name in chosen), X=X.where(kept))
    expected = sum(EFFECTS[name][1] for name in chosen) * by_hand(kept, TOGETHER, ALL)
    within = np.einsum("iaib->iab", expected)
    columns = found.columns
    assert set(columns) >= set(np.flatnonzero(within.any(axis=(0, 1))))
    expected = expected[:, columns][:, :, :, columns]
    within = within[:, columns][:, :, columns]

    np.testing.assert_allclose(joint_covariance(found), expected, atol=1e-12)
    if "matrices" not in chosen:  # only a shared basis has to be the same in all blocks
        parts = slice(0, 1), np.array([1, 2]), slice(3, 4)
        np.testing.assert_allclose(joint_covariance(found, parts), expected, atol=1e-12)
    factor = dense(found.axes, 4)
    np.testing.assert_allclose(factor @ factor.transpose(0, 2, 1), within, atol=1e-12)
    assert sum(m.is_normal for m in found.axes.marginals) <= len(columns)
    assert (found.std >= 0).all()
    variances = np.einsum("iaa->ia", within)
    np.testing.assert_allclose(found.std**2 + 0 * variances, variances, atol=1e-12)
    linked = (within * (1 - np.eye(len(columns)))).any(axis=(0, 1))
    np.testing.assert_array_equal(found.correlated, linked)


def test_marked_entries_are_exact_for_every_cause():
    exact = np.array([[1, 0, 0], [0, 0, 0], [0, 1, 1], [1, 1, 1]], dtype=bool)
    found = added(*(effect for effect, _ in EFFECTS.values())).without(exact)
    expected = sum(cov for _, cov in EFFECTS.values()) * by_hand(~exact, TOGETHER, ALL)
    np.testing.assert_allclose(joint_covariance(found), expected, atol=1e-12)
    np.testing.assert_array_equal(found.std == 0, exact)


def test_axes_know_their_cause_and_their_feature():
    found = added(*(EFFECTS[name][0] for name in ["drift", "heat", "gain"]))
    for axes in found.by_cause, found.by_cause[1:], found[2:3].by_cause:
        assert axes.cause.tolist() == [0, 1, 2, 2, 2]
        assert axes.feature.tolist() == [2, -1, 0, 1, 2]
        assert [m.name for m in axes.marginals] == ["uniform"] + ["normal"] * 4
    assert found[2:].causes[0].relation.labels.tolist() == [1, 2]
    copy = pickle.loads(pickle.dumps(found))
    np.testing.assert_array_equal(joint_covariance(copy), joint_covariance(found))


def test_independent_features_stay_their_own_axes():
    found = added(
        {"std": {"a": 3}},
        {"std": 4, "sensitivity": {"a": -1}, "shared": True},
        {"half_width": {"b": 0.1}, "relative": True},
        {"cov": np.diag([0, 0, 1.0]), "shared": DAYS},
    )
    assert found.axes.factor is None
    assert [m.name for m in found.axes.marginals] == ["normal", "uniform", "normal"]
    np.testing.assert_allclose(found.axes.std[0], [5, 0.2 / 3**0.5, 1])


def test_a_normal_number_stays_one_axis():
    found = added({"std": 1, "sensitivity": [1, 2, 0]}, {"std": {"c": 1}})
    assert found.axes.factor.shape == (1, 3, 2)


@pytest.mark.parametrize(
    ("effects", "name", "laws"),
    [
        ([{"std": {"a": 1}}, {"half_width": {"a": 1}}], "normal + uniform", 2),
        ([{"half_width": {"a": 1}}] * 2, "uniform + uniform", 2),
        ([{"half_width": 1, "sensitivity": [1, 2, 0]}], "joint uniform", 1),
        ([EFFECTS["skew"][0]], "±scipy.stats.beta", 1),
    ],
)
def test_a_feature_that_is_not_one_axis_has_no_law(effects, name, laws):
    found = added(*effects)
    marginal = found.marginals[0]
    assert (marginal.name, marginal.is_normal, marginal.is_discrete) == (name, 0, 0)
    assert found.is_compound
    assert found.axes.factor.shape[2] == laws
    with pytest.raises(AttributeError):
        marginal.gauss_rule(3)


def through(model, means, *effects, method="predict_moments"):
    effects = [Effect(f"e{i}", **e) for i, e in enumerate(effects)]
    return getattr(UncertaintyPropagator(model), method)(means, effects=effects)


def older(means, check_input=True, **given):
    names = "X_cov", "X_std", "bounds", "half_width", "effects", "dist"
    options = dict.fromkeys(names) | given | {"check_input": check_input}
    return parse_inputs(means, options, None)[1]


def rule(law):
    """Nodes and weights for the standardised law, from scipy's density alone."""
    if law is COIN:
        x, weights = np.array([0.0, 1]), np.array([0.75, 0.25])
    else:
        low, high = np.clip(law.support(), -9, 9)
        x, weights = np.polynomial.legendre.leggauss(60)
        x = low + (high - low) * (x + 1) / 2
        weights = weights * law.pdf(x) * (high - low) / 2
    return (x - law.mean()) / law.std(), weights


TRAINING = np.random.default_rng(0).normal(size=(40, 2))
TARGET = np.sin(TRAINING[:, 0]) + TRAINING.prod(axis=1)
CUBIC = make_pipeline(PolynomialFeatures(3), LinearRegression()).fit(TRAINING, TARGET)
KERNEL = SVR().fit(TRAINING, TARGET)
LINEAR = LinearRegression().fit(TRAINING, TARGET)
MEANS = np.array([[-1.0, 0.5], [-0.5, -1]])
NORMAL, FLAT = stats.norm(), stats.uniform()
SUMS = {
    "negative": [(SKEWED, [[-0.3, 0], [-0.1, 0]]), (NORMAL, [[0, 0.2], [0, -0.2]])],
    "atoms": [(COIN, [[-0.3, 0], [-0.1, 0]]), (FLAT, [[0, 0.2], [0, -0.2]])],
    "both signs": [(SKEWED, [[-0.3, 0], [0.1, 0]]), (FLAT, [[0, 0.2], [0, 0.2]])],
    "normals": [(NORMAL, [[0.3, -0.2], [0.1, 0.1]]), (NORMAL, [[0, 0.2], [0, 0.1]])],
    "overlap": [(SKEWED, [[-0.3, 0.2], [0.1, 0.1]]), (NORMAL, [[0.2, 0], [0.1, 0]])],
}


@pytest.mark.parametrize(
    ("model", "kind"),
    [(model, kind) for model in (LINEAR, CUBIC) for kind in SUMS]
    + [(KERNEL, kind) for kind in SUMS if kind != "overlap"],
)
def test_moments_of_sums_agree_with_quadrature_through_predict(model, kind):
    effects = [{"std": 1, "dist": law, "sensitivity": s} for law, s in SUMS[kind]]
    found = through(model, MEANS, *effects)
    budget = through(model, MEANS, *effects, method="predict_budget")
    (z, v), (y, w) = (rule(law) for law, _ in SUMS[kind])
    for row, (s, t) in enumerate(zip(*(slopes for _, slopes in SUMS[kind]))):
        points = MEANS[row] + z[:, None, None] * s + y[:, None] * t
        values, weights = model.predict(points.reshape(-1, 2)), np.outer(v, w).ravel()
        mean = weights @ values
        assert found.mean[row] == pytest.approx(mean, rel=1e-9)
        for var in found.var, budget.var:
            assert var[row] == pytest.approx(weights @ (values - mean) ** 2, rel=1e-8)


@pytest.mark.parametrize("law", [SKEWED, COIN, stats.expon()])
def test_a_tree_sees_a_skewed_error_mirrored(law):
    step = DecisionTreeRegressor().fit([[-2.0], [0.5]], [0, 1])
    edge = -0.75 + 2.0**-25  # predict rounds to float32 before it compares
    assert step.predict([[edge - 1e-12], [edge + 1e-12]]).tolist() == [0, 1]
    means = np.array([[-0.9], [-0.6]])
    found = through(step, means, {"std": 0.25, "relative": True, "dist": law})
    z = (edge / means[:, 0] - 1) / 0.25  # the step is 1 for any smaller z
    expected = law.cdf(law.mean() + law.std() * z)
    np.testing.assert_allclose(found.mean, expected, rtol=1e-12)


@pytest.mark.parametrize("kind", SUMS)
def test_draws_keep_the_sign_of_the_skewness(kind):
    effects = [{"std": 1, "dist": law, "sensitivity": s} for law, s in SUMS[kind]]
    axes = added(*effects, X=MEANS).axes
    points = stats.qmc.Sobol(len(axes.marginals), seed=0).random(2**13)
    z = np.column_stack([m.ppf(p) for m, p in zip(axes.marginals, points.T)])
    expected = sum(law.stats("s") * np.array(s) ** 3 for law, s in SUMS[kind])
    np.testing.assert_allclose(np.mean(axes.deviations(z) ** 3, 1), expected, atol=1e-3)


def test_a_large_cause_that_cancels_does_not_swamp_a_small_one():
    difference = LinearRegression().fit(np.eye(2), [1, -1])
    difference.coef_, difference.intercept_ = np.array([1.0, -1]), 0.0
    effects = {"std": 1, "sensitivity": [1, 1]}, {"std": 1e-9}
    assert through(difference, MEANS, *effects).var == pytest.approx(2e-18, 1e-12, 0)


@pytest.mark.parametrize("kind", ["std", "half_width", "cov"])
def test_an_older_argument_is_one_unshared_cause(kind):
    value = COV if kind == "cov" else X.abs()
    found = older(X, **{kind if kind == "half_width" else f"X_{kind}": value})
    (cause,), effect = found.causes, added({kind: value})
    assert (cause.name, cause.relation.is_shared, cause.dof) == (None, False, np.inf)
    assert found.marginals == effect.marginals
    np.testing.assert_array_equal(dense(found.axes, 4), dense(effect.axes, 4))


def test_an_unchecked_matrix_is_neither_copied_nor_factorised():
    means, cov = np.ones((2, 3)), COV.copy()
    means[0, 1] = np.nan
    found = older(means, False, X_cov=cov)
    given = found.causes[0].covariance
    assert np.shares_memory(given.matrix, cov)
    assert given.root is None


def test_a_whole_call_holds_no_matrix_for_each_row():
    means = np.random.default_rng(0).normal(size=(2000, 60))
    means[0, 0] = np.nan
    tracemalloc.start()
    effects = (
        {"cov": np.eye(60) + 1, "relative": True},
        {"std": 1, "sensitivity": means},
    )
    found = added(*effects, X=means).without(means > 3)
    assert found[:5].by_cause.factor.shape == (5, 60, 61)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 15 * means.nbytes


def astropy_quantity(value, unit):
    return value * pytest.importorskip("astropy.units").Unit(unit)


@pytest.mark.parametrize("q", [astropy_quantity, REGISTRY.Quantity])
def test_units(q):
    means = [[q(2.0, "K"), q(-4.0, "m")]]
    per_kelvin = [q(1.0, "K/K"), q(3.0, "cm/K")]
    for effect, expected in [
        ({"std": q(50.0, "percent"), "relative": True}, [1, -2]),
        ({"std": {1: q(5.0, "cm")}}, [0.05]),
        ({"std": q(50.0, "mK"), "sensitivity": {0: -1}}, [-0.05]),
        ({"std": q(50.0, "mK"), "sensitivity": np.array([2, 0])}, [0.1]),
        ({"std": q(50.0, "mK"), "sensitivity": per_kelvin}, [0.05, 0.0015]),
        ({"std": q(50.0, "mK"), "sensitivity": pd.DataFrame([[2, 0]])}, [0.1]),
        ({"std": 2, "sensitivity": {1: q(3.0, "cm")}}, [0.06]),
        (
            {
                "std": q(2.0, "K"),
                "sensitivity": {1: q(1, "percent/K")},
                "relative": True,
            },
            [-0.08],
        ),
    ]:
        np.testing.assert_allclose(added(effect, X=means).causes[0].std, [expected])
    with pytest.raises(ValueError, match="'e0': std for feature 0 is in"):
        added({"std": q(1.0, "K"), "relative": True}, X=means)
    with pytest.raises(ValueError, match="'e0': sensitivity for feature 1 is in"):
        added({"std": q(1.0, "K"), "sensitivity": [1, 1]}, X=means)
    with pytest.warns(UserWarning, match="'e0': std for .* has no units"):
        added({"std": q(1.0, "K")})


def test_a_placed_law_is_compared_with_the_error():
    added({"std": {"a": 2}, "dist": stats.norm(0, 2)})
    for extra in {}, {"sensitivity": [1, 2, 3]}:
        for law in stats.norm(0, 3), stats.norm(7, 2):
            with pytest.warns(UserWarning, match="Effect 'e0': dist has mean"):
                added({"std": 2, "dist": law} | extra)


@pytest.mark.parametrize(
    ("effect", "message"),
    [
        ({}, "exactly one of std, half_width and cov; got none"),
        ({"std": 1, "cov": COV}, "got std and cov"),
        ({"std": [1, 2]}, r"std has shape \(2,\)"),
        ({"std": -1}, "std is -1 for feature 'a'"),
        ({"std": {"d": 1}}, "std names an unknown feature, 'd'"),
        ({"std": 1, "dist": "uniformm"}, "Did you mean 'uniform'"),
        ({"half_width": 1, "dist": "normal"}, "standard deviation as std"),
        ({"cov": COV - 3 * np.eye(3) * [1, 0, 0] * 1.2}, "cov is not positive"),
        ({"cov": [COV] * 4, "shared": True}, "one matrix.*sensitivity"),
        ({"cov": COV, "sensitivity": [1, 1, 1]}, "not cov"),
        ({"std": [1, 2, 3], "sensitivity": [1, 1, 1]}, r"one value per row, \(4,\)"),
        ({"std": {"a": 1}, "sensitivity": [1, 1, 1]}, "features in sensitivity"),
        ({"std": -1, "sensitivity": [1, 1, 1]}, "std is -1"),
        ({"std": 1, "sensitivity": [1, 1]}, r"sensitivity has shape \(2,\)"),
        ({"std": 1, "sensitivity": [1, np.nan, 1]}, "is nan for feature 'b'"),
        ({"std": 1, "sensitivity": 1, "dist": ["normal"] * 3}, "one distribution"),
        ({"std": 1, "relative": 0.1}, "relative must be True or False"),
        ({"std": 1, "shared": [1, 2]}, r"shared takes .* 4 rows .* \(2,\)"),
        ({"std": 1, "shared": X}, r"shape is \(4, 3\)"),
        ({"std": 1, "shared": 1}, "shared takes .* Got 1"),
        ({"std": 1, "shared": None}, "shared takes .* Got None"),
        ({"std": 1, "shared": "day"}, "shared names an unknown feature, 'day'"),
        ({"std": 1, "shared": [1, "1", 2, 3]}, "cannot be sorted"),
        *[({"std": 1, "dof": x}, "dof must be") for x in (0, -1, np.nan, True, "9")],
    ],
)
def test_errors_name_the_effect(effect, message):
    with pytest.raises(ValueError, match=f"^Effect 'e0': .*{message}") as caught:
        added(effect)
    assert str(caught.value).count("e0") == 1


def test_names_must_be_text_and_differ():
    table = Table.of(X)
    cause = parse_effect(table, Effect("drift", std=1, dof=9))
    assert (cause.name, cause.dof) == ("drift", 9)
    with pytest.raises(ValueError, match="2 effects have the name 'drift'"):
        Uncertainty.of([cause, cause], table)
    with pytest.raises(ValueError, match="name must be some text"):
        Effect(0.1, std=1)


def test_an_effect_of_zero_moves_nothing():
    nothing = (
        {"std": 0, "relative": True},
        {"std": 1, "sensitivity": 0},
        {"cov": 0 * COV},
    )
    assert added(*nothing).by_cause.factor.shape == (1, 0, 0)
    assert added(*nothing, {"std": {"b": 1}}).by_cause.cause.tolist() == [3]


DATES = [datetime.datetime(2024, 5, day) for day in (7, 6, 7, 8)]
CONTAINERS = {
    "list": list,
    "objects": lambda x: np.array(x, dtype=object),
    "array": lambda x: pd.Series(x).to_numpy(),
    "pandas": pd.Series,
    "index": pd.Index,
    "nullable": pd.array,
    "categories": pd.Categorical,
    "polars": lambda x: pytest.importorskip("polars").Series(x),
    "pyarrow": lambda x: pytest.importorskip("pyarrow").array(x),
    "dictionary": lambda x: pytest.importorskip("pyarrow").array(x).dictionary_encode(),
}


@pytest.mark.parametrize("container", CONTAINERS.values(), ids=CONTAINERS)
@pytest.mark.parametrize("labels", [DAYS, DATES, [5, -3, 5, 70], [0.5, 0.25, 0.5, 2.0]])
def test_labels(labels, container):
    codes, distinct = read_groups(container(labels), Table.of(X), "by")
    assert codes.tolist() == [1, 0, 1, 2]
    assert pd.Index(distinct).tolist() == sorted(set(labels))
    with pytest.raises(ValueError, match="by has no label for row 2"):
        read_groups(container([*labels[:2], None, labels[3]]), Table.of(X), "by")


@pytest.mark.parametrize(
    "labels",
    [
        ["a", "b", np.nan, "a"],
        [*DATES[:2], pd.NaT, DATES[3]],
        [1, 2, pd.NA, 1],
        [(1, 2), (1, 3), (1, None), (1, 2)],
        np.ma.masked_equal([1, 2, 3, 1], 3),
    ],
)
def test_other_missing_labels(labels):
    with pytest.raises(ValueError, match="'e0': shared has no label for row 2"):
        added({"std": 1, "shared": labels})


def test_labels_follow_the_index_and_the_declared_order():
    days = pd.Series(DAYS, X.index)
    assert read_groups(days[::-1], Table.of(X), "by")[0].tolist() == [1, 0, 1, 2]
    order = ["wed", "tue", "mon"]
    polars = pytest.importorskip("polars")
    for labels in (
        pd.Categorical(DAYS, order),
        polars.Series(DAYS, dtype=polars.Enum(order)),
    ):
        codes, distinct = read_groups(labels, Table.of(X), "by")
        assert (codes.tolist(), distinct.tolist()) == ([1, 2, 1, 0], order)


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_labels_from_a_column(library):
    module = pytest.importorskip(library)
    make = module.table if library == "pyarrow" else module.DataFrame
    means = make({"t": [1.0, 2, 3, 4], "day": DAYS})
    found = added({"std": {"t": 1}, "shared": "day"}, X=means)
    assert found.causes[0].relation.labels.tolist() == [1, 0, 1, 2]
