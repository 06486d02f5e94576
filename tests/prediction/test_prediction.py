"""What a Prediction promises as an object: what it keeps, refuses, draws and stores."""

import io
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from opaque import Formula, auto
from propagators import AUTO, BOTH, MONTE_CARLO
from questions import EVERY_QUESTION, QUESTIONS
from scipy import stats
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, PoissonRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

import sklearn_uncprop
from sklearn_uncprop import Effect, UncertaintyPropagator, UnsupportedModelError

X = np.array([[0.0], [1.0], [2.0]])
LINE = LinearRegression().fit(X, [0, 2, 4])
CURVE = PoissonRegressor(alpha=0).fit(X, [1, 2, 4])
EFFECTS = [Effect("noise", std=0.1), Effect("offset", half_width=0.2, shared=True)]


@BOTH
def test_the_shorthands_give_the_same_answers(propagator):
    model = propagator(CURVE)

    def fresh():
        return model.propagate(X, effects=EFFECTS)

    options = {"by": [0, 1, 0], "weights": [1, 2, 3], "how": "sum"}
    pairs = [
        (fresh().moments(), model.predict_moments(X, effects=EFFECTS)),
        (
            fresh().interval(0.8),
            model.predict_interval(X, effects=EFFECTS, coverage=0.8),
        ),
        (
            fresh().aggregate(**options).moments(),
            model.predict_aggregate(X, effects=EFFECTS, **options),
        ),
    ]
    for long, short in pairs:
        pd.testing.assert_frame_equal(long.to_frame(), short.to_frame())
    cov = model.predict_covariance(X, effects=EFFECTS)
    np.testing.assert_array_equal(fresh().covariance(), cov)


def test_it_prints_its_moments():
    text = repr(UncertaintyPropagator(LINE).propagate(X, X_std=0.1))
    assert "2.00 ± 0.20" in text
    assert "4.00 ± 0.20" in text


@BOTH
def test_propagate_checks_the_arguments_and_samples_nothing(propagator):
    model = Formula(np.exp)
    propagator(model).propagate(np.zeros((500, 1)), X_std=0.1).aggregate()
    assert model.n_points_ < 500
    with pytest.raises(ValueError, match="X_std"):
        propagator(model).propagate(X, X_std=-1)


def test_the_first_question_serves_the_next():
    alone = auto(np.exp)
    alone.propagate(X, X_std=0.3).interval()
    model = auto(np.exp)
    prediction = model.propagate(X, X_std=0.3)
    prediction.moments()
    for_moments = model.estimator.n_points_
    prediction.moments()
    assert model.estimator.n_points_ < 1.1 * for_moments
    prediction.interval()
    assert model.estimator.n_points_ - for_moments < alone.estimator.n_points_


@BOTH
def test_changing_a_result_does_not_change_the_next(propagator):
    prediction = propagator(CURVE).propagate(X, X_std=0.1)
    for ask in QUESTIONS["moments"], QUESTIONS["covariance"]:
        expected = ask(prediction).copy()
        ask(prediction)[:] = 0
        np.testing.assert_array_equal(ask(prediction), expected)


@BOTH
@pytest.mark.parametrize("container", [np.array, pd.DataFrame])
def test_later_changes_to_the_arguments_do_not_reach_it(propagator, container):
    table = container(X.copy())
    std = np.full((3, 1), 0.1)
    labels = np.array([0, 0, 1])
    by = np.array([0, 1, 1])
    weights = np.array([1.0, 2, 3])
    effects = [Effect("drift", std=std, shared=labels)]

    def totals():
        rows = propagator(CURVE).propagate(table, effects=effects)
        return rows.aggregate(by, weights)

    expected = totals().moments().to_frame()
    kept = totals()
    table[:] = 9.0
    for array in std, labels, by, weights:
        array[:] = 1
    effects.clear()
    for prediction in pickle.loads(pickle.dumps(kept)), kept:
        pd.testing.assert_frame_equal(prediction.moments().to_frame(), expected)


def test_later_changes_to_the_propagator_do_not_reach_it():
    model = AUTO(CURVE)
    expected = model.predict_moments(X, X_std=0.1).var
    prediction = model.propagate(X, X_std=0.1)
    model.set_params(method="exact", estimator=LINE)
    np.testing.assert_array_equal(prediction.moments().var, expected)


@BOTH
@pytest.mark.parametrize("was_asked", [False, True])
@pytest.mark.parametrize(
    "model",
    [LINE, CURVE, make_pipeline(StandardScaler(), LinearRegression())],
    ids=["line", "curve", "pipeline"],
)
def test_a_model_refitted_in_place_is_refused(propagator, model, was_asked):
    model = clone(model).fit(X, [1, 2, 4])
    prediction = propagator(model).propagate(X, X_std=0.1)
    if was_asked:
        prediction.moments()
    model.fit(X, [9, 3, 1])
    with pytest.raises(ValueError, match="propagate"):
        prediction.interval()


class PublicOnly(pickle.Unpickler):
    def find_class(self, module, name):
        found = super().find_class(module, name)
        if module.startswith("sklearn_uncprop") and isinstance(found, type):
            assert name in sklearn_uncprop.__all__
        return found


@BOTH
@EVERY_QUESTION
def test_a_stored_prediction_gives_the_same_answers(propagator, ask):
    prediction = propagator(CURVE).propagate(X, effects=EFFECTS)
    stored = pickle.dumps(prediction)
    np.testing.assert_array_equal(ask(pickle.loads(stored)), ask(prediction))


@BOTH
def test_nothing_private_or_computed_is_stored(propagator):
    rows = propagator(CURVE).propagate(X, effects=EFFECTS)
    for prediction in rows, rows.aggregate(by=["b", "a", "b"], how="sum"):
        size = len(pickle.dumps(prediction))
        expected = prediction.moments().to_frame()
        stored = pickle.dumps(prediction)
        assert len(stored) < 1.1 * size
        opened = PublicOnly(io.BytesIO(stored)).load()
        pd.testing.assert_frame_equal(opened.moments().to_frame(), expected)


@BOTH
def test_draws_share_what_is_shared(propagator):
    effects = [Effect("drift", half_width=0.5, shared=["a", "b", "a"])]
    draws = propagator(LINE).propagate(X, effects=effects).sample(4000)
    errors = draws / 2 - X[:, 0]
    np.testing.assert_allclose(errors[:, 0], errors[:, 2], atol=1e-12)
    assert abs(np.corrcoef(errors.T)[0, 1]) < 0.065
    assert stats.kstest(errors[:, 1], stats.uniform(-0.5, 1).cdf).pvalue > 1e-3


@BOTH
def test_draws_follow_the_seed_and_not_the_jobs(propagator):
    def draws(**options):
        return propagator(CURVE, **options).propagate(X, effects=EFFECTS).sample(5)

    with joblib.parallel_config(backend="threading"):
        np.testing.assert_array_equal(draws(), draws(n_jobs=2))
    assert (draws() != draws(random_state=1)).all()


@BOTH
@pytest.mark.parametrize("n", [0, -1, 2.5, "10", None, 10**12])
def test_bad_numbers_of_draws(propagator, n):
    model = Formula(np.exp)
    with pytest.raises(ValueError, match=r"\bn\b|draws"):
        propagator(model).propagate(X, X_std=0.1).sample(n)
    assert model.n_points_ < 100


def test_the_exact_method_draws_and_plots_what_it_cannot_answer():
    tree = DecisionTreeRegressor().fit(X, [0, 2, 4])
    prediction = UncertaintyPropagator(tree).propagate(X, effects=EFFECTS)
    with pytest.raises(UnsupportedModelError):
        prediction.aggregate().moments()
    with pytest.raises(ValueError, match="assume"):
        UncertaintyPropagator(tree).propagate(X, X_std=0.3).interval()
    assert set(prediction.sample(200).ravel()) == {0, 2, 4}
    prediction = UncertaintyPropagator(tree).propagate(X, X_std=0.5)
    assert prediction.plot().has_data()
    assert prediction.plot(1).has_data()


def test_plain_sampling_says_where_to_get_a_budget():
    with pytest.raises(ValueError, match="UncertaintyPropagator"):
        MONTE_CARLO(LINE).propagate(X, X_std=0.1).budget()


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("interval", {"coverage": 95}),
        ("interval", {"assume": "uniform"}),
        ("budget", {"by": "feature"}),
        ("aggregate", {"how": "median"}),
        ("aggregate", {"by": [0, 1]}),
        ("aggregate", {"weights": [1, np.nan, 1]}),
        ("plot", {"row": 3}),
        ("plot", {"row": 0.5}),
        ("plot", {"coverage": 0}),
        ("plot", {"limits": 3}),
    ],
    ids=str,
)
def test_a_bad_option_is_named(method, options):
    prediction = AUTO(LINE).propagate(X, X_std=0.1)
    with pytest.raises(ValueError, match=next(iter(options))):
        getattr(prediction, method)(**options)


def test_the_shortest_interval_of_a_row():
    lower, upper = auto(np.square).propagate([[0]], X_std=1).interval(shortest=True)
    expected = [0, stats.chi2(1).ppf(0.95)]
    np.testing.assert_allclose([*lower, *upper], expected, atol=0.01 * 2**0.5)


@BOTH
def test_the_plot_of_all_rows(propagator):
    _, given = pyplot.subplots()
    prediction = propagator(LINE).propagate(X, X_std=0.1)
    ax = prediction.plot(coverage=0.8, limits=(None, 3), ax=given)
    assert ax is given
    ends = np.array(ax.collections[0].get_segments())[:, :, 1]
    np.testing.assert_allclose(ends, 2 * X + [-0.2563, 0.2563], atol=0.005)
    assert list(ax.lines[-1].get_ydata()) == [3, 3]


@BOTH
def test_the_plot_of_one_total(propagator):
    rows = propagator(LINE).propagate(X, X_std=0.1)
    ax = rows.aggregate(by=["b", "a", "b"], how="sum").plot(1)
    assert ax.get_title().startswith("Row b\n95 % interval")
    heights, edges, _ = ax.patches[0].get_data()
    expected = np.diff(stats.norm(4, 0.2 * 2**0.5).cdf(edges))
    assert np.abs(heights * np.diff(edges) - expected).sum() < 0.15
