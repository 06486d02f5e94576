"""Real tables with their own uncertainties, and a check by sampling through predict."""

import numpy as np
import pandas as pd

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
