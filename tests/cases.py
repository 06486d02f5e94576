"""The table of supported models that every property is tested on.

Supporting one more estimator takes a reader and a row here.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from sklearn import cross_decomposition as pls
from sklearn import decomposition, ensemble, feature_selection, random_projection
from sklearn import linear_model as lm
from sklearn import preprocessing as pre
from sklearn.cluster import FeatureAgglomeration
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.frozen import FrozenEstimator
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, DotProduct, Matern
from sklearn.gaussian_process.kernels import ConstantKernel as Constant
from sklearn.gaussian_process.kernels import WhiteKernel as White
from sklearn.impute import KNNImputer, SimpleImputer
from sklearn.kernel_approximation import Nystroem
from sklearn.kernel_ridge import KernelRidge
from sklearn.model_selection import (
    GridSearchCV,
    HalvingGridSearchCV,
    RandomizedSearchCV,
)
from sklearn.multioutput import MultiOutputRegressor, RegressorChain
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.pipeline import make_pipeline as pipe
from sklearn.svm import SVR, LinearSVR, NuSVR

from sklearn_uncprop import RBFExpansion, UncertaintyPropagator

_rng = np.random.default_rng(0)
X = _rng.normal(size=(70, 3)) @ [[1, 0.3, 0], [0, 1, 0.2], [0, 0, 0.8]] + [0, 0.5, -1]
Y = np.column_stack(
    [np.sin(X[:, 0]) + X[:, 1] * X[:, 2] + X[:, 1], np.cos(X[:, 1]) + X[:, 0] - X[:, 2]]
) + _rng.normal(0, 0.05, (70, 2))
FRAME = pd.DataFrame(X, columns=["a", "b", "c"]).assign(
    site=_rng.choice(["north", "south", "east"], 70), age=_rng.uniform(1, 9, 70)
)
#: The uncertain columns of both tables, and their standard deviations.
COLUMNS = [0, 1, 2]
STD = np.array([0.12, 0.2, 0.07])
CORRELATION = np.array([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]])

#: name: (distribution of each column, correlations or None)
INPUTS = {
    "normal": (["normal"] * 3, None),
    "correlated": (["normal"] * 3, CORRELATION),
    "rank_one": (["normal"] * 3, np.outer([1, -1, 1], [1, -1, 1])),
    "uniform": (["uniform"] * 3, None),
    "triangular": (["triangular"] * 3, None),
    "arcsine": (["arcsine"] * 3, None),
    "skewed": ([stats.gamma(6), "uniform", stats.beta(2, 5)], None),
    "correlated_beside_uniform": (
        ["normal", "uniform", "normal"],
        np.array([[1, 0, 0.7], [0, 1, 0], [0.7, 0, 1]]),
    ),
}


@dataclass
class Case:
    name: str
    make: object  # an estimator, or a function that returns a fitted one
    outputs: int = 1
    is_frame: bool = False
    is_sparse: bool = False
    has_model_variance: bool = False

    @property
    def X(self):
        return FRAME if self.is_frame else X

    def rows(self, count):
        return self.X[3 : 3 + count]

    @cached_property
    def estimator(self):
        y = Y if self.outputs == 2 else Y[:, 0]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if not hasattr(self.make, "fit"):
                return self.make(self.X, y)
            return self.make.fit(sparse.csr_array(X) if self.is_sparse else self.X, y)

    def arguments(self, inputs):
        """Return the keywords for the propagator, and those for the quadrature."""
        dist, correlation = INPUTS[inputs]
        exact = self.X.shape[1] - 3
        ours = {"dist": dist + ["normal"] * exact}
        if correlation is None:
            return ours | {"X_std": np.pad(STD, (0, exact))}, {"dist": dist, "std": STD}
        cov = correlation * np.outer(STD, STD)
        return ours | {"X_cov": np.pad(cov, (0, exact))}, {"dist": dist, "cov": cov}


def gp(kernel, **options):
    return GaussianProcessRegressor(kernel, alpha=0.01, optimizer=None, **options)


def rvm(package, name, **options):
    def fit(X, y):
        model = getattr(pytest.importorskip(package), name)(**options)
        model.fit(X, y)
        return model

    return fit


def rbf_ridge(gamma=0.3):
    return KernelRidge(kernel="rbf", gamma=gamma, alpha=0.1)


def _bayesian(name, make, **options):
    return Case(name, make, has_model_variance=True, **options)


def _named(*estimators, **options):
    return [Case(type(each).__name__, each, **options) for each in estimators]


AFFINE = [
    *_named(lm.LinearRegression(), lm.Ridge(), lm.RidgeCV(), lm.Lasso(0.01)),
    *_named(lm.LassoCV(), lm.ElasticNet(0.01), lm.ElasticNetCV(), lm.Lars()),
    *_named(lm.LarsCV(), lm.LassoLars(0.01), lm.LassoLarsCV(), lm.LassoLarsIC()),
    *_named(lm.OrthogonalMatchingPursuit(), lm.OrthogonalMatchingPursuitCV()),
    *_named(lm.HuberRegressor(), lm.QuantileRegressor(alpha=0), lm.TweedieRegressor()),
    *_named(lm.TheilSenRegressor(max_subpopulation=200, random_state=0)),
    *_named(lm.SGDRegressor(random_state=0), lm.RANSACRegressor(random_state=0)),
    *_named(LinearSVR(intercept_scaling=3, random_state=0), DummyRegressor()),
    *_named(lm.BayesianRidge(), lm.ARDRegression(), has_model_variance=True),
    *_named(lm.MultiTaskLasso(0.01), lm.MultiTaskLassoCV(), outputs=2),
    *_named(lm.MultiTaskElasticNet(0.01), lm.MultiTaskElasticNetCV(), outputs=2),
    *_named(pls.PLSRegression(), pls.PLSCanonical(), pls.CCA(), outputs=2),
    Case("ridge_two_outputs", lm.Ridge(fit_intercept=False), outputs=2),
    Case("sparse_weights", lambda X, y: lm.SGDRegressor().fit(X, y).sparsify()),
    Case(
        "float32_weights", lambda X, y: lm.Ridge().fit(X.astype("f4"), y.astype("f4"))
    ),
    Case(
        "identity_network",
        MLPRegressor(hidden_layer_sizes=(5, 4), activation="identity", random_state=0),
        outputs=2,
    ),
    Case("svr_linear", SVR(kernel="linear")),
    Case("svr_linear_sparse", SVR(kernel="linear"), is_sparse=True),
    Case("kernel_ridge_linear", KernelRidge(), outputs=2),
    Case("kernel_ridge_linear_sparse", KernelRidge(), is_sparse=True),
]

ANISOTROPIC = [1.2, 2.0, 1.5]
KERNELS = [
    *_named(SVR(C=10), NuSVR(gamma="auto")),
    Case("svr_sparse", SVR(), is_sparse=True),
    Case("kernel_ridge_rbf", KernelRidge(kernel="rbf"), outputs=2),
    Case("kernel_ridge_sparse", rbf_ridge(), is_sparse=True),
    Case("kernel_ridge_gp_kernel", KernelRidge(kernel=2 * RBF(ANISOTROPIC) + White())),
    Case(
        "expansion",
        lambda X, y: RBFExpansion(X, y, length_scale=ANISOTROPIC, intercept=4),
    ),
    Case("svr_poly", SVR(kernel="poly", coef0=0.5)),
    Case("kernel_ridge_poly", KernelRidge(kernel="polynomial", degree=4), outputs=2),
    Case("kernel_ridge_poly_one", KernelRidge(kernel="poly", degree=1, gamma=0.4)),
    _bayesian("gp_default", GaussianProcessRegressor(alpha=0.01)),
    _bayesian("gp", gp(3 * RBF(ANISOTROPIC) + White(0.1), normalize_y=True)),
    _bayesian("gp_two_outputs", gp(RBF([1.4]), normalize_y=True), outputs=2),
    _bayesian("gp_matern_infinity", gp(Matern(1.5, nu=np.inf))),
    _bayesian("gp_sum", gp(RBF(1.1) + 2 * RBF(3.0) + Constant(2))),
    _bayesian("gp_anisotropic_sum", gp(RBF(ANISOTROPIC) + RBF([3, 1.1, 2])), outputs=2),
    _bayesian(
        "gp_product", gp((RBF(2) + White(0.1)) * (RBF([2, 3, 4]) + Constant(0.3)))
    ),
    _bayesian("gp_power", gp((2 * RBF(ANISOTROPIC) + White(0.1)) ** 1.5)),
    _bayesian("gp_power_of_sum", gp((RBF(2) + 0.5 * RBF(4) + Constant(1)) ** 2)),
    _bayesian("gp_dot_product", gp(0.5 * DotProduct(2) + White(0.1))),
    _bayesian("gp_rbf_plus_dot", gp(RBF(ANISOTROPIC) + 0.3 * DotProduct()), outputs=2),
    _bayesian(
        "gp_rbf_plus_quadratic", gp(RBF(1.5) + 0.1 * (DotProduct() + White()) ** 2)
    ),
    _bayesian("fastrvm", rvm("fastrvm", "RVR", gamma=0.3)),
    _bayesian("fastrvm_intercept", rvm("fastrvm", "RVR", fit_intercept=True)),
    _bayesian("fastrvm_poly", rvm("fastrvm", "RVR", kernel="poly", coef0=1.0)),
    _bayesian("sklearn_rvm", rvm("sklearn_rvm", "EMRVR", gamma=0.3)),
    _bayesian("sklearn_rvm_no_bias", rvm("sklearn_rvm", "EMRVR", bias_used=False)),
    _bayesian("sklearn_rvm_linear", rvm("sklearn_rvm", "EMRVR", kernel="linear")),
]

_PER_FEATURE = [
    pre.StandardScaler(),
    pre.MinMaxScaler((-1, 2)),
    pre.MaxAbsScaler(),
    pre.RobustScaler(),
    pre.FunctionTransformer(),
    SimpleImputer(add_indicator=True),
    KNNImputer(),
    feature_selection.SelectKBest(feature_selection.f_regression, k=2),
    feature_selection.VarianceThreshold(0.75),
    feature_selection.SelectFromModel(lm.Ridge()),
]
_MIXING = [
    decomposition.PCA(2, whiten=True),
    decomposition.IncrementalPCA(2),
    decomposition.TruncatedSVD(2, random_state=0),
    decomposition.FastICA(random_state=0),
    decomposition.FactorAnalysis(2),
    decomposition.SparsePCA(2, alpha=0.1, random_state=0),
    decomposition.KernelPCA(2),
    random_projection.GaussianRandomProjection(4, random_state=0),
    FeatureAgglomeration(2),
]


def _columns(last, **options):
    steps = make_column_transformer(
        (pre.OneHotEncoder(), ["site"]),
        (pre.StandardScaler(), ["c", "a"]),
        (pre.SplineTransformer(3), ["age"]),
        remainder="passthrough",
        **options,
    )
    return pipe(steps, last)


def _weighted_columns():
    model = _columns(rbf_ridge())
    model[0].transformer_weights = {"standardscaler": 0.5, "remainder": 0.7}
    return model


PIPELINES = [
    *[Case(f"{type(s).__name__}_rbf", pipe(s, rbf_ridge())) for s in _PER_FEATURE],
    *[Case(f"{type(s).__name__}_rbf", pipe(s, rbf_ridge())) for s in _MIXING],
    Case("pca_linear", pipe(decomposition.PCA(2), lm.Ridge())),
    Case("rotation_isotropic", pipe(decomposition.PCA(), SVR())),
    Case("scaler_flags", pipe(pre.StandardScaler(with_mean=False), SVR())),
    Case(
        "nested",
        Pipeline(
            [
                ("skip", "passthrough"),
                ("inner", pipe(pre.RobustScaler(), None, pre.MinMaxScaler((0, 3)))),
                ("last", pipe(pre.StandardScaler(), SVR())),
            ]
        ),
    ),
    Case(
        "union",
        pipe(
            FeatureUnion(
                [
                    ("raw", "passthrough"),
                    ("no", "drop"),
                    ("scaled", pre.MaxAbsScaler()),
                ],
                transformer_weights={"scaled": 2.0},
            ),
            rbf_ridge(),
        ),
    ),
    Case(
        "union_of_nonlinear",
        pipe(
            FeatureUnion(
                [
                    ("bumps", Nystroem(gamma=0.3, n_components=12, random_state=0)),
                    ("powers", pre.PolynomialFeatures(2)),
                ]
            ),
            pre.StandardScaler(),
            lm.Ridge(),
        ),
    ),
    Case("text_linear", _columns(lm.Ridge()), is_frame=True),
    Case("text_sparse", _columns(SVR(), sparse_threshold=1), is_frame=True),
    Case("text_weighted", _weighted_columns(), is_frame=True),
    _bayesian("text_gp", _columns(gp(RBF(2.0))), is_frame=True),
    Case(
        "text_polynomial",
        _columns(pipe(pre.PolynomialFeatures(2), lm.Ridge())),
        is_frame=True,
    ),
    Case(
        "set_output",
        pipe(
            make_column_transformer(
                (pre.OneHotEncoder(sparse_output=False), ["site"]),
                (SimpleImputer(), slice("a", "c")),
            ),
            pre.StandardScaler(),
            SVR(),
        ).set_output(transform="pandas"),
        is_frame=True,
    ),
    Case(
        "quadratic", pipe(pre.PolynomialFeatures(2), lm.LinearRegression()), outputs=2
    ),
    Case(
        "cubic_scaled",
        pipe(pre.PolynomialFeatures(3), pre.StandardScaler(), lm.Ridge()),
    ),
    Case(
        "interactions",
        pipe(pre.PolynomialFeatures((2, 5), interaction_only=True), lm.Ridge()),
    ),
    Case(
        "pca_quartic",
        pipe(decomposition.PCA(2), pre.PolynomialFeatures(4), SVR(kernel="linear")),
    ),
    _bayesian(
        "quadratic_bayesian", pipe(pre.PolynomialFeatures(2), lm.ARDRegression())
    ),
    Case(
        "nystroem",
        pipe(Nystroem(n_components=20, random_state=0), lm.Ridge()),
        outputs=2,
    ),
    _bayesian(
        "nystroem_bayesian",
        pipe(
            Nystroem(kernel_params={"gamma": 0.2}, n_components=15, random_state=0),
            lm.BayesianRidge(),
        ),
    ),
]

_GRID = {"C": [1, 10]}
WRAPPERS = [
    *_named(GridSearchCV(SVR(), _GRID), RandomizedSearchCV(SVR(), _GRID, n_iter=2)),
    *_named(HalvingGridSearchCV(SVR(), _GRID, random_state=0)),
    *_named(feature_selection.RFE(lm.Ridge(), n_features_to_select=2)),
    *_named(feature_selection.RFECV(SVR(kernel="linear"))),
    *_named(
        MultiOutputRegressor(SVR()), RegressorChain(lm.Ridge(), order=[1, 0]), outputs=2
    ),
    _bayesian("frozen", lambda X, y: FrozenEstimator(gp(RBF(1.5)).fit(X, y))),
    Case("ransac_rbf", lm.RANSACRegressor(rbf_ridge(), min_samples=40, random_state=0)),
    Case("propagator_last", pipe(pre.StandardScaler(), UncertaintyPropagator(SVR()))),
    Case(
        "scaled_target",
        TransformedTargetRegressor(SVR(), transformer=pre.StandardScaler()),
    ),
    Case(
        "rotated_target",
        TransformedTargetRegressor(
            rbf_ridge(), transformer=pipe(pre.MinMaxScaler(), decomposition.PCA())
        ),
        outputs=2,
    ),
    Case(
        "voting",
        ensemble.VotingRegressor(
            [
                ("svr", pipe(pre.StandardScaler(), SVR())),
                ("no", "drop"),
                ("gp", gp(RBF(ANISOTROPIC))),
                ("line", lm.Ridge()),
                ("cubic", KernelRidge(kernel="poly")),
            ],
            weights=[1, 5, 2, 3, 1.5],
        ),
    ),
    Case(
        "bagging_same_kernel", ensemble.BaggingRegressor(rbf_ridge(), 4, random_state=0)
    ),
    Case(
        "bagging_features",
        ensemble.BaggingRegressor(SVR(), 3, bootstrap_features=True, random_state=0),
    ),
    Case(
        "stacking",
        ensemble.StackingRegressor(
            [("svr", SVR()), ("ridge", rbf_ridge(0.1))], lm.Ridge(), passthrough=True
        ),
    ),
    Case(
        "stacking_nonlinear_last",
        ensemble.StackingRegressor([("a", lm.Ridge()), ("b", lm.Lasso(0.1))], SVR()),
    ),
]

CASES = [*AFFINE, *KERNELS, *PIPELINES, *WRAPPERS]
BY_NAME = {case.name: case for case in CASES}
assert len(BY_NAME) == len(CASES), "two cases have the same name"


def over(cases):
    return pytest.mark.parametrize("case", cases, ids=lambda case: case.name)
