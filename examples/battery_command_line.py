"""The command line of the battery study."""

import argparse
from pathlib import Path

from battery_circuit import circuit_features
from battery_spectra import read_spectra, simulate_spectra


def options_and_features():
    """Return the options, and the two tables of ``circuit_features``."""
    parser = argparse.ArgumentParser(
        description="Battery health from impedance spectra."
    )
    parser.add_argument("table", nargs="?", help="a CSV file; else, simulated data")
    parser.add_argument("--charges", nargs="+", type=float, default=[50, 70])
    parser.add_argument("--figures", type=Path, help="a directory for the figures")
    options = parser.parse_args()
    try:
        spectra = read_spectra(options.table) if options.table else simulate_spectra()
        spectra = spectra[spectra["soc_pct"].isin(options.charges)]
        if spectra["cell"].nunique() < 8:
            raise ValueError(
                f"The study needs 8 cells with a charge in {options.charges}."
            )
        return options, *circuit_features(spectra)
    except (OSError, ValueError) as error:
        parser.exit(1, f"{options.table}: {error}\n")
