"""Quantities, and numbers that carry their uncertainty. The model is y = 2a + 3b."""

import GTC
import numpy as np
import pandas as pd
import pint
import pytest
from sklearn.linear_model import BayesianRidge, LinearRegression
from uncertainties import ufloat

from sklearn_uncprop import MonteCarloPropagator, UncertaintyPropagator, predict_moments

REGISTRY = pint.UnitRegistry()
CORNERS = np.array([[0.0, 0], [1, 0], [0, 1]])
MODEL = LinearRegression().fit(CORNERS, [0, 2, 3])
NAMED = LinearRegression().fit(pd.DataFrame(CORNERS, columns=["a", "b"]), [0, 2, 3])


def astropy_quantity(value, unit):
    units = pytest.importorskip("astropy.units")
    with units.imperial.enable():
        return value * units.Unit(unit.replace("deg", "deg_"))


@pytest.fixture(params=[astropy_quantity, REGISTRY.Quantity], ids=["astropy", "pint"])
def q(request):
    return lambda value, unit: request.param(np.array(value, float)[()], unit)


def test_every_method_converts(q):
    rows, spread, std = q([[2, 1]], "V"), q(5, "mV"), 0.005 * 13**0.5
    exact = UncertaintyPropagator(MODEL)
    for propagator in (exact, MonteCarloPropagator(MODEL, random_state=0)):
        result = propagator.predict_moments(rows, X_std=spread)
        assert (result.mean[0], result.std[0]) == pytest.approx((7, std), rel=0.01)
        lower, upper = propagator.predict_interval(rows, X_std=spread)
        assert upper - lower == pytest.approx(2 * 1.96 * std, rel=0.02)
    budget = exact.predict_budget(rows, X_std=spread)
    assert budget.standard_uncertainty == pytest.approx(0.005)


def test_containers_of_quantities(q):
    a, b = q(5, "mV"), q(2, "cm")
    rows = [[q(2, "V"), q(1, "m")]] * 2
    frame = pd.DataFrame(rows, columns=["a", "b"])
    for spread in (
        [a, b],
        [a, 0.02],
        [[a, b], [q(0.005, "V"), q(20, "mm")]],
        {1: b, 0: q([5, 5], "mV")},
        {1: [b, q(20, "mm")], 0: a},
    ):
        assert predict_moments(MODEL, rows, X_std=spread).var == pytest.approx(0.0037)
    for spread in (
        {"b": b, "a": a},
        pd.Series({"b": b, "a": a}),
        pd.DataFrame({"b_err": [b, b], "a_err": [a, a]}),
    ):
        assert predict_moments(NAMED, frame, X_std=spread).var == pytest.approx(0.0037)
    assert frame.iloc[0, 0] == q(2, "V")


def test_an_astropy_table():
    table = pytest.importorskip("astropy.table")
    rows = pd.DataFrame([[astropy_quantity(1, "V")] * 2], columns=["a", "b"])
    for kind in (table.Table, table.QTable):
        spread = kind({"b": astropy_quantity([5], "mV")})
        assert predict_moments(NAMED, rows, X_std=spread).std == pytest.approx(0.015)


def test_quantities_inside_xarray():
    xarray = pytest.importorskip("xarray")
    rows = REGISTRY.Quantity(np.ones((1, 2)), "V")
    rows = xarray.DataArray(rows, {"f": ["a", "b"]}, ["row", "f"])
    spread = xarray.DataArray(REGISTRY.Quantity([5.0, 0], "mV"), {"f": ["b", "a"]})
    for model in (MODEL, NAMED):
        assert predict_moments(model, rows, X_std=spread).std == pytest.approx(0.015)


@pytest.mark.parametrize(
    ("ours", "theirs", "factor"),
    [
        ("K", "degC", 1),
        ("degC", "mK", 1e-3),
        ("degC", "degF", 5 / 9),
        ("degF", "K", 1.8),
        ("degC", "degC", 1),
    ],
)
def test_a_spread_of_temperature_is_a_difference(q, ours, theirs, factor):
    rows = q([[20, 30]], ours)
    for options, var in [
        ({"X_std": q([1, 0], theirs)}, 4),
        ({"half_width": q([1, 0], theirs)}, 4 / 3),
        ({"X_cov": q([[1, 0], [0, 0]], f"{theirs}**2")}, 4),
    ]:
        result = predict_moments(MODEL, rows, **options)
        assert result.var == pytest.approx(var * factor**2, rel=1e-12)


def test_a_limit_of_temperature_is_a_point(q):
    rows = q([[5, 5]], "degC")
    for bounds in [
        (q(273.15, "K"), q(50, "degF")),
        (q(0, "degC"), q(283.15, "K")),
        q([32, 50], "degF"),
    ]:
        assert predict_moments(MODEL, rows, bounds=bounds).var == pytest.approx(325 / 3)


def test_logarithmic_units(q):
    level, step = ("dBm", "dB") if hasattr(q(1, "V"), "m") else ("mag(AB)", "mag")
    rows = q([[20, 21]], level)
    assert predict_moments(MODEL, rows, X_std=q(1, step)).var == pytest.approx(13)
    for wrong in ("mW", "%"):
        with pytest.raises(ValueError, match="cannot be converted"):
            predict_moments(MODEL, rows, X_std=q(1, wrong))


def test_a_covariance_of_two_dimensions(q):
    rows = pd.DataFrame([[q(2, "V"), q(1, "m")]], columns=["a", "b"])
    cov = [[q(25, "mV**2"), q(5, "mV*cm")], [q(50, "mV*mm"), q(4, "cm**2")]]
    frame = pd.DataFrame(cov, ["a", "b"], ["a", "b"]).iloc[::-1, ::-1]
    for X_cov in (cov, [cov], frame, [frame]):
        assert predict_moments(NAMED, rows, X_cov).var == pytest.approx(0.0037 + 6e-4)


def test_refusals(q):
    rows = [[q(2, "V"), q(1, "m")]]
    for options in (
        {"X_std": q(1, "mV")},
        {"half_width": {1: q(1, "%")}},
        {"bounds": ({1: q(0, "s")}, {1: q(2, "s")})},
        {"X_cov": q([[0, 0], [0, 1]], "m")},
    ):
        with pytest.raises(ValueError, match=r"feature 1 is in.*cannot be converted"):
            predict_moments(MODEL, rows, **options)
    with pytest.raises(ValueError, match="feature 0 in several units"):
        predict_moments(MODEL, [*rows, [q(2, "mV"), q(1, "m")]], X_std=1)


def test_the_two_libraries_do_not_mix():
    rows = astropy_quantity([[1, 1]], "V")
    with pytest.raises(ValueError, match=r"astropy.*pint"):
        predict_moments(MODEL, rows, X_std=REGISTRY.Quantity(1, "mV"))


def test_units_on_one_side_only(q):
    assert predict_moments(MODEL, q([[2, 1]], "mV"), X_std=1).var == pytest.approx(13)
    assert predict_moments(MODEL, [[2, 1]], X_std=q(1, "")).var == pytest.approx(13)
    with pytest.warns(UserWarning, match="X_mean has no units") as caught:
        result = predict_moments(MODEL, [[2, 1]], X_std=[q(1, "mV"), q(1, "m")])
    assert result.var == pytest.approx(13)
    assert [warning.filename for warning in caught] == [__file__]


def test_gtc_numbers_keep_their_correlation():
    a, c = GTC.ureal(1, 0.3), GTC.ureal(2, 0.4)
    for rows in ([[a, a + c]], GTC.la.uarray([[a, a + c]])):
        mean, var = predict_moments(MODEL, rows)  # y = 5a + 3c
        assert (mean[0], var[0]) == pytest.approx((11, 1.5**2 + 1.2**2))
    a, b = (GTC.ureal(1, 1, independent=False) for _ in range(2))
    GTC.set_correlation(0.5, a, b)
    assert predict_moments(MODEL, [[a, b]]).var == pytest.approx(13 + 6)


def test_pint_measurements():
    row = [REGISTRY.Measurement(2, 0.1, "V"), REGISTRY.Quantity(1, "m")]
    mean, var = predict_moments(MODEL, [row])
    assert (mean[0], var[0]) == pytest.approx((7, 0.04))


def test_the_advice_for_an_astropy_distribution_works():
    uncertainty = pytest.importorskip("astropy.uncertainty")
    samples = np.random.default_rng(0).normal(size=(1, 2, 50))
    d = uncertainty.Distribution(astropy_quantity(samples, "V"))
    for rows in (d, [[d[0, 0], 1.0]]):
        with pytest.raises(ValueError, match=r"X_mean=d\.pdf_mean\(\)"):
            predict_moments(MODEL, rows)
    result = predict_moments(
        MODEL, d.pdf_mean(), [np.cov(row) for row in np.asarray(d.distribution)]
    )
    assert result.var == pytest.approx(MODEL.predict(samples[0].T).var(ddof=1))


@pytest.mark.parametrize("number", [ufloat, GTC.ureal])
@pytest.mark.parametrize("make", [np.array, lambda x: pd.DataFrame(np.array(x))])
def test_uncertain_numbers_with_the_model_s_own_variance(number, make):
    X = np.random.default_rng(0).normal(size=(12, 2))
    model = BayesianRidge().fit(X, np.sin(X).sum(axis=1))
    # The variance is quadratic in x, so two points give its mean exactly.
    own = np.mean(model.predict([[0.5, 2], [1.5, 2]], return_std=True)[1] ** 2)
    sampler = MonteCarloPropagator(model, random_state=0)
    for propagator in (UncertaintyPropagator(model), sampler):
        rows = make([[number(1, 0.5), 2]])
        result = propagator.predict_moments(rows, model_uncertainty=True)
        assert result.model_var == pytest.approx(own, rel=1e-3)
