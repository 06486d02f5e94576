"""Models that no reader can see into, so that method="auto" must sample them."""

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin

from sklearn_uncprop import UncertaintyPropagator


class Formula(RegressorMixin, BaseEstimator):
    """A function of the columns, which counts the points that it is asked for."""

    def __init__(self, function):
        self.function = function
        self.n_points_ = 0

    def fit(self, X=None, y=None):
        return self

    def predict(self, X):
        self.n_points_ += len(X)
        return self.function(*np.asarray(X, dtype=float).T)


class Hidden(RegressorMixin, BaseEstimator):
    def __init__(self, model):
        self.model = model

    def __sklearn_is_fitted__(self):
        return True

    def fit(self, X=None, y=None):
        return self

    def predict(self, X, return_std=False):
        if return_std:
            return self.model.predict(X, return_std=True)
        return self.model.predict(X)


def auto(model, **options):
    model = Formula(model) if callable(model) else model
    return UncertaintyPropagator(model, method="auto", **options)
