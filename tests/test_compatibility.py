"""The promises to users' programs and files. A pinned line may only gain options."""

import inspect
import io
import pickle
from dataclasses import fields, is_dataclass
from pathlib import Path

import joblib
import numpy as np
import pytest
from cases import BY_NAME
from sklearn.base import clone
from storage import FORMATS, X_STD, X

import sklearn_uncprop
from sklearn_uncprop import MonteCarloPropagator, UncertaintyPropagator

INPUTS = "X_mean, X_cov=None, *, X_std=None, bounds=None, half_width=None, dist=None"
INPUTS += ", effects=None, limits=None"
LAST = "model_uncertainty=False, check_input=True"
SIGNATURES = {
    "UncertaintyPropagator": (
        "estimator, *, method='exact', rtol=None, response_method='predict', "
        "random_state=0, n_jobs=None, verbose=0"
    ),
    "UncertaintyPropagator.fit": "X, y, **params",
    "UncertaintyPropagator.predict": "X",
    "UncertaintyPropagator.predict_moments": f"{INPUTS}, {LAST}",
    "UncertaintyPropagator.predict_interval": (
        f"{INPUTS}, coverage=0.95, assume=None, {LAST}"
    ),
    "UncertaintyPropagator.predict_budget": f"{INPUTS}, check_input=True",
    "MonteCarloPropagator": (
        "estimator, *, n_samples='auto', sampler='sobol', significant_digits=2, "
        "response_method='predict', random_state=None, n_jobs=None, verbose=0"
    ),
    "MonteCarloPropagator.fit": "X, y, **params",
    "MonteCarloPropagator.predict": "X",
    "MonteCarloPropagator.predict_moments": f"{INPUTS}, {LAST}",
    "MonteCarloPropagator.predict_interval": (
        f"{INPUTS}, coverage=0.95, shortest=False, {LAST}"
    ),
    **{
        f"{name}.predict_{method}": f"{INPUTS}, {options}check_input=True"
        for name in ("UncertaintyPropagator", "MonteCarloPropagator")
        for method, options in [
            ("aggregate", "by=None, weights=None, how='mean', "),
            ("covariance", ""),
        ]
    },
    "UncertaintyPropagator.propagate": f"{INPUTS}, {LAST}",
    "MonteCarloPropagator.propagate": f"{INPUTS}, {LAST}",
    "Prediction.moments": "",
    "Prediction.covariance": "",
    "Prediction.interval": "coverage=0.95, *, assume=None, shortest=False",
    "Prediction.probability": "lower=None, upper=None",
    "Prediction.budget": "by='input'",
    "Prediction.sample": "n",
    "Prediction.aggregate": "by=None, weights=None, how='mean'",
    "Prediction.plot": "row=None, *, coverage=0.95, limits=None, ax=None",
    "Effect": (
        "name, *, std=None, half_width=None, cov=None, minus=None, plus=None, "
        "dist=None, relative=False, sensitivity=None, shared=False, dof=None"
    ),
    "Decay": "along, length, *, within=None",
    "ValidatedRegressor": (
        "estimator, *, cv=5, groups=None, along=None, relative=False, n_jobs=None"
    ),
    "ValidatedRegressor.fit": (
        f"{INPUTS.replace('X_mean', 'X, y')}, y_std=None, **params"
    ),
    "ValidatedRegressor.predict": "X, return_std=False",
    "predict_moments": "estimator, X_mean, X_cov=None, **options",
    "RBFExpansion": "centres, weights, *, length_scale, intercept=0.0",
    "RBFExpansion.fit": "X=None, y=None",
    "RBFExpansion.predict": "X",
    "BudgetDisplay": "budget",
    "BudgetDisplay.from_estimator": (
        "estimator, X_mean, X_cov=None, *, row=0, output=0, kind='contribution', "
        "ax=None, **options"
    ),
    "BudgetDisplay.plot": "ax=None, *, row=0, output=0, kind='contribution'",
}
ATTRIBUTES = {
    "moments": "cov mean mean_error method model_var n_samples std to_frame total_var "
    "total_cov var var_error",
    "interval": "coverage lower lower_error method model_uncertainty n_samples "
    "to_frame upper upper_error dof",
    "budget": "contribution correlation distribution estimate feature_names mean "
    "nonlinearity sensitivity sobol_first sobol_total standard_uncertainty "
    "to_frame var effect_names groups "
    "method mean_error var_error n_samples sobol_error",
}
#: What shows that an object is whole, for those that are no propagator and no result.
NUMBERS_FROM = {
    sklearn_uncprop.Prediction: lambda x: [*x.covariance().ravel(), *x.moments().mean],
    sklearn_uncprop.ValidatedRegressor: lambda x: x.predict(X, return_std=True),
    sklearn_uncprop.Effect: lambda x: FORMATS["format_1"]()["exact"].predict_covariance(
        X, effects=[x]
    ),
}
STORED = sorted((Path(__file__).parent / "stored").glob("*.pickle"))


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def test_the_public_names():
    expected = {name for name in SIGNATURES if "." not in name}
    expected |= {"Moments", "Interval", "Budget", "Probability", "Prediction"}
    expected |= {"UnsupportedModelError", "PrecisionWarning"}
    assert public(sklearn_uncprop) == set(sklearn_uncprop.__all__) == expected
    assert issubclass(sklearn_uncprop.UnsupportedModelError, ValueError)
    assert issubclass(sklearn_uncprop.PrecisionWarning, UserWarning)


@pytest.mark.parametrize("path", SIGNATURES)
def test_signatures(path):
    target = sklearn_uncprop
    for name in path.split("."):
        target = getattr(target, name)
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for name, parameter in inspect.signature(target).parameters.items()
        if name != "self"
    ]
    assert str(inspect.Signature(parameters)) == f"({SIGNATURES[path]})"


@pytest.mark.parametrize("name", ATTRIBUTES)
def test_the_attributes_of_results(name):
    assert public(FORMATS["format_1"]()[name]) == set(ATTRIBUTES[name].split())


def test_the_attributes_of_probabilities_and_validated_regressors():
    objects = FORMATS["format_3"]()
    expected = {"value", "error", "method", "n_samples", "lower", "upper", "to_frame"}
    assert public(objects["probability"]) == expected
    assert {"estimator_", "residuals_", "scatter_", "dof_"} < public(objects["line"])


def through_pickle(value):
    return pickle.loads(pickle.dumps(value))


def through_joblib(value):
    file = io.BytesIO()
    joblib.dump(value, file, compress=3)
    file.seek(0)
    return joblib.load(file)


@pytest.mark.parametrize("round_trip", [through_pickle, through_joblib])
def test_round_trip(round_trip):
    case = BY_NAME["text_gp"]
    rows, options = case.rows(3), {"X_std": {"a": 0.1}}
    exact = UncertaintyPropagator(case.estimator)
    sampler = MonteCarloPropagator(case.estimator, n_samples=1024, random_state=0)
    bayesian = options | {"model_uncertainty": True}
    calls = [
        (exact, "predict_moments", bayesian),
        (exact, "predict_interval", bayesian | {"assume": "normal"}),
        (exact, "predict_budget", options),
        (sampler, "predict_moments", bayesian),
        (sampler, "predict_interval", options),
    ]
    for model, method, keywords in calls:
        result = getattr(model, method)(rows, **keywords)
        again = getattr(round_trip(model), method)(rows, **keywords)
        for other in (round_trip(result), again):
            assert repr(other) == repr(result)
            assert other.to_frame().equals(result.to_frame())


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
def test_stored_objects_open_whole(path):
    stored, fresh = pickle.loads(path.read_bytes()), FORMATS[path.stem]()
    assert set(stored) == set(fresh)
    for name, value in stored.items():
        assert type(value) is type(fresh[name])
        if not name.startswith("sampled"):
            assert repr(value) == repr(fresh[name])
        if name == "effects":
            found = stored["auto"].predict_aggregate(X, effects=value, by=["y", "x"])
            np.testing.assert_allclose(found.var, stored["totals"].var, rtol=0.02)
            continue
        if type(value) in NUMBERS_FROM:
            numbers = NUMBERS_FROM[type(value)]
            np.testing.assert_allclose(numbers(value), numbers(fresh[name]), rtol=1e-8)
            continue
        if not is_dataclass(value):
            assert clone(value).get_params().keys() == fresh[name].get_params().keys()
            np.testing.assert_array_equal(value.predict(X), fresh[name].predict(X))
            found, expected = (
                x.predict_moments(X, X_std=X_STD) for x in (value, fresh[name])
            )
            np.testing.assert_array_equal(found.var, expected.var)
            continue
        assert len(value.to_frame()) >= len(X)
        for field in fields(value):
            old, new = (getattr(each, field.name) for each in (value, fresh[name]))
            if not isinstance(new, np.ndarray):
                assert old == new
            elif name.startswith("sampled"):  # the draws may change between versions
                assert old.shape == new.shape
            elif new.dtype.kind == "U":
                np.testing.assert_array_equal(old, new)
            else:
                np.testing.assert_allclose(old, new, rtol=1e-8, atol=1e-12)


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
@pytest.mark.parametrize("name", FORMATS)
def test_only_public_classes_are_stored(name):
    classes = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            classes.add((module.partition(".")[0], name))
            return super().find_class(module, name)

    Recorder(io.BytesIO(pickle.dumps(FORMATS[name]()))).load()
    ours = {name for package, name in classes if package == "sklearn_uncprop"}
    assert ours
    assert ours <= set(sklearn_uncprop.__all__)


def test_every_format_has_its_file():
    assert [path.stem for path in STORED] == list(FORMATS)
