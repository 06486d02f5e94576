"""Whatever scikit-learn ships is right or refused, as listed, and "auto" answers it."""

import numpy as np
import pytest
from cases import COLUMNS, STD, X, Y, gp, rbf_ridge
from references.cells import Cells, thresholds, trees_in
from references.quadrature import Grid, assert_agrees
from scipy.stats import qmc
from shipped import POSITIVE_X, POSITIVE_Y, build, fit_somehow, walk
from sklearn import linear_model as lm
from sklearn import preprocessing as pre
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.decomposition import PCA
from sklearn.ensemble import AdaBoostRegressor
from sklearn.gaussian_process.kernels import RBF, DotProduct, Matern, RationalQuadratic
from sklearn.impute import KNNImputer
from sklearn.kernel_approximation import Nystroem
from sklearn.kernel_ridge import KernelRidge
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVR

from sklearn_uncprop import (
    UncertaintyPropagator,
    UnsupportedModelError,
    predict_moments,
)

#: Every other regressor must be exact, also one that a new scikit-learn adds.
REFUSED_REGRESSORS = {
    *("AdaBoostRegressor", "GammaRegressor", "PoissonRegressor"),
    *("KNeighborsRegressor", "RadiusNeighborsRegressor"),
    "MLPRegressor",  # exact for normal inputs, and these are uniform
}
REFUSED_BEFORE_AN_RBF = {"Nystroem", "PolynomialFeatures"}  # nonlinear themselves
REFUSED_STEPS = {
    *(
        "AdditiveChi2Sampler",
        "SkewedChi2Sampler",
        "RBFSampler",
        "PolynomialCountSketch",
    ),
    *("Binarizer", "KBinsDiscretizer", "OneHotEncoder", "OrdinalEncoder"),
    *("TargetEncoder", "Normalizer", "TfidfTransformer", "PowerTransformer"),
    *("QuantileTransformer", "SplineTransformer", "RandomTreesEmbedding"),
    *("Birch", "BisectingKMeans", "KMeans", "MiniBatchKMeans"),
    *("DictionaryLearning", "MiniBatchDictionaryLearning", "SparseCoder"),
    *("NMF", "MiniBatchNMF", "LatentDirichletAllocation", "BernoulliRBM"),
    *("Isomap", "LocallyLinearEmbedding"),
    *("KNeighborsTransformer", "RadiusNeighborsTransformer"),
    *("StackingClassifier", "StackingRegressor", "VotingClassifier", "VotingRegressor"),
}


def assert_refused(model):
    with pytest.raises(UnsupportedModelError, match='method="auto"'):
        predict_moments(model, POSITIVE_X[4:6], X_std=STD, dist="uniform")


def assert_exact(model):
    row = POSITIVE_X[4:6]
    result = predict_moments(model, row, X_std=STD, dist="uniform")
    assert result.method == "exact"
    if trees_in(model):
        grid = Cells(row[:1], COLUMNS, ["uniform"] * 3, STD, thresholds(model, row[:1]))
    else:
        grid = Grid(row[:1], COLUMNS, ["uniform"] * 3, std=STD)
    assert_agrees(result, grid, model)


@pytest.mark.filterwarnings("ignore", "error::sklearn_uncprop.PrecisionWarning")
@walk("regressor")
def test_every_regressor(kind):
    model = fit_somehow(build(kind))
    if kind.__name__ in REFUSED_REGRESSORS:
        assert_refused(model)
    else:
        assert_exact(model)


@pytest.mark.filterwarnings("ignore", "error::sklearn_uncprop.PrecisionWarning")
@walk("regressor")
def test_every_regressor_gets_a_number(kind):
    model, row = fit_somehow(build(kind)), POSITIVE_X[4:5]
    result = UncertaintyPropagator(model, method="auto").predict_moments(
        row, half_width=3 * STD
    )
    assert (result.method != "exact") == (kind.__name__ in REFUSED_REGRESSORS)
    points = row + 3 * STD * (2 * qmc.Sobol(3, seed=0).random(2**14) - 1)
    values = model.predict(points).reshape(len(points), -1)
    np.testing.assert_allclose(result.var.ravel(), values.var(axis=0), 0.02, 1e-20)
    gaps = np.abs(result.mean.ravel() - values.mean(axis=0))
    assert np.all(gaps <= 0.01 * values.std(axis=0) + 1e-9)


@pytest.mark.filterwarnings("ignore", "error::sklearn_uncprop.PrecisionWarning")
@pytest.mark.parametrize("last", [lm.Ridge, rbf_ridge])
@walk("transformer")
def test_every_transformer(kind, last):
    step = fit_somehow(build(kind))
    if kind.__name__ == "NeighborhoodComponentsAnalysis":  # its scale is arbitrary
        step.components_ /= np.linalg.norm(step.components_)
    regressor = last().fit(step.transform(POSITIVE_X), POSITIVE_Y)
    model = make_pipeline(step, regressor)
    refused = (
        REFUSED_STEPS if last is lm.Ridge else REFUSED_STEPS | REFUSED_BEFORE_AN_RBF
    )
    if kind.__name__ in refused:
        assert_refused(model)
    else:
        assert_exact(model)


class Clipped(lm.Ridge):
    def predict(self, X):
        return np.maximum(super().predict(X), 0)


class Warped(RBF):
    def __call__(self, X, Y=None, eval_gradient=False):
        return super().__call__(X**3, Y if Y is None else Y**3, eval_gradient)


class Squashed(pre.StandardScaler):
    def transform(self, X):
        return np.tanh(super().transform(X))


class Verbose(lm.Ridge):
    def fit(self, X, y):
        return super().fit(X, 2 * y)

    def describe(self):
        return "harmless"


LOOKALIKES = {
    "Matern": gp(Matern()),
    "RationalQuadratic": gp(RBF() + RationalQuadratic()),
    "Warped": gp(Warped()),
    "multiplies an RBF by a DotProduct": gp(RBF() * DotProduct()),
    "power 0.5": gp((RBF(1) + RBF(2)) ** 0.5),
    "PoissonRegressor": lm.PoissonRegressor(),
    "GammaRegressor": lm.GammaRegressor(),
    "TweedieRegressor has a log link": lm.TweedieRegressor(power=1.5),
    "Clipped overrides Ridge.predict": Clipped(),
    "Squashed overrides": make_pipeline(Squashed(), lm.Ridge()),
    "sigmoid": SVR(kernel="sigmoid"),
    "callable": SVR(kernel=lambda a, b: a @ b.T),
    "laplacian": KernelRidge(kernel="laplacian"),
    "degree 2.5": KernelRidge(kernel="poly", degree=2.5),
    "clip=True": make_pipeline(pre.MinMaxScaler(clip=True), lm.Ridge()),
    "function exp": TransformedTargetRegressor(
        lm.Ridge(), func=np.log, inverse_func=np.exp
    ),
    "function log1p": make_pipeline(pre.FunctionTransformer(np.log1p), lm.Ridge()),
    "PowerTransformer": TransformedTargetRegressor(transformer=pre.PowerTransformer()),
    "AdaBoostRegressor": AdaBoostRegressor(lm.Ridge(), n_estimators=3),
    "after the nonlinear step PolynomialFeatures": make_pipeline(
        pre.PolynomialFeatures(), SVR()
    ),
    "after the nonlinear step Nystroem": make_pipeline(Nystroem(n_components=5), SVR()),
    "Normalizer": make_pipeline(
        ColumnTransformer([("n", pre.Normalizer(), [0, 1])]), lm.Ridge()
    ),
}


@pytest.mark.parametrize("cause", LOOKALIKES)
def test_lookalikes_are_refused_by_name(cause):
    model = LOOKALIKES[cause].fit(POSITIVE_X, POSITIVE_Y)
    with pytest.raises(UnsupportedModelError, match=f"{cause}.*MonteCarloPropagator"):
        predict_moments(model, POSITIVE_X[:2], X_std=[0.1, 0, 0])


def test_many_uniform_inputs_rotated_before_an_rbf_are_refused():
    table = np.hstack([X, X[::-1]])
    model = make_pipeline(PCA(whiten=True), SVR()).fit(table, Y[:, 0])
    with pytest.raises(UnsupportedModelError, match=r"SVR.*more than 4 uniform.*PCA"):
        predict_moments(model, table[:2], half_width=0.1)


def test_an_imputer_that_uses_uncertain_entries_is_refused():
    model = make_pipeline(KNNImputer(), lm.Ridge()).fit(X, Y[:, 0])
    with pytest.raises(UnsupportedModelError, match="KNNImputer"):
        predict_moments(model, [[0, np.nan, 1]], X_std=0.1)


def test_a_subclass_that_only_changes_fit_is_its_parent():
    model = Verbose().fit(X, Y[:, 0])
    assert predict_moments(model, X[:1], X_std=1).var == pytest.approx(
        model.coef_ @ model.coef_
    )


@pytest.mark.parametrize("row", [X[0], X[0] + 100], ids=["near", "far"])
@pytest.mark.parametrize("model", [lm.Ridge(), rbf_ridge(), KernelRidge(kernel="poly")])
def test_a_change_in_scikit_learn_is_noticed(model, row, monkeypatch):
    model.fit(X, Y[:, 0])
    original = type(model).predict
    monkeypatch.setattr(
        type(model), "predict", lambda self, X: original(self, 1.001 * X)
    )
    with pytest.raises(UnsupportedModelError, match="fitted attributes"):
        predict_moments(model, [row], X_std=0.1)
