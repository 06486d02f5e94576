"""method="auto" on the galaxy table: its calls, its stated error, and its rivals."""

import itertools
import warnings
from functools import partial

import numpy as np
from sklearn import ensemble
from sklearn.compose import TransformedTargetRegressor
from sklearn.decomposition import PCA
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.linear_model import GammaRegressor, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, SplineTransformer, StandardScaler

from sklearn_uncprop import MonteCarloPropagator, UncertaintyPropagator

from .galaxies import fitted_on_galaxies, normal_points
from .measure import IS_QUICK, seconds, sizes


def scaled(model):
    return make_pipeline(StandardScaler(), model)


def gp(kernel):
    kernel += kernels.WhiteKernel(0.1)
    return scaled(GaussianProcessRegressor(kernel, normalize_y=True, optimizer=None))


MODELS = {
    "log target": TransformedTargetRegressor(Ridge(), func=np.log, inverse_func=np.exp),
    "log features": make_pipeline(FunctionTransformer(np.log), scaled(Ridge())),
    "GammaRegressor": scaled(GammaRegressor(alpha=1e-3)),
    "tanh network": scaled(MLPRegressor(activation="tanh", random_state=0)),
    "splines": make_pipeline(SplineTransformer(), Ridge(0.01)),
    "GP, rational quadratic": gp(kernels.RationalQuadratic()),
    "GP, Matern 2.5": gp(kernels.Matern(nu=2.5)),
    "GP, Matern 1.5": gp(kernels.Matern(nu=1.5)),
    "two ReLU layers": scaled(
        MLPRegressor(hidden_layer_sizes=(64, 64), random_state=0)
    ),
    "nearest neighbours": scaled(KNeighborsRegressor()),
    "forest after PCA": make_pipeline(
        PCA(), ensemble.RandomForestRegressor(20, min_samples_leaf=5, random_state=0)
    ),
}
EXACT_MODELS = {
    "GP, RBF": gp(kernels.RBF()),
    "one ReLU layer": scaled(MLPRegressor(random_state=0)),
    "gradient boosting": ensemble.GradientBoostingRegressor(random_state=0),
}


def problem(name, n_rows):
    model, n_training = (MODELS | EXACT_MODELS)[name], 1000 if "GP" in name else 5000
    return fitted_on_galaxies(model, n_training, 3 if IS_QUICK else n_rows)


def sampled(model, X, std, rtol=None):
    """Return the result and the rows that it warns of, even for an exact model."""
    hidden = make_pipeline(FunctionTransformer(np.copy), model)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        propagator = UncertaintyPropagator(hidden, method="auto", rtol=rtol)
        result = propagator.predict_moments(X, X_std=std)
    return result, [row for each in caught for row in each.message.rows]


class Calls:
    params, param_names = sizes(*MODELS), ("model",)
    timeout, unit = 900, "calls a row"

    def setup(self, name):
        self.problem = problem(name, 200)

    def track_mean(self, name):
        return sampled(*self.problem)[0].n_samples.mean()


class StatedError:
    params = sizes(*EXACT_MODELS), ["within rtol", "named", "neither"]
    param_names = "model", "rows"
    timeout, unit = 900, "%"

    def setup_cache(self):
        try:
            return {name: self.shares(*problem(name, 1000)) for name in self.params[0]}
        except NotImplementedError:
            return {}

    def shares(self, model, X, std):
        exact = UncertaintyPropagator(model).predict_moments(X, X_std=std)
        result, rows = sampled(model, X, std)
        named = np.isin(np.arange(len(X)), rows)
        within = np.abs(result.var - exact.var) <= 0.01 * exact.var
        within &= np.abs(result.mean - exact.mean) <= 0.01 * exact.std + 1e-15
        return dict(zip(self.params[1], [within & ~named, named, ~within & ~named]))

    def setup(self, shares, name, kind):
        if not shares:
            raise NotImplementedError

    def track_share(self, shares, name, kind):
        return 100 * shares[name][kind].mean()


def by_rule(model, X, std, z, weights=None):
    variances = []
    for mean, spread in zip(X, std):
        parts = np.array_split(mean + spread * z, -(-len(z) // 4096))
        values = np.concatenate([model.predict(part) for part in parts])
        gaps = values - np.average(values, weights=weights)
        variances.append(np.average(gaps**2, weights=weights))
    return np.array(variances)


def by_gauss(model, X, std, count):
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    z, w = (np.array([*itertools.product(x, repeat=5)]) for x in (nodes, weights))
    return by_rule(model, X, std, z, w.prod(axis=1))


def by_monte_carlo(model, X, std, count="auto"):
    propagator = MonteCarloPropagator(model, n_samples=count, random_state=0)
    return propagator.predict_moments(X, X_std=std).var


def by_auto(model, X, std, rtol):
    return sampled(model, X, std, rtol)[0].var


#: Each method's settings, from the cheapest on.
LADDERS = {
    "auto": (by_auto, [0.04, 0.028, 0.02, 0.014, 0.01, 0.007, 0.005, 0.002]),
    "Monte Carlo, default": (by_monte_carlo, ["auto"]),
    "Monte Carlo": (by_monte_carlo, [2**i for i in range(7, 18)]),
    "Gauss": (by_gauss, range(2, 9)),
}
RIVALLED = ["log target", "GP, Matern 2.5", "two ReLU layers", *list(MODELS)[-2:]]


class SameAccuracy:
    """The time at the cheapest setting that is accurate enough; NaN if none is.

    Enough is an r.m.s. relative error of the variance of 1e-3, or that of the default
    Monte Carlo if it is larger. Each method is told its setting, for free.
    """

    params = sizes(*RIVALLED), list(LADDERS)
    param_names = "model", "method"
    timeout, unit = 1800, "ms a row"

    def setup_cache(self):
        try:
            return {name: self.times(name) for name in self.params[0]}
        except NotImplementedError:
            return {}

    def times(self, name):
        case = problem(name, 12)
        is_rough = name in RIVALLED[-2:]
        truth = by_rule(*case, normal_points(2 ** (20 if is_rough else 16), 1))

        def error(var):
            return np.sqrt(np.mean((var / truth - 1) ** 2))

        target = max(1e-3, error(by_monte_carlo(*case)))
        found = dict.fromkeys(LADDERS, np.nan)
        for method, (function, settings) in LADDERS.items():
            for call in (partial(function, *case, each) for each in settings):
                if error(call()) <= target:
                    found[method] = 1e3 * seconds(call) / len(truth)
                    break
        return found

    def setup(self, times, name, method):
        if not times:
            raise NotImplementedError

    def track_time(self, times, name, method):
        return times[name][method]
