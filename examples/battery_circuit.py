"""Fit an equivalent circuit to each spectrum, and see how temperature moves it."""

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
    """Return Rct2 and Cdl2 of one cell at one charge, and their change per kelvin."""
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
    colder, warmer = (
        slower_arc(fit_circuit(frequencies, recorded + slope * kelvin, best))
        for kelvin in (-0.5, 0.5)
    )
    return slower_arc(best), np.subtract(warmer, colder)


def circuit_features(spectra):
    """Return a table with a row for each cell and charge, and one of the changes."""
    rows, slopes = {}, []
    for (cell, charge), group in spectra.groupby(["cell", "soc_pct"]):
        try:
            values, slope = features_of(group)
        except ValueError as error:
            raise ValueError(f"Cell {cell} at {charge:g} % charge: {error}.") from error
        rows[f"cell {cell}, {charge:g} %"] = cell, group["soh_pct"].iloc[0], *values
        slopes.append(slope)
    columns = ["cell", "health", *FEATURES]
    table = pd.DataFrame.from_dict(rows, "index", columns=columns)
    return table, pd.DataFrame(slopes, table.index, FEATURES)
