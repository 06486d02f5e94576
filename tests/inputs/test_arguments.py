"""The ways to describe an uncertainty, and the errors for getting it wrong."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import BY_NAME, FRAME, X, Y, rbf_ridge
from references.quadrature import Grid, assert_agrees
from scipy import sparse, stats
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler
from sklearn.svm import SVR
from uncertainties import correlated_values, ufloat, unumpy

from sklearn_uncprop import predict_moments

y = Y[:, 0]
TABLE = FRAME[["a", "b", "c"]]
ROWS = TABLE[4:7]  # as many rows as features, so that shapes cannot disambiguate
NAMED = rbf_ridge().fit(TABLE, y)
PLAIN = rbf_ridge().fit(X, y)
STD = np.array([0.25, 0.5, 0.125])
PER_ROW = np.outer([1, 2, 0.5], STD)
COV = np.outer(STD, STD) * [[1, 0.5, 0], [0.5, 1, -0.25], [0, -0.25, 1]]


def same(first, second, rtol=1e-11):
    np.testing.assert_allclose(tuple(first), tuple(second), rtol=rtol)


def plain(**options):
    return predict_moments(PLAIN, X[4:7], **options)


@pytest.mark.parametrize(
    "X_std",
    [
        list(STD),
        STD[None],
        STD.astype(np.float32),
        STD.astype(object),
        {"c": 0.125, "a": 0.25, "b": 0.5},
        {"c": 0.125, "a": [0.25] * 3, "b": pl.Series([0.5] * 3)},
        pd.Series(STD, list("abc"))[::-1],
        pd.Series(STD, ["a_err", "b_err", "c_err"]),
        pl.Series(STD),
    ],
)
def test_one_spread_per_feature(X_std):
    same(predict_moments(NAMED, ROWS, X_std=X_std), plain(X_cov=np.diag(STD**2)))


_ERRORS = pd.DataFrame(PER_ROW, ROWS.index, list("abc"))


@pytest.mark.parametrize(
    "X_std",
    [
        PER_ROW.tolist(),
        _ERRORS[["c", "a", "b"]],
        _ERRORS[::-1],
        _ERRORS.reset_index(drop=True),
        _ERRORS.add_suffix("_err"),
        _ERRORS.astype("Float64"),
        {name: _ERRORS[name][::-1] for name in "cba"},
        pl.from_pandas(_ERRORS[["b", "c", "a"]]),
        sparse.csr_array(PER_ROW),
    ],
)
def test_one_spread_per_entry(X_std):
    expected = plain(X_cov=PER_ROW[:, :, None] ** 2 * np.eye(3))
    same(predict_moments(NAMED, ROWS, X_std=X_std), expected)


def test_features_left_out_are_exact():
    expected = plain(X_std=[0, 0.5, 0])
    same(predict_moments(NAMED, ROWS, X_std={"b": 0.5}), expected)
    same(predict_moments(NAMED, ROWS, pd.DataFrame([[0.25]], ["b"], ["b"])), expected)
    same(plain(X_std={1: 0.5}), expected)


def test_covariance_frames_are_aligned():
    frame = pd.DataFrame(COV, list("abc"), list("abc"))
    shuffled = frame.loc[["b", "c", "a"], ["c", "a", "b"]]
    polars = pl.from_pandas(frame.loc[["c", "b", "a"], ["c", "b", "a"]])
    for X_cov in (shuffled, [frame, shuffled, frame], polars, pd.DataFrame(COV)):
        same(predict_moments(NAMED, ROWS, X_cov), plain(X_cov=COV))


@pytest.mark.parametrize(
    ("dist", "ratio"),
    [("uniform", 3**0.5), ("TRIANGULAR", 6**0.5), ("Arcsine", 2**0.5)],
)
def test_limits_are_standard_deviations_in_disguise(dist, ratio):
    expected, width = plain(X_std=STD, dist=dist), ratio * STD
    same(plain(half_width=width, dist=dist), expected)
    same(plain(bounds=(X[4:7] - width, X[4:7] + width), dist=dist), expected)
    bounds = ROWS - width, (ROWS + width)[["c", "b", "a"]]
    same(predict_moments(NAMED, ROWS, bounds=bounds, dist=dist), expected)


def test_bounds_may_be_rounded_or_partial():
    lower, upper = (X[4:7] + 1e3 + sign * STD for sign in (-1, 1))
    model = Ridge().fit(X, y)
    short = predict_moments(
        model, X[4:7] + 1e3, bounds=(lower.astype("f4"), upper.astype("f4"))
    )
    np.testing.assert_allclose(short.var, model.coef_**2 @ STD**2 / 3, rtol=1e-3)
    partial = {"a": ROWS["a"] - 1}, {"a": ROWS["a"] + 1}
    same(predict_moments(NAMED, ROWS, bounds=partial), plain(half_width=[1, 0, 0]))


def test_distributions_by_name_alias_and_object():
    expected = plain(X_std=STD, dist=["normal", "uniform", "triangular"])
    by_name = {"c": stats.triang(0.5), "b": "rectangular"}
    same(predict_moments(NAMED, ROWS, X_std=STD, dist=by_name), expected)
    same(plain(X_std=STD, dist=(stats.norm(), stats.uniform, "triangular")), expected)
    same(plain(X_std=STD, dist="Gaussian"), plain(X_std=STD))


_LINE = LinearRegression().fit([[0], [1]], [0, 1])
_PLACED = [
    lambda: stats.truncnorm(-1, np.inf, 300, 250),
    lambda: stats.gamma(4, scale=100),
    lambda: stats.norm(300, 25),
    lambda: stats.uniform(loc=30),
    lambda: stats.poisson(3, 2),
    lambda: stats.Normal(mu=30, sigma=250),
    lambda: stats.Uniform(a=0, b=600),
    lambda: 3 * stats.Normal() + 300,
    lambda: stats.truncate(stats.Normal(mu=300, sigma=250), lb=50),
]


def made(law):
    try:
        return law()
    except AttributeError:
        pytest.skip("this scipy has no random variable classes")


@pytest.mark.parametrize("law", _PLACED)
def test_a_distribution_that_contradicts_the_arguments(law):
    law = made(law)
    for options in ({"X_std": 250}, {"X_cov": [[250**2]]}):
        with pytest.warns(UserWarning, match="give 300 and 250 for row 0") as caught:
            result = predict_moments(_LINE, [[300]], dist=law, **options)
        assert [warning.filename for warning in caught] == [__file__]
        assert result.std == pytest.approx(250)
    std = law.std() if hasattr(law, "std") else law.standard_deviation()
    rows, spread = [[law.mean()], [-1]], [float(f"{std:.3g}"), 0]
    result = predict_moments(_LINE, rows, X_std=spread, dist=law)
    assert result.std == pytest.approx(spread)


@pytest.mark.parametrize(
    "law",
    [
        lambda: stats.gamma(4),
        lambda: stats.gamma(a=4),
        lambda: stats.norm,
        lambda: stats.poisson(mu=3),
        lambda: stats.truncnorm(-1, 2),
        lambda: stats.Normal(),
        lambda: stats.make_distribution(stats.gamma)(a=3),
    ],
)
def test_a_bare_shape_gives_no_warning(law):
    result = predict_moments(_LINE, [[300]], X_std=250, dist=made(law))
    assert result.std == pytest.approx(250)


def test_limits_are_compared_with_a_distribution():
    law = stats.uniform(2, 2)
    result = predict_moments(_LINE, [[3]], bounds=(2, 4), dist=law)
    assert result.var == pytest.approx(1 / 3)
    with pytest.warns(UserWarning, match="Only the shape"):
        predict_moments(_LINE, [[3]], half_width=2, dist=law)


def skip_unless_polars_has_names():
    if not hasattr(StandardScaler().fit(pl.from_pandas(TABLE)), "feature_names_in_"):
        pytest.skip("this scikit-learn does not read the column names of this polars")


_WHOLE = pd.DataFrame([[1, 0, -2], [0, 2, 1]], columns=list("abc"))


@pytest.mark.parametrize(
    "X_mean",
    [
        _WHOLE,
        *(_WHOLE.astype(dtype) for dtype in ("float32", "Int64", "Float32", object)),
        pl.from_pandas(_WHOLE),
        pl.from_pandas(_WHOLE).cast(pl.Float32),
        _WHOLE.to_numpy().tolist(),
        *(_WHOLE.to_numpy(dtype) for dtype in ("int8", "float32", object)),
        sparse.csr_matrix(_WHOLE.to_numpy()),
        sparse.coo_array(_WHOLE.to_numpy()),
    ],
)
@pytest.mark.parametrize("last", [Ridge(), rbf_ridge()])
def test_containers_and_types_of_the_mean(X_mean, last):
    if isinstance(X_mean, pl.DataFrame):
        skip_unless_polars_has_names()

    def fitted(table):
        return make_pipeline(StandardScaler(with_mean=False), last).fit(table, y)

    expected = predict_moments(fitted(X), _WHOLE.to_numpy(float), COV)
    model = fitted(TABLE if hasattr(X_mean, "columns") else X)
    same(predict_moments(model, X_mean, COV), expected)


def test_polars_frames_with_text():
    skip_unless_polars_has_names()
    model, spread = BY_NAME["text_gp"].estimator, {"a": 0.1, "c": 0.2}
    expected = predict_moments(model, FRAME[:3], X_std=spread)
    same(predict_moments(model, pl.from_pandas(FRAME[:3]), X_std=spread), expected)


def test_a_reordered_frame_takes_arrays_in_its_own_order():
    model, order = BY_NAME["text_gp"].estimator, ["age", "c", "site", "b", "a"]
    expected = predict_moments(model, FRAME[:3], X_std=[0.1, 0.2, 0.3, 0, 0])
    same(
        predict_moments(model, FRAME[:3][order], X_std=[0, 0.3, 0, 0.2, 0.1]), expected
    )


def test_lists_may_mix_text_and_numbers():
    steps = make_column_transformer(("passthrough", [1]))
    model = make_pipeline(steps, LinearRegression()).fit(
        [["x", 0.0], ["y", 1.0]], [0, 3]
    )
    assert predict_moments(model, [["x", 0.5]], X_std=[0, 2]).std == pytest.approx(6)


def test_numbers_from_the_uncertainties_package():
    rows = [correlated_values(row, COV) for row in X[4:7]]
    same(predict_moments(PLAIN, rows), plain(X_cov=COV))
    same(predict_moments(PLAIN, unumpy.uarray(X[4:7], PER_ROW)), plain(X_std=PER_ROW))
    frame = ROWS.assign(b=[ufloat(value, 0.5) for value in ROWS["b"]])
    same(predict_moments(NAMED, frame), plain(X_std=[0, 0.5, 0]))
    with pytest.raises(ValueError, match="inside X_mean and X_std"):
        predict_moments(PLAIN, rows, X_std=1)


@pytest.mark.parametrize("marker", [np.nan, -999])
@pytest.mark.parametrize("last", [Ridge(), rbf_ridge()])
def test_an_imputed_entry_is_exact(marker, last):
    training = np.column_stack([np.full(len(X), marker), X])  # the first is dropped
    training[0, 2] = marker
    imputer = SimpleImputer(missing_values=marker, add_indicator=True)
    with pytest.warns(UserWarning, match="Skipping features"):  # noqa: PT031
        model = make_pipeline(imputer, last).fit(training, y)
        cov = np.pad(COV, (1, 0))
        result = predict_moments(model, training[:2], cov)
        cov = np.array([cov, cov])
        cov[0, 2] = cov[0, :, 2] = 0
        filled = predict_moments(
            model[1:],
            model[0].transform(training[:2]),
            np.pad(cov[:, 1:, 1:], ((0, 0), (0, 2), (0, 2))),
        )
    same(result, filled)


def test_the_spread_of_a_missing_entry_may_be_missing():
    model = make_pipeline(SimpleImputer(), Ridge()).fit(TABLE, y)
    rows = ROWS.astype("Float64").assign(b=pd.array([None] * 3, "Float64"))
    result = predict_moments(model, rows, X_std=[1, np.nan, 0])
    np.testing.assert_allclose(result.std, abs(model[-1].coef_[0]))


@pytest.mark.parametrize("model", [Ridge().fit(X, y), PLAIN])
def test_rounding_size_faults_are_accepted_without_a_warning(model):
    direction = np.array([0.3, -0.7, 0.11])
    for root in (np.array([0.1, 0, 0]), np.ones(3), direction):
        exact = np.outer(root, root)
        expected = predict_moments(model, X[:2], exact)
        lopsided = exact * (1 + 1e-9 * np.triu(np.ones((3, 3)), 1))
        for cov in (exact.astype(np.float32), lopsided):
            same(predict_moments(model, X[:2], cov), expected, rtol=1e-5)


@pytest.mark.parametrize(
    "last", [Ridge(), SVR(), make_pipeline(PolynomialFeatures(3), Ridge())]
)
def test_units_and_offsets_lose_nothing(last):
    """Powers of two make both tables the same numbers, so any difference is ours."""
    units, offsets = 2.0 ** np.array([-40, 0, 20]), np.array([0, 2.0**30, 0])
    coarse = np.round(X * 2**10) / 2**10
    model = make_pipeline(StandardScaler(), last).fit(coarse, y)
    scaler = model[0]
    scaler.mean_ = np.round(scaler.mean_ * 2**20) / 2**20
    expected = predict_moments(model, coarse[:3], COV)
    scaler.mean_, scaler.scale_ = scaler.mean_ * units + offsets, scaler.scale_ * units
    same(
        predict_moments(
            model, coarse[:3] * units + offsets, COV * np.outer(units, units)
        ),
        expected,
    )


def test_correlations_may_cancel_an_affine_variance():
    model = LinearRegression().fit([[0, 0], [1, 0], [0, 1]], [0, 1, -1])
    model.coef_ = np.array([1.0, -1.0])
    assert predict_moments(model, [[5, 5]], np.ones((2, 2))).var == 0
    model.coef_ = np.array([0.1 + 2.0**-40, -0.1])
    variance = predict_moments(model, [[5, 5]], np.full((2, 2), 0.3)).var[0]
    assert variance == pytest.approx(0.3 * 2.0**-80, rel=1e-12, abs=0)


def test_any_distribution_may_be_correlated_through_an_affine_model():
    model = Ridge().fit(X, y)
    result = predict_moments(model, X[:1], COV, dist="uniform")
    assert result.var == pytest.approx(model.coef_ @ COV @ model.coef_)


def test_a_large_singular_covariance():
    rng = np.random.default_rng(0)
    wide, root = rng.normal(size=(50, 200)), rng.normal(size=(200, 2)) / 50
    model = make_pipeline(StandardScaler(), SVR()).fit(wide, wide[:, 0])
    grid = Grid(np.zeros((1, 2)), [0, 1], ["normal"] * 2, std=1.0)
    grid.points = wide[0] + grid.points @ root.T
    for check_input in (True, False):
        result = predict_moments(
            model, wide[:1], root @ root.T, check_input=check_input
        )
        assert_agrees(result, grid, model)


_INDEFINITE = [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]
_PAIRS = [(x - 1, x + 1) for x in ROWS.iloc[0]]
ERRORS = [
    (
        {"X_cov": [[1, 2, 0], [2, 1, 0], [0, 0, 1]]},
        "semi-definite.*'a' and feature 'b'.*-1 to 1",
    ),
    ({"X_cov": [COV, COV, _INDEFINITE]}, "semi-definite in row 2.*Estimate them"),
    (
        {"X_cov": [COV, np.triu(COV), COV]},
        "not symmetric.*'a' and feature 'b' in row 1.*both triangles",
    ),
    ({"X_cov": [[0, 1e-9, 0], [1e-9, 1, 0], [0, 0, 1]]}, "semi-definite.*'a'"),
    (
        {"X_cov": np.diag([1, -1, 1])},
        "variance in X_cov is -1 for feature 'b'.*not negative",
    ),
    (
        {"X_cov": np.where(COV == 0, np.nan, COV)},
        "not finite for feature 'a' and feature 'c'",
    ),
    ({"X_cov": STD**2}, r"shape \(3,\).*X_std"),
    ({"X_cov": 0.01}, "X_std"),
    ({"X_cov": PER_ROW[::-1] ** 2}, "X_std"),
    ({"X_cov": {"a": 1}}, "X_std"),
    ({"X_cov": np.eye(2)}, r"must be \(3, 3\)"),
    ({"X_cov": pd.DataFrame(np.eye(2), ["a", "b"], ["a", "c"])}, "same features"),
    (
        {"X_cov": COV, "dist": "uniform"},
        "correlates feature 'a'.*uniform.*dist='normal'",
    ),
    ({"X_std": -0.1}, "X_std is -0.1 for feature 'a'.*use 0"),
    ({"X_std": {"b": [1, np.nan, 1]}}, "X_std is nan for row 1, feature 'b'"),
    ({"half_width": [0, 0, np.inf]}, "half_width is inf for feature 'c'"),
    ({"X_std": [1, 2]}, r"shape \(2,\).*one value per feature"),
    ({"X_std": {"a": [1, 2]}}, "feature 'a' has shape.*one value per row"),
    ({"X_std": "small"}, "X_std must be.*real numbers"),
    ({"X_std": 1j}, "X_std must be.*real numbers"),
    ({"X_std": {"aa": 1}}, "unknown feature, 'aa'. Did you mean 'a'"),
    ({"X_std": pd.Series({"a": 1, "b_err": 1, "c": 1})}, "unknown feature, 'b_err'"),
    ({"X_std": pd.Series([1, 1], ["a", "a"])}, "repeated"),
    ({"bounds": (-0.1, 0.1)}, "row 0, feature 'a'.*midpoint of .* is 0.*half_width"),
    ({"bounds": _PAIRS}, "not one pair per feature.*half_width"),
    ({"bounds": {"a": (0, 1), "b": (0, 1)}}, "not one pair per feature"),
    (
        {"bounds": (ROWS + 1, ROWS - 1)},
        "row 0, feature 'a' have lower.*above upper.*Swap",
    ),
    ({"bounds": (-np.inf, np.inf)}, "must be finite"),
    ({"bounds": ({"a": 0}, {"b": 1})}, "only one limit for feature 'a'"),
    ({}, "exactly one of.*got none"),
    ({"X_std": 1, "half_width": 1}, "got X_std and half_width"),
    ({"X_std": 1, "dist": "unifrom"}, "'unifrom'.*Did you mean 'uniform'"),
    ({"X_std": 1, "dist": {"d": "normal"}}, "dist names an unknown feature"),
    ({"X_std": 1, "dist": ["normal"]}, "1 entries.*3 features"),
    ({"X_std": 1, "dist": 3}, "scipy.stats"),
    ({"X_std": 1, "dist": stats.t}, "shape parameters"),
    ({"X_std": 1, "dist": stats.t(2)}, "finite, positive variance"),
    ({"X_std": 1, "dist": stats.cauchy()}, "finite, positive variance"),
    ({"half_width": 1, "dist": "normal"}, "feature 'a', normal, has no limits.*X_std"),
    ({"half_width": 1, "dist": stats.beta(2, 5)}, "symmetric.*X_std"),
]


@pytest.mark.parametrize(("options", "message"), ERRORS)
def test_errors_name_the_cause_the_place_and_the_remedy(options, message):
    with pytest.raises(ValueError, match=message):
        predict_moments(NAMED, ROWS, **options)


def test_one_pair_per_feature_is_caught_with_two_features():
    model = Ridge().fit(X[:, :2], y)
    with pytest.raises(ValueError, match="one pair per feature"):
        predict_moments(model, [[1, 10]], bounds=[(0, 2), (9, 11)])


@pytest.mark.parametrize("X_std", [0.1, {"site": 0.1}])
def test_uncertainty_on_text_is_an_error(X_std):
    with pytest.raises(ValueError, match=r"feature 'site'.*text.*name only"):
        predict_moments(BY_NAME["text_linear"].estimator, FRAME[:2], X_std=X_std)


def test_an_ambiguous_row_order_is_an_error():
    with pytest.raises(ValueError, match="same index"):
        predict_moments(NAMED, TABLE[2::-1], X_std=_ERRORS.reset_index(drop=True))


@pytest.mark.parametrize("model", [Ridge().fit(X, y), PLAIN])
def test_faults_in_the_mean(model):
    rows = np.tile(X, (3, 1))
    rows[150, 1] = np.nan
    with pytest.raises(ValueError, match=r"Row 150 of X_mean.*imputer"):
        predict_moments(model, rows, X_std=0.1)
    with pytest.raises(ValueError, match="For a single row"):
        predict_moments(model, X[0], X_std=0.1)
    for wrong in (X[:, :1], X[:, :2], np.tile(X, 2)):
        with pytest.raises(ValueError, match="expecting 3 features"):
            predict_moments(model, wrong, X_std=0.1)


def test_misordered_columns_are_left_to_scikit_learn_to_reject():
    with pytest.raises(ValueError, match="same order"):
        predict_moments(NAMED, ROWS[["b", "a", "c"]], X_std=0.1)


def test_an_unchecked_covariance_cannot_give_a_negative_variance():
    model = LinearRegression().fit([[0, 0], [1, 0], [0, 1]], [0, 1, -1])
    with pytest.raises(ValueError, match="check_input=True"):
        predict_moments(model, [[0, 0]], [[1, 2], [2, 1]], check_input=False)
