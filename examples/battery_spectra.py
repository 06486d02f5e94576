"""Read or simulate the impedance spectra of the battery study."""

import codecs
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
from battery_circuit import impedance

KEYS = ["cell", "soc_pct", "temperature_c", "frequency_hz"]
NUMBERS = [*KEYS[1:], "soh_pct", "z_real_ohm", "z_imag_ohm"]


def read_spectra(path):
    """Read a table with a line per frequency, in the format that the study states."""
    data = Path(path).read_bytes()
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Only the cells' names can hold more than ASCII, and they need only differ.
    text = data.decode("utf-16" if is_wide else "utf-8-sig", errors="backslashreplace")
    lines = re.split("\r\n|\r|\n", text)
    first = next((i for i, x in enumerate(lines) if "frequency_hz" in x.lower()), 0)
    table = pd.read_csv(
        io.StringIO("\n".join(lines[first:])),
        sep=max(",;\t", key=lines[first].count),
        dtype=str,
        header=None,  # so that a line with too many fields is an error
        skip_blank_lines=False,
        skipinitialspace=True,
        keep_default_na=False,
    )
    table = table.fillna("").apply(lambda column: column.str.strip())
    table = table[1:].set_axis(table.iloc[0].str.lower(), axis=1)
    table = table.loc[:, ~table.columns.duplicated(keep=False)]
    table.index += first + 1  # the line numbers
    if missing := [name for name in ["cell", *NUMBERS] if name not in table]:
        raise ValueError(
            f"The header must name each of these once: {', '.join(missing)}."
        )
    table = table[["cell", *NUMBERS]]
    return _checked(table[(table != "").any(axis=1)])


def _checked(table):
    numbers = table[NUMBERS].apply(pd.to_numeric, errors="coerce").astype(float)
    is_bad = ~np.isfinite(numbers)
    is_bad["frequency_hz"] |= numbers["frequency_hz"] <= 0
    is_bad["cell"] = table["cell"] == ""
    if is_bad.any(axis=None):
        line, name = is_bad.stack().idxmax()
        raise ValueError(
            f"Line {line} has {table.at[line, name]!r} for {name}. Every line needs a "
            "cell, a positive frequency, and plain numbers with a decimal point."
        )
    table = numbers.assign(cell=table["cell"].str.removesuffix(".0"))
    if (is_repeat := table.duplicated(KEYS)).any():
        raise ValueError(
            f"Line {is_repeat.idxmax()} repeats a measurement. Keep one line for each "
            f"{', '.join(KEYS)}."
        )
    if (counts := table.groupby("cell")["soh_pct"].nunique()).max() > 1:
        raise ValueError(
            f"Cell {counts.idxmax()} has several values of soh_pct. Give it one."
        )
    return table


def simulate_spectra(n_cells=24, seed=0):
    """Invent cells whose resistances rise with age, and fall with temperature."""
    rng, frequencies = np.random.default_rng(seed), np.logspace(-2, 4, 61)
    spectra = []
    for cell in range(n_cells):
        health = rng.uniform(80, 100)
        age = (100 - health) / 20
        for charge in (50, 70):
            resistance = 1e-3 * (1 + 2 * age - 0.5 * age**2) * rng.lognormal(0, 0.04)
            capacitance = 8 * (1 - 0.3 * age) * rng.lognormal(0, 0.05)
            for temperature in (15, 25, 35):
                cold = np.exp(0.05 * (25 - temperature))
                arcs = 2e-3 * cold, 0.4, resistance * cold, capacitance * cold**0.3
                z = impedance([0.023, 5e-7, *arcs, 2e-3, 0.5, 1], frequencies)
                z += 5e-6 * rng.normal(size=(len(z), 2)) @ [1, 1j]
                values = cell, charge, temperature, frequencies, health, z.real, z.imag
                spectra.append(pd.DataFrame(dict(zip(["cell", *NUMBERS], values))))
    return pd.concat(spectra, ignore_index=True)
