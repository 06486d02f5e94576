"""Budgets and totals stay right as effects multiply.

Each effect is normal and moves one feature. So two rows' values of it are jointly
normal, and Cov(f(x), f(x')) has a closed form in their covariance c. With c from some
effects only, it is the variance of the expectation given those, as in a Sobol index.
"""

from functools import cache

import numpy as np
import pytest
from scipy import special, stats
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.svm import SVR

from sklearn_uncprop import Effect, UncertaintyPropagator

RNG = np.random.default_rng(0)
X = RNG.uniform(-1, 1, (10, 5))
TRAIN = RNG.uniform(-2, 2, (100, 5))
TARGET = (
    TRAIN[:, 0] ** 3 + TRAIN[:, 1] * TRAIN[:, 2] + TRAIN[:, 3] ** 2 + 2 * TRAIN[:, 4]
)
CUBIC = make_pipeline(PolynomialFeatures(3), LinearRegression()).fit(TRAIN, TARGET)
RBF = SVR(C=10, gamma=0.1).fit(TRAIN[:15], TARGET[:15])


def cubic_covariance(var, c):
    """By Isserlis's theorem. ``var`` is (5,), and ``c`` is (5, N, N)."""
    products = np.einsum("if,jf->fij", X, X)
    slope = 3 * (X[:, 0] ** 2 + var[0])
    cube = np.outer(slope, slope) * c[0] + 18 * products[0] * c[0] ** 2 + 6 * c[0] ** 3
    product = products[1] * c[2] + products[2] * c[1] + c[1] * c[2]
    square = 4 * products[3] * c[3] + 2 * c[3] ** 2
    return cube + product + square + 4 * c[4]


def rbf_covariance(var, c):
    """E[k(x, s) k(x', t)] is a product over features of bivariate normal densities."""
    width = 1 / (2 * RBF.gamma)
    offsets = (X[:, None] - RBF.support_vectors_).transpose(2, 0, 1)  # (5, N, S)
    d = offsets[:, :, None, :, None]
    e = offsets[:, None, :, None, :]
    a = (var + width).reshape(5, 1, 1, 1, 1)

    def second_moment(b):
        determinant = a**2 - b**2
        exponent = (a * (d**2 + e**2) - 2 * b * d * e) / (2 * determinant)
        pairs = np.prod(width / np.sqrt(determinant) * np.exp(-exponent), axis=0)
        return pairs @ RBF.dual_coef_[0] @ RBF.dual_coef_[0]

    return second_moment(c[..., None, None]) - second_moment(0)


MODELS = {"cubic": (CUBIC, cubic_covariance), "svr": (RBF, rbf_covariance)}


@cache
def effects_and_covariances(count):
    """Return effects with crossed labels, and what each adds to c, (E, 5, N, N)."""
    rng = np.random.default_rng(count)
    effects = []
    c = np.zeros((count, 5, 10, 10))
    for i in range(count):
        std = rng.uniform(0.2, 0.6) / count**0.5
        labels = rng.integers(3, size=10)
        effects.append(Effect(f"effect {i}", std={i % 5: std}, shared=labels))
        c[i, i % 5] = std**2 * (labels[:, None] == labels)
    return effects, c


@pytest.mark.parametrize("name", MODELS)
def test_the_closed_forms_against_sampling(name):
    model, covariance = MODELS[name]
    c = effects_and_covariances(10)[1].sum(axis=0)
    eigenvalues, vectors = np.linalg.eigh(c[:, :2, :2])
    roots = vectors * np.sqrt(eigenvalues.clip(0))[:, None]
    z = special.ndtri(stats.qmc.Sobol(10, seed=0).random_base2(14)).reshape(-1, 5, 2)
    tables = X[:2] + np.einsum("fij,nfj->nif", roots, z)
    sampled = np.cov(model.predict(tables.reshape(-1, 5)).reshape(-1, 2).T)
    np.testing.assert_allclose(covariance(c[:, 0, 0], c)[:2, :2], sampled, rtol=0.01)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    ("count", "is_total"), [(20, False), (50, False), (30, True), (50, True)]
)
def test_variances_and_sobol_indices(name, count, is_total):
    model, covariance = MODELS[name]
    effects, parts = effects_and_covariances(count)
    whole = parts.sum(axis=0)

    def variance(c):
        cov = covariance(whole[:, 0, 0], c)
        return cov.sum() if is_total else cov.diagonal()

    prediction = UncertaintyPropagator(model).propagate(X, effects=effects)
    if is_total:
        prediction = prediction.aggregate(how="sum")
    var = variance(whole)
    np.testing.assert_allclose(prediction.moments().var, var, rtol=1e-6)
    budget = prediction.budget(by="effect")
    np.testing.assert_allclose(budget.var, var, rtol=1e-6)
    for i in [*range(5), count - 1]:
        alone = variance(parts[i]) / var
        in_all = 1 - variance(whole - parts[i]) / var
        np.testing.assert_allclose(budget.sobol_first[:, i], alone, atol=1e-6)
        np.testing.assert_allclose(budget.sobol_total[:, i], in_all, atol=1e-6)
