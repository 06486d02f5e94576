"""Tree ensembles, against a sum over all cells of their thresholds."""

import numpy as np
import pandas as pd
import pytest
from cases import FRAME, INPUTS, STD, X, Y
from real_tables import assert_agrees_with_sampling, galaxies
from references.atoms import mean_and_std, sum_over_atoms
from references.cells import Cells, thresholds
from references.quadrature import assert_agrees
from scipy import stats
from sklearn import ensemble
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    MinMaxScaler,
    OneHotEncoder,
    PolynomialFeatures,
    StandardScaler,
)
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeRegressor, ExtraTreeRegressor

from sklearn_uncprop import (
    MonteCarloPropagator,
    UncertaintyPropagator,
    UnsupportedModelError,
    predict_moments,
)

y = Y[:, 0]
HISTOGRAM = ensemble.HistGradientBoostingRegressor(max_iter=12, min_samples_leaf=4)
MODELS = {
    "tree": DecisionTreeRegressor(random_state=0),
    "extra_tree": ExtraTreeRegressor(random_state=0),
    "forest": ensemble.RandomForestRegressor(4, random_state=0),
    "extra_trees": ensemble.ExtraTreesRegressor(3, max_depth=6, random_state=0),
    "boosting": ensemble.GradientBoostingRegressor(n_estimators=15, random_state=0),
    "boosting_from_zero": ensemble.GradientBoostingRegressor(
        n_estimators=8, init="zero", loss="absolute_error", random_state=0
    ),
    "histogram": HISTOGRAM,
    "bagging": ensemble.BaggingRegressor(n_estimators=3, random_state=0),
    "voting": ensemble.VotingRegressor(
        [("a", DecisionTreeRegressor(max_depth=4)), ("b", HISTOGRAM)]
    ),
}
INDEPENDENT = [name for name, (_, correlation) in INPUTS.items() if correlation is None]


def check(model, rows, dist, std, rtol=1e-9):
    result = predict_moments(model, rows, X_std=std, dist=dist)
    for i in range(len(rows)):
        cells = Cells(
            rows[i : i + 1], list(range(len(std))), dist, std, thresholds(model, rows)
        )
        assert_agrees(result, cells, model, row=i, rtol=rtol)
    return result


@pytest.mark.parametrize(
    ("n_features", "offset", "width"), [(2, 0, 1), (2, 1e6, 30), (3, 1e6, 1), (3, 0, 4)]
)
@pytest.mark.parametrize("inputs", INDEPENDENT)
@pytest.mark.parametrize("name", MODELS)
def test_agrees_with_the_sum_over_cells(name, inputs, n_features, offset, width):
    model = clone(MODELS[name]).fit(X[:, :n_features], y + offset)
    rows = X[3 : 7 - n_features, :n_features] + 0.05
    check(model, rows, INPUTS[inputs][0][:n_features], width * STD[:n_features])


@pytest.mark.parametrize("name", ["tree", "forest"])
def test_several_outputs(name):
    result = check(clone(MODELS[name]).fit(X, Y), X[:2], ["normal"] * 3, 2 * STD)
    assert result.cov[0, 0, 1] != 0


@pytest.mark.parametrize("name", MODELS)
def test_exact_values_follow_predict(name):
    """The last feature has a negligible uncertainty, so that the trees are walked."""
    model = clone(MODELS[name]).fit(X, y)
    edges = thresholds(model, X)[0][:25]
    values = np.r_[edges, np.nextafter(edges, -np.inf), np.nextafter(edges, np.inf)]
    rows = np.column_stack([values, np.full((len(values), 2), [0.4, -0.9])])
    for X_std in (0, [0, 0, 1e-12]):
        mean, var = predict_moments(model, rows, X_std=X_std)
        np.testing.assert_allclose(mean, model.predict(rows), rtol=1e-12)
        assert not var.any()


@pytest.mark.parametrize("distance", [0, 6, -6, 12, -30])
@pytest.mark.parametrize(
    "model",
    [ensemble.RandomForestRegressor(3, bootstrap=False), DecisionTreeRegressor()],
)
def test_a_distant_split(model, distance):
    model.fit([[-1], [1]], [1e6, 1e6 + 2])
    tail = stats.norm.sf(abs(distance))
    variance = predict_moments(model, [[0.01 * distance]], X_std=0.01).var[0]
    assert variance == pytest.approx(4 * tail * (1 - tail), rel=1e-11, abs=0)


def test_thresholds_move_with_single_precision():
    times = 1.7e9 + 256 * np.arange(20)[:, None]
    model = ExtraTreeRegressor(random_state=0).fit(times, np.arange(20) % 3)
    check(model, times[7:9], ["normal"], [40.0])


def test_exact_and_text_columns_through_a_pipeline():
    steps = make_column_transformer(
        (OneHotEncoder(), ["site"]),
        (make_pipeline(StandardScaler(), PCA(1)), ["a"]),
        remainder="passthrough",
    )
    model = make_pipeline(steps, clone(HISTOGRAM)).fit(
        FRAME, y + (FRAME["site"] == "east")
    )
    model[0].named_transformers_["pipeline"][1].components_ *= -1  # a falling map
    inner = model[0].transform(FRAME[:1])
    edges = thresholds(model[-1], inner)
    std = [0.3 / FRAME["a"].std(ddof=0), 0.2]
    dist = [stats.gamma(3), "uniform"]
    result = predict_moments(
        model, FRAME[:1], X_std={"a": 0.3, "b": 0.2}, dist=dict(zip("ab", dist))
    )
    raw = FRAME["a"].mean() - edges[3][::-1] * 0.3 / std[0]
    assert_agrees(
        result,
        Cells(FRAME[:1], [0, 1], dist, [0.3, 0.2], [raw, edges[4]]),
        model,
        rtol=1e-9,
    )


def test_native_categories_and_missing_values():
    table = FRAME[["a", "site", "b"]].astype({"site": "category"})
    table = table.assign(b=table["b"].where(table["b"] < 1))
    model = clone(HISTOGRAM).set_params(categorical_features="from_dtype")
    model.fit(table, y + 3 * (table["site"] == "north"))
    rows = table[:12].assign(site=pd.Categorical([*table["site"][:10], "unseen", None]))
    result = predict_moments(model, rows, X_std={"a": 0.3})
    edges = thresholds(model, rows)[1]  # the category has moved to the front
    for i in range(len(rows)):
        assert_agrees(
            result,
            Cells(rows[i : i + 1], [0], ["normal"], [0.3], [edges]),
            model,
            i,
            1e-9,
        )
    assert np.isfinite(
        predict_moments(model, rows, X_std={"a": 0.3, "b": 0.1}).var
    ).all()

    codes = (
        clone(HISTOGRAM)
        .set_params(categorical_features=[0])
        .fit(np.round(np.abs(X)), y)
    )
    with pytest.raises(ValueError, match="takes as categorical"):
        predict_moments(codes, np.ones((1, 3)), X_std=0.1)


def test_missing_values_in_a_forest():
    data = np.where(X > 1, np.nan, X)[:, :2]
    model, rows = clone(MODELS["forest"]).fit(data, y), np.array([[0.2, np.nan]])
    cells = Cells(rows, [0], ["normal"], [0.5], thresholds(model, rows))
    assert_agrees(predict_moments(model, rows, X_std=0.5), cells, model, rtol=1e-9)


@pytest.mark.parametrize("dist", ["normal", "uniform"])
@pytest.mark.parametrize(
    "model",
    [
        ensemble.GradientBoostingRegressor(n_estimators=5, init=LinearRegression()),
        ensemble.VotingRegressor(
            [
                ("trees", MODELS["forest"]),
                ("cubic", make_pipeline(PolynomialFeatures(3), Ridge())),
            ]
        ),
    ],
)
def test_trees_beside_a_polynomial(model, dist):
    """Between thresholds the model is smooth, so Gauss-Legendre panels integrate it."""
    model.fit(X[:, :1], y)
    law = (
        stats.norm(0.3, 0.4)
        if dist == "normal"
        else stats.uniform(0.3 - 0.4 * 3**0.5, 0.8 * 3**0.5)
    )
    lower, upper = law.ppf(1e-18), law.isf(1e-18)
    cuts = np.unique(
        np.r_[thresholds(model, X[:, :1])[0], np.linspace(lower, upper, 30)].clip(
            lower, upper
        )
    )
    nodes, weights = np.polynomial.legendre.leggauss(8)
    x = (cuts[:-1, None] + np.diff(cuts)[:, None] * (nodes + 1) / 2).ravel()
    weights = np.outer(np.diff(cuts) / 2, weights).ravel() * law.pdf(x)
    values = model.predict(x[:, None])
    expected = weights @ values, weights @ (values - weights @ values) ** 2
    result = predict_moments(model, [[0.3]], X_std=0.4, dist=dist)
    # Boosting hands its first model single-precision inputs, which blurs the reference.
    np.testing.assert_allclose(
        np.ravel(tuple(result)),
        expected,
        rtol=1e-7 if hasattr(model, "init_") else 1e-10,
    )


@pytest.mark.parametrize(
    "model",
    [
        ensemble.RandomForestRegressor(20, random_state=0),
        ensemble.GradientBoostingRegressor(random_state=0),
        ensemble.HistGradientBoostingRegressor(random_state=0),
    ],
    ids=lambda each: type(each).__name__,
)
def test_agrees_with_sampling_on_galaxies(model, data_directory):
    data, target, cov = galaxies(data_directory)
    model.fit(data[:5000], target[:5000])
    result = predict_moments(model, data[5000:5040], cov[5000:5040])
    rows = np.argsort(result.var)[[15, 25, 39]]
    assert_agrees_with_sampling(result, model, data[5000:], cov[5000:], rows, 50_000)


REFUSED = {
    "correlated": (MODELS["forest"], {"X_cov": np.eye(3) + 0.1}),
    "PCA has mixed": (make_pipeline(PCA(), HISTOGRAM), {"X_std": 1}),
    "log link": (
        ensemble.HistGradientBoostingRegressor("poisson", max_iter=2),
        {"X_std": 1},
    ),
    "between DecisionTreeRegressor and SVR": (
        ensemble.VotingRegressor([("a", MODELS["tree"]), ("b", SVR())]),
        {"X_std": 1},
    ),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals(cause):
    model, options = REFUSED[cause]
    with pytest.raises(UnsupportedModelError, match=f"{cause}.*MonteCarloPropagator"):
        predict_moments(clone(model).fit(X, y + 10), X[:2], **options)


def test_native_categories_in_a_forest_are_refused():
    if "categorical_features" not in DecisionTreeRegressor().get_params():
        pytest.skip("this scikit-learn's trees have no categorical splits")
    model = DecisionTreeRegressor(categorical_features=[0]).fit(np.round(np.abs(X)), y)
    with pytest.raises(UnsupportedModelError, match="categorical_features"):
        predict_moments(model, np.ones((1, 3)), X_std=[0, 1, 1])


def test_too_wide_an_input_is_refused():
    data = np.random.default_rng(0).normal(size=(3000, 10))
    model = ensemble.ExtraTreesRegressor(10, random_state=0).fit(
        data, data[:, 0] * data[:, 1]
    )
    with pytest.raises(
        UnsupportedModelError, match=r"Row 2 .*250,000.*MonteCarloPropagator"
    ):
        predict_moments(model, data[:3], X_std=np.outer([0.01, 0.01, 3], np.ones(10)))


def test_a_tree_has_no_budget():
    model = UncertaintyPropagator(clone(MODELS["tree"]).fit(X, y))
    with pytest.raises(UnsupportedModelError, match="no sensitivity coefficients"):
        model.predict_budget(X[:1], X_std=0.1)


def on_atoms(model, scaler, seed):
    """Fit on every other whole number, so that thresholds lie on those between."""
    rng = np.random.default_rng(seed)
    first = rng.choice([-5, -1, 0, 1001])
    data = first + 2.0 * rng.integers(0, 6, (60, 2))
    model = (
        clone(model) if scaler is None else make_pipeline(clone(scaler), clone(model))
    )
    model.fit(data, rng.normal(size=60))
    laws = [stats.binom(9, rng.uniform(0.2, 0.8)), stats.poisson(rng.uniform(1, 5))]
    inputs = [(first + np.arange(50), law.pmf(np.arange(50))) for law in laws]
    return model, laws, inputs


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("name", "scaler"),
    [
        *(
            (name, None)
            for name in ["tree", "forest", "boosting", "histogram", "voting"]
        ),
        ("tree", StandardScaler()),
        ("histogram", StandardScaler()),
        ("voting", MinMaxScaler((-1, 1))),
        ("forest", MinMaxScaler((-1, 1))),
    ],
)
def test_thresholds_on_atoms(name, scaler, seed):
    model, laws, inputs = on_atoms(MODELS[name], scaler, seed)
    mean, std = np.transpose([mean_and_std(*each) for each in inputs])
    result = predict_moments(model, [mean], X_std=std, dist=laws)
    expected = sum_over_atoms(model, *inputs)
    np.testing.assert_allclose(np.ravel(tuple(result)), expected, rtol=1e-10)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", ["tree", "histogram"])
def test_thresholds_on_atoms_after_a_falling_map(name, seed):
    model, laws, inputs = on_atoms(MODELS[name], StandardScaler(), seed)
    model[0].mean_, model[0].scale_ = np.full(2, 3.0), np.full(2, -0.5)
    data = inputs[0][0][0] + 2.0 * np.indices((6, 6)).reshape(2, -1).T
    model[1].fit(model[0].transform(data), y[:36])
    mean, std = np.transpose([mean_and_std(*each) for each in inputs])
    result = predict_moments(model, [mean], X_std=std, dist=laws)
    expected = sum_over_atoms(model, *inputs)
    np.testing.assert_allclose(np.ravel(tuple(result)), expected, rtol=1e-10)


def test_atoms_half_way_between_single_precision_numbers():
    """Past 2²⁴, odd numbers are rounded up and down in turn."""
    values, law = 2.0**24 + np.arange(10), stats.binom(9, 0.4)
    model = DecisionTreeRegressor().fit(values[::2, None], [0, 3, 1, 7, 2])
    result = predict_moments(model, [[2**24 + 3.6]], X_std=law.std(), dist=law)
    expected = sum_over_atoms(model, (values, law.pmf(np.arange(10))))
    np.testing.assert_allclose(np.ravel(tuple(result)), expected, rtol=1e-10)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("remainder", [0, 1e-7])
def test_trees_that_cancel_on_the_atoms(remainder):
    model = ensemble.RandomForestRegressor(2, bootstrap=False).fit([[0], [1]], [0, 1])
    model.estimators_[1].fit([[0], [1]], [1, remainder])
    law = stats.bernoulli(0.3)
    result = predict_moments(model, [[0.3]], X_std=law.std(), dist=law)
    expected = sum_over_atoms(model, ([0, 1], [0.7, 0.3]))
    np.testing.assert_allclose(np.ravel(tuple(result)), expected, rtol=1e-8)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("scaler", [None, StandardScaler()])
def test_draws_on_thresholds_go_where_the_atoms_go(scaler, seed):
    model, laws, inputs = on_atoms(HISTOGRAM, scaler, seed)
    mean, std = np.transpose([mean_and_std(*each) for each in inputs])
    sampler = MonteCarloPropagator(model, n_samples=2**15, random_state=0)
    result = sampler.predict_moments([mean], X_std=std, dist=laws)
    expected = sum_over_atoms(model, *inputs)
    np.testing.assert_allclose(np.ravel(tuple(result)), expected, atol=1e-3)


def test_each_row_of_a_frame_has_its_own_atoms():
    model, laws, inputs = on_atoms(HISTOGRAM, StandardScaler(), 0)
    moved = [[(step * v + step - 1, p) for v, p in inputs] for step in (1, 3, 2)]
    mean, std = np.moveaxis([[mean_and_std(*e) for e in row] for row in moved], 2, 0)
    result = predict_moments(model, pd.DataFrame(mean), X_std=std, dist=laws)
    expected = [sum_over_atoms(model, *row) for row in moved]
    np.testing.assert_allclose(np.transpose(tuple(result)), expected, rtol=1e-10)
