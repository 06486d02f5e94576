"""Real tables with their own uncertainties, against sampling through predict."""

import numpy as np
import pandas as pd
import pytest
from report_balloon import balloon_ascent, jointly_sampled
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

from sklearn_uncprop import UncertaintyPropagator, predict_moments

DRAWS = 20_000


def supernovae(directory):
    table = pd.read_csv(directory / "supernovae_union3.csv")
    names = ["mB", "x1", "c"]
    cov = np.empty((len(table), 3, 3))
    for i, j in zip(*np.triu_indices(3)):
        cov[:, i, j] = cov[:, j, i] = table[f"cov_{names[i]}_{names[j]}"]
    return table[names].to_numpy(), np.log10(table["z_cmb"].to_numpy()), cov


def galaxies(directory):
    table = pd.read_csv(directory / "galaxies_sdss_mgs.csv")
    errors = table[[f"{band}_err" for band in "ugriz"]].to_numpy()
    cov = errors[:, :, None] ** 2 * np.eye(5)
    return table[list("ugriz")].to_numpy(), 10 * table["redshift"].to_numpy(), cov


def batteries(directory):
    """Impedances at 25 °C, all moved together by a temperature error 1 K wide."""
    table = pd.read_csv(directory / "battery_eis_rashid2023.csv")
    decades = np.log10(table["frequency_hz"])
    wanted = np.isclose(decades, decades.round(), atol=0.01) & decades.round().between(
        -1, 3
    )
    spectra = table[wanted & table["soc_pct"].isin([50, 70, 95])].pivot_table(
        ["z_real_ohm", "z_imag_ohm"],
        ["temperature_c", "cell", "soc_pct", "soh_pct"],
        "frequency_hz",
    )
    slope = ((spectra.loc[35] - spectra.loc[15]) / 20).to_numpy()
    cov = slope[:, :, None] * slope[:, None, :] / 12
    health = spectra.loc[25].index.get_level_values("soh_pct").to_numpy()
    return spectra.loc[25].to_numpy(), (health - 90) / 10, cov


def assert_agrees_with_sampling(result, model, X, cov, rows, draws=DRAWS):
    rng = np.random.default_rng(0)
    for row in rows:
        values = model.predict(
            rng.multivariate_normal(X[row], cov[row], draws, method="eigh")
        )
        squares = (values - values.mean()) ** 2
        assert abs(result.mean[row] - values.mean()) <= 4.5 * values.std() / draws**0.5
        assert abs(result.var[row] - squares.mean()) <= 4.5 * squares.std() / draws**0.5


@pytest.mark.slow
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


@pytest.mark.slow
def test_layer_means_of_a_balloon_ascent(data_directory):
    model, X, effects, layers = balloon_ascent(data_directory)
    result = UncertaintyPropagator(model).predict_aggregate(
        X, effects=effects, by=layers
    )
    assert result.method == "exact"
    low = layers < 2
    sampled = jointly_sampled(model, X, effects, layers, low, 1500)
    np.testing.assert_allclose(result.std[:2], sampled.std(axis=0), 4 / 3000**0.5)
    assert np.all(
        abs(result.mean[:2] - sampled.mean(axis=0)) < 4 * result.std[:2] / 1500**0.5
    )
