"""A simulated log with ids, times and errors beside the features of y = 10a + b."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from propagators import BOTH
from questions import EVERY_QUESTION
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_uncprop import Decay, Effect, UncertaintyPropagator, predict_moments
from sklearn_uncprop._inputs import Table, read_groups
from sklearn_uncprop._inputs.groups import per_row

RNG = np.random.default_rng(0)
N = 12
HOURS = RNG.permutation([0, 1, 5, 22, 23, 24, 25, 25, 96, 97, 119, 120])
START = pd.Timestamp("2024-10-26 00:00", tz="Europe/Berlin")  # clocks change next day
LOG = pd.DataFrame(
    {
        "site": RNG.choice(["north", "south"], N),
        "a": RNG.uniform(0, 0.2, N),
        "a_err": RNG.uniform(0.01, 0.02, N),
        "time": START + pd.to_timedelta(HOURS, "h"),
        "b": RNG.uniform(0, 1, N),
        "b_err": RNG.uniform(0.1, 0.2, N),
        "run": RNG.integers(3, size=N),
    }
)
X = LOG[["a", "b"]]
Y = 10 * LOG["a"] + LOG["b"]
VAR = (10 * LOG["a_err"]) ** 2 + LOG["b_err"] ** 2
NAMED = {"a": "a_err", "b": "b_err"}
LINE = LinearRegression().fit(X, Y)
MODEL = UncertaintyPropagator(LINE)
SELECTING = make_pipeline(
    make_column_transformer(("passthrough", ["a", "b"])), LinearRegression()
).fit(X, Y)

CONTAINERS = {
    "pandas": lambda table: table,
    "polars": pl.from_pandas,
    "pyarrow": pa.Table.from_pandas,
}
each_container = pytest.mark.parametrize("make", CONTAINERS.values(), ids=CONTAINERS)


@each_container
def test_errors_from_named_columns(make):
    mean, var = predict_moments(LINE, make(LOG), X_std=NAMED)
    assert mean == pytest.approx(Y.to_numpy())
    assert var == pytest.approx(VAR.to_numpy())


@pytest.mark.parametrize("model", [LINE, SELECTING], ids=["line", "selecting"])
@pytest.mark.parametrize(
    ("options", "var"),
    [
        ({"X_std": 1}, 101),
        ({"X_std": [1, 2]}, 104),
        ({"X_cov": [[1, 1], [1, 4]]}, 124),
        ({"X_std": LOG[["b_err", "a_err"]]}, VAR),
        ({"X_std": pd.Series(NAMED)}, VAR),
        ({"X_std": {"a": "a_err", "b": 2}}, 100 * LOG["a_err"] ** 2 + 4),
        ({"half_width": NAMED}, VAR / 3),
        ({"bounds": ({"b": "low"}, {"b": "high"})}, 3),
        ({"effects": [Effect("e", half_width=NAMED)]}, VAR / 3),
        (
            {"effects": [Effect("e", std={"b": "b_err"}, relative=True)]},
            (LOG["b"] * LOG["b_err"]) ** 2,
        ),
        (
            {"effects": [Effect("e", std="run", sensitivity=NAMED)]},
            (LOG["run"] * (10 * LOG["a_err"] + LOG["b_err"])) ** 2,
        ),
    ],
)
def test_every_way_to_give_a_size(model, options, var):
    table = LOG.assign(low=LOG["b"] - 3, high=LOG["b"] + 3)
    np.testing.assert_allclose(predict_moments(model, table, **options).var, var)


@BOTH
@EVERY_QUESTION
def test_every_question_is_as_for_the_features_alone(propagator, ask):
    model = propagator(LINE)
    named = [Effect("e", std=NAMED, shared="site")]
    by_hand = {"a": LOG["a_err"], "b": LOG["b_err"]}
    given = [Effect("e", std=by_hand, shared=LOG["site"])]
    np.testing.assert_allclose(
        ask(model.propagate(LOG, effects=named)), ask(model.propagate(X, effects=given))
    )


def test_the_budget_has_the_features_alone():
    budget = MODEL.predict_budget(LOG, X_std=NAMED)
    np.testing.assert_allclose(budget.sensitivity, [[10, 1]] * N)


@BOTH
def test_the_model_never_sees_another_column(propagator):
    seen = set()

    class Noting:
        feature_names_in_ = np.array(["a", "b"])

        def predict(self, table):
            seen.add(tuple(table))
            return table.sum(axis=1)

    propagator(Noting()).predict_aggregate(LOG, X_std=NAMED, by="site")
    assert seen == {("a", "b")}


def test_a_model_that_selects_keeps_the_layout_of_the_whole_table():
    class Picking:
        feature_names_in_ = np.array(["a", "b"])

        def predict(self, table):
            return 10 * table["a"] + table["b"]

    table = LOG[["run", "b", "a"]]
    for model in SELECTING, Picking():
        auto = UncertaintyPropagator(model, method="auto")
        for X_std in [0, 2, 1], {1: 2, 2: 1}:
            assert auto.predict_moments(table, X_std=X_std).var == pytest.approx(104)
    budget = UncertaintyPropagator(SELECTING).predict_budget(table, X_std=1)
    np.testing.assert_allclose(budget.sensitivity[0], [0, 1, 10])


def test_a_step_that_goes_by_position_gets_the_features():
    first_two = FunctionTransformer(lambda table: table.to_numpy()[:, :2])
    model = make_pipeline(first_two, LinearRegression()).fit(X, Y)
    auto = UncertaintyPropagator(model, method="auto")
    with pytest.warns(UserWarning, match="predicts differently from all columns"):
        result = auto.predict_moments(LOG[["run", "a", "b"]], X_std={"a": 1})
    assert result.mean == pytest.approx(Y.to_numpy())


def test_the_order_of_columns():
    with pytest.raises(ValueError, match="same order"):
        MODEL.predict_moments(X[["b", "a"]], X_std=1)
    backwards = LOG[LOG.columns[::-1]]
    result = MODEL.predict_moments(backwards, X_std=NAMED)
    assert result.var == pytest.approx(VAR.to_numpy())
    for options in (
        {"X_std": [1, 2]},
        {"X_cov": np.diag([1, 4])},
        {"X_std": {"a": 1, "b": 2}, "dist": ["normal", "uniform"]},
    ):
        with pytest.warns(UserWarning, match=r"read in the model's: \['a', 'b'\]"):
            assert MODEL.predict_moments(backwards, **options).var == pytest.approx(104)


def test_a_named_column_brings_its_unit():
    unit = pytest.importorskip("pint").UnitRegistry()
    table = pd.DataFrame(
        {
            "a": [2 * unit.m],
            "b": [50 * unit.percent],
            "a_err": [3 * unit.cm],
            "gain": [2 * unit.percent],
            "room": [4 * unit.K],
            "drift": [5 * unit.mm / unit.K],
        }
    )
    for effect, std in [
        (Effect("e", std={"a": "a_err"}), 0.3),
        (Effect("e", std={"b": "gain"}, relative=True), 1),
        (Effect("e", std="room", sensitivity={"a": "drift"}), 0.2),
    ]:
        assert MODEL.predict_moments(table, effects=[effect]).std == pytest.approx(std)


@pytest.mark.parametrize("index", [None, ["site", "run", "b_err"]])
def test_shared_by_and_weights_name_columns_or_levels(index):
    table = LOG if index is None else LOG.set_index(index)
    effects = [Effect("e", std={"b": "b_err"}, shared="run")]
    result = MODEL.predict_aggregate(
        table, effects=effects, by="site", weights="b_err", how="sum"
    ).to_frame()
    parts = (LOG["b_err"] ** 2).groupby([LOG["site"], LOG["run"]]).sum()
    np.testing.assert_allclose(result["var"], (parts**2).groupby("site").sum())
    sums = (Y * LOG["b_err"]).groupby(LOG["site"]).sum()
    pd.testing.assert_series_equal(result["mean"], sums, check_names=False)


def test_an_error_is_shared_by_several_keys():
    effects = [Effect("e", std={"b": 1}, shared=["site", "run"])]
    pair = (LOG["site"] + LOG["run"].astype(str)).to_numpy()
    cov = MODEL.predict_covariance(LOG, effects=effects)
    np.testing.assert_allclose(cov, pair[:, None] == pair, atol=1e-12)


@each_container
def test_a_drift_along_named_times_within_two_keys(make):
    decay = Decay("time", "30h", within=["site", "run"])
    effects = [Effect("e", std={"b": "b_err"}, shared=decay)]
    pair = (LOG["site"] + LOG["run"].astype(str)).to_numpy()
    correlation = np.exp(-abs(HOURS[:, None] - HOURS) / 30) * (pair[:, None] == pair)
    expected = correlation * np.outer(LOG["b_err"], LOG["b_err"])
    cov = MODEL.predict_covariance(make(LOG), effects=effects)
    np.testing.assert_allclose(cov, expected, atol=1e-12)


def test_asymmetric_errors_and_limits_from_named_columns():
    model = UncertaintyPropagator(LINE, method="auto")
    shift = (LOG["b_err"] - LOG["a_err"]) / np.sqrt(2 * np.pi)
    effect = Effect("e", minus={"b": "a_err"}, plus={"b": "b_err"})
    np.testing.assert_allclose(
        model.predict_moments(LOG, effects=[effect]).mean, Y + shift
    )
    table = LOG.assign(floor=LOG["b"], low=0.1, high=0.2)
    effect = Effect("e", minus="low", plus="high", sensitivity={"b": 1})
    result = model.predict_moments(table, effects=[effect])
    np.testing.assert_allclose(result.mean, Y + 0.1 / np.sqrt(2 * np.pi))
    result = model.predict_moments(table, X_std={"b": 1}, limits={"b": ("floor", None)})
    np.testing.assert_allclose(result.mean, Y + np.sqrt(2 / np.pi), atol=0.006)


def assert_as_groupby(result, table, by):
    groups = table.assign(y=Y.to_numpy(), var=VAR.to_numpy()).groupby(by)
    expected = groups[["y", "var"]].sum()[groups.size() > 0]
    frame = result.to_frame()
    assert frame.index.tolist() == expected.index.tolist()
    assert frame.index.names == expected.index.names
    np.testing.assert_allclose(frame[["mean", "var"]], expected)


@each_container
@pytest.mark.parametrize(
    "by",
    [
        ["site", "run"],
        ["run", "time", "site"],
        pd.Grouper(key="site"),
        pd.Grouper(key="time", freq="D"),
        pd.Grouper(key="time", freq="h"),
        pd.Grouper(key="time", freq="MS"),
        pd.Grouper(key="time", freq="5h", closed="right", label="right", offset="1h"),
        [pd.Grouper(key="time", freq="D"), "site"],
    ],
    ids=str,
)
def test_totals_are_those_of_groupby(by, make):
    result = MODEL.predict_aggregate(make(LOG), X_std=NAMED, by=by, how="sum")
    assert_as_groupby(result, LOG, by)


@pytest.mark.parametrize(
    ("index", "by"),
    [
        ("time", pd.Grouper(freq="D")),
        ("site", ["site"]),
        (["site", "time"], pd.Grouper(level="time", freq="D")),
        (["site", "time"], ["site", pd.Grouper(level=1, freq="2D"), "run"]),
    ],
)
def test_index_levels_are_grouped_as_by_groupby(index, by):
    table = LOG.set_index(index)
    result = MODEL.predict_aggregate(table, X_std=NAMED, by=by, how="sum")
    assert_as_groupby(result, table, by)


@BOTH
def test_totals_by_two_keys_answer_print_and_pickle(propagator):
    by = ["site", pd.Grouper(key="time", freq="MS")]
    totals = propagator(LINE).propagate(LOG, X_std=NAMED).aggregate(by)
    index = totals.moments().to_frame().index
    assert index.names == ["site", "time"]
    assert "north, 2024-10-01 00:00:00+02:00  " in repr(totals)
    assert totals.interval().to_frame().index.equals(index)
    limit = pd.Series(totals.moments().mean, index)[::-1]
    assert totals.probability(upper=limit).value == pytest.approx(0.5, abs=0.03)
    assert totals.plot().get_xticklabels()[0].get_text().startswith("north, 2024")
    assert totals.plot(0).get_title().startswith("Row north, 2024")
    assert repr(pickle.loads(pickle.dumps(totals))) == repr(totals)


def test_the_budget_of_totals_by_two_keys():
    totals = MODEL.propagate(LOG, X_std=NAMED).aggregate(["site", "run"], how="sum")
    expected = VAR.groupby([LOG["site"], LOG["run"]]).sum()
    budget = totals.budget()
    np.testing.assert_allclose(budget.contribution.sum(axis=1), expected)
    assert budget.to_frame().index[0][0] == expected.index[0]


def test_a_list_of_text_may_still_label_the_rows():
    for labels in ["a", "b", "a"], ["site", "x", "y"]:
        result = MODEL.predict_aggregate(LOG[:3], X_std=1, by=labels)
        assert result.to_frame().index.tolist() == sorted(set(labels))
    with pytest.raises(ValueError, match="may name columns of X_mean, or label its 2"):
        MODEL.predict_aggregate(LOG[:2], X_std=1, by=["site", "run"])


@each_container
def test_a_named_time_keeps_its_zone(make):
    table = Table.of(make(LOG)).only([1, 4])
    times, _ = per_row("time", table, "along", is_name=True)
    assert "Europe/Berlin" in str(getattr(times, "type", None) or times.dtype)
    groups, labels = read_groups(["site", "time"], table, "within")
    assert labels[groups].tolist() == list(zip(LOG["site"], LOG["time"]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"X_std": {"a": "a_er"}}, "unknown column, 'a_er'. Did you mean 'a_err'"),
        ({"X_std": {"a": "site"}}, "column 'site' in X_std must be.*real numbers"),
        ({"X_std": {"a": "time"}}, "column 'time' in X_std must be.*real numbers"),
        ({"X_std": {"a": "gappy"}}, "X_std is nan for row 0, feature 'a'"),
        ({"X_std": {"a": "twice"}}, "'twice', a label that is repeated"),
        ({"X_std": {"run": 1}}, "'run'. The model does not take that column"),
        ({"X_std": {1: 1}}, "by position.*Use their names"),
        ({"X_std": "a_err"}, "say which feature it is for"),
        ({"by": ["site", "rum"]}, "unknown column, 'rum'"),
        ({"by": ["site", "gappy"]}, "no label for row 0 in 'gappy'"),
        ({"by": ["x", "y"]}, "one label for each of the 12 rows"),
        ({"by": []}, "one label for each of the 12 rows"),
        ({"by": pd.Grouper(key="site", freq="D")}, "needs times.*to_datetime"),
        ({"by": pd.Grouper(level="time", freq="D")}, "For a column, give key"),
        ({"by": pd.Grouper(key="gappy")}, "no label for row 0"),
    ],
)
def test_bad_input(options, message):
    twice = pd.DataFrame(1.0, LOG.index, ["twice", "twice"])
    table = pd.concat([LOG.assign(gappy=LOG["b"].shift()), twice], axis=1)
    with pytest.raises(ValueError, match=message):
        MODEL.predict_aggregate(table, **{"X_std": 1} | options)


def test_a_missing_feature_is_named():
    with pytest.raises(ValueError, match="yet now missing:\n- b"):
        MODEL.predict_moments(LOG.drop(columns="b"), X_std={"a": "a_err"})
