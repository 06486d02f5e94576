"""Real tables with their own uncertainties, against sampling through predict."""

import numpy as np
import pytest
from real_tables import assert_agrees_with_sampling, batteries, galaxies, supernovae
from report_balloon import balloon_ascent, jointly_sampled
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

from sklearn_uncprop import UncertaintyPropagator, predict_moments


@pytest.mark.parametrize(
    "regressor",
    [
        Ridge(),
        SVR(C=3),
        KernelRidge(kernel="rbf", alpha=0.01),
        GaussianProcessRegressor(
            ConstantKernel() * RBF() + WhiteKernel(), normalize_y=True
        ),
    ],
    ids=lambda each: type(each).__name__,
)
@pytest.mark.parametrize("load", [supernovae, galaxies, batteries])
def test_agrees_with_sampling(load, regressor, data_directory):
    X, y, cov = load(data_directory)
    training = slice(None, None, max(1, len(X) // 250))
    model = make_pipeline(StandardScaler(), regressor).fit(X[training], y[training])
    result = predict_moments(model, X, cov)
    assert np.all(result.var > 0)
    widest = np.trace(cov, axis1=1, axis2=2).argsort()[-2]
    assert_agrees_with_sampling(result, model, X, cov, [1, len(X) // 2, widest])


def test_the_battery_covariances_have_rank_one(data_directory):
    _, _, cov = batteries(data_directory)
    assert cov.shape[1] == 10
    assert set(np.linalg.matrix_rank(cov)) == {1}


def test_layer_means_of_a_balloon_ascent(data_directory):
    model, table, effects, layers = balloon_ascent(data_directory)
    assert table.shape[1] == 20  # all that the file has
    result = UncertaintyPropagator(model).predict_aggregate(
        table, effects=effects, by=layers
    )
    assert result.method == "exact"
    low = layers < 2
    sampled = jointly_sampled(model, table, effects, layers, low, 1500)
    np.testing.assert_allclose(result.std[:2], sampled.std(axis=0), 4 / 3000**0.5)
    assert np.all(
        abs(result.mean[:2] - sampled.mean(axis=0)) < 4 * result.std[:2] / 1500**0.5
    )
