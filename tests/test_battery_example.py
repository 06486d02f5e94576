"""The parts of the battery study that live outside the package."""

import numpy as np
import pandas as pd
import pytest
from battery_circuit import features_of, impedance
from battery_spectra import read_spectra

TABLE = """\
cell,soh_pct,temperature_c,soc_pct,frequency_hz,z_real_ohm,z_imag_ohm
2,95.05,25,50,1000,0.025,0.003
2.0,95.05,25,50,100,0.026,-0.001
"""


def read(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "spectra.csv"
    path.write_bytes(text.encode(encoding))
    return read_spectra(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("separator", [",", " ; ", "\t"])
def test_reads_what_spreadsheets_save(tmp_path, separator, encoding):
    text = "Spectra at 25 °C\n\n" + TABLE.upper().replace(",", separator) + "\n"
    table = read(tmp_path, text.replace("\n", "\r\n"), encoding)
    assert table["z_imag_ohm"].tolist() == [0.003, -0.001]
    assert table["cell"].tolist() == ["2", "2"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.026", "n/a", "Line 3 has 'n/a' for z_real_ohm"),
        ("0.026", "0,026", "Expected 7 fields in line 3"),
        (",100,", ",1000,", "Line 3 repeats"),
        (",100,", ",0,", "Line 3 has '0' for frequency_hz"),
        ("2.0,95.05", "2,90", "Cell 2 has several values of soh_pct"),
        ("soc_pct", "soh_pct", "each of these once: soc_pct, soh_pct"),
    ],
)
def test_names_what_is_wrong_with_a_table(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, TABLE.replace(old, new))


def test_recovers_a_known_circuit_and_its_temperature_error():
    frequencies, spectra = np.logspace(-2, 4, 61), []
    for temperature in (24, 25, 26):  # Rct2 falls by 0.1 mΩ per kelvin
        resistance = 3e-3 - 1e-4 * (temperature - 25)
        z = impedance([0.02, 4e-7, 2e-3, 0.3, resistance, 6, 2e-3, 0.5, 1], frequencies)
        columns = {"frequency_hz": frequencies, "z_real_ohm": z.real}
        spectra.append(
            pd.DataFrame(columns).assign(z_imag_ohm=z.imag, temperature_c=temperature)
        )
    values, cov = features_of(pd.concat(spectra))
    np.testing.assert_allclose(values, [3, 6], rtol=1e-6)
    np.testing.assert_allclose(cov, np.diag([0.1**2 / 12, 0]), atol=1e-6)
