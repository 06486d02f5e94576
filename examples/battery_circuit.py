"""Fit an equivalent circuit to each spectrum, and carry a temperature error through."""

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

FEATURES = ["Rct2", "Cdl2"]  # in mΩ and F
REFERENCE = 25  # °C
#: The two arcs overlap, so a free exponent would leave their resistances undetermined.
ARC_EXPONENT = 0.8
START = [0.023, 5e-7, 2e-3, 0.4, 2e-3, 8, 2e-3, 0.5, 1]


def impedance(parameters, frequencies):
    """Add a resistor, an inductor, two ZARC elements and a diffusion tail."""
    r0, inductance, r1, c1, r2, c2, diffusion, tail_exponent, lead_exponent = parameters
    s = 2j * np.pi * frequencies
    arcs = sum(r / (1 + (s * r * c) ** ARC_EXPONENT) for r, c in [(r1, c1), (r2, c2)])
    return r0 + inductance * s**lead_exponent + arcs + diffusion / s**tail_exponent


def fit_circuit(frequencies, z, start=START):
    def residuals(logarithms):
        relative = (impedance(np.exp(logarithms), frequencies) - z) / np.abs(z)
        return np.r_[relative.real, relative.imag]

    tight = {"ftol": 1e-13, "xtol": 1e-13, "gtol": 1e-13}
    fit = least_squares(residuals, np.log(start), method="lm", **tight)
    if not fit.success or np.sqrt(np.mean(fit.fun**2)) > 0.05:
        raise ValueError("the circuit does not fit; check the units and z_imag's sign")
    return np.exp(fit.x)


def slower_arc(parameters):
    resistance, capacitance = max(parameters[2:4], parameters[4:6], key=np.prod)
    return 1e3 * resistance, capacitance


def features_of(spectra):
    """Return Rct2 and Cdl2 of one cell at one charge, and their covariance.

    The temperature is uniform within ±0.5 K. Five Gauss nodes over that range take
    the place of the paper's 1,000 random temperatures.
    """
    z = spectra.assign(z=spectra["z_real_ohm"] + 1j * spectra["z_imag_ohm"])
    z = z.pivot(index="temperature_c", columns="frequency_hz", values="z").dropna(
        axis=1
    )
    if REFERENCE not in z.index or len(z) < 2 or z.shape[1] < len(START):
        raise ValueError(
            f"it needs spectra at {REFERENCE} °C and another temperature, with at "
            f"least {len(START)} frequencies in common"
        )
    frequencies, recorded = z.columns.to_numpy(), z.loc[REFERENCE].to_numpy()
    slope = np.polyfit(z.index, z.to_numpy(), 1)[0]  # dZ/dT

    best = fit_circuit(frequencies, recorded)
    nodes, weights = np.polynomial.legendre.leggauss(5)
    shifted = [fit_circuit(frequencies, recorded + slope * t / 2, best) for t in nodes]
    arcs = [slower_arc(parameters) for parameters in shifted]
    return slower_arc(best), np.cov(arcs, rowvar=False, aweights=weights, ddof=0)


def circuit_features(spectra):
    """Return a table with a row for each cell and charge, and (N, 2, 2) covariances."""
    rows, covariances = {}, []
    for (cell, charge), group in spectra.groupby(["cell", "soc_pct"]):
        try:
            values, cov = features_of(group)
        except ValueError as error:
            raise ValueError(f"Cell {cell} at {charge:g} % charge: {error}.") from error
        rows[f"cell {cell}, {charge:g} %"] = cell, group["soh_pct"].iloc[0], *values
        covariances.append(cov)
    columns = ["cell", "health", *FEATURES]
    return pd.DataFrame.from_dict(rows, "index", columns=columns), np.array(covariances)
