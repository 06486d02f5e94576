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
    ("old", "new"),
    [
        ("-", "\N{MINUS SIGN}"),
        ("95.05,25,50,100,0.026", "95.05%,25 °C,50 %,100Hz,2.6E-2 \N{OHM SIGN}"),
        ("ohm\n", "ohm\n-,%,[°C],-,Hz,Ohm,Ω\n"),
        ("soh_pct,temperature_c", "SoH (%),Temperature [°C]"),
        ("frequency_hz,z_real_ohm", "Frequency / Hz,Z-real (Ω)"),
        ("cell", "Frequency (Hz),100 to 1000\ncell"),
    ],
)
def test_reads_units_and_headings_as_people_type_them(tmp_path, old, new):
    assert old in TABLE
    table = read(tmp_path, TABLE.replace(old, new))
    assert table.to_numpy().tolist() == [
        [50, 25, 1000, 95.05, 0.025, 0.003, "2"],
        [50, 25, 100, 95.05, 0.026, -0.001, "2"],
    ]


@pytest.mark.parametrize("line", [",".join(['"{}"'] * 7), "{};" * 7, "{}\t" * 7])
@pytest.mark.parametrize("marks", ["", ",.", ".,", " ,", "\xa0,", "'."], ids=repr)
def test_reads_the_numbers_of_each_locale(tmp_path, marks, line):
    rng = np.random.default_rng(0)
    frequencies = [1250, 1.25, *(10 ** rng.uniform(-2, 7, 30)).round(3)]
    z = rng.normal(0, 2, (32, 2)).round(3)
    locale = str.maketrans(",.", marks) if marks else {ord(","): "", ord("."): ","}
    lines = [TABLE.partition("\n")[0].replace(",", line.replace('"', "")[2])]
    for row in np.column_stack([np.tile([2, 95.05, -5, 50], (32, 1)), frequencies, z]):
        lines.append(line.format(*(f"{x:,.12g}".translate(locale) for x in row)))
    table = read(tmp_path, "\n".join(lines), "cp1252")
    np.testing.assert_allclose(table["frequency_hz"], frequencies, rtol=1e-14)
    np.testing.assert_allclose(table[["z_real_ohm", "z_imag_ohm"]], z, rtol=1e-14)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2;95,05;25;50;1.250;0,025;0,003", "Line 4 has '1.250' for frequency_hz"),
        ("2;95;25;50;1,250;25e-3;3e-3", "Line 4 has '1,250' for frequency_hz"),
        ("2;95;25;50;1;250;25e-3;3e-3", "Expected 7 fields in line 4"),
    ],
)
def test_does_not_guess_what_a_mark_means(tmp_path, row, message):
    header = TABLE.partition("\n")[0].replace(",", ";")
    with pytest.raises(ValueError, match=message):
        read(tmp_path, f"Spectra\n\n{header}\n{row}\n")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.026", "n/a", "Line 3 has 'n/a' for z_real_ohm"),
        ("0.026", "0,026", "Expected 7 fields in line 3"),
        (",100,", ",1000,", "Line 3 repeats"),
        (",100,", ",0,", "Line 3 has '0' for frequency_hz"),
        ("2.0,95.05", "2,90", "Cell 2 has several values of soh_pct"),
        ("0.026", '"0,026"', "Line 3 has '0,026' for z_real_ohm"),
        (",1000,", ',"1,000",', "Line 2 has '1,000' for frequency_hz"),
        (",1000,", ',"10,00.5",', "Line 2 has '10,00.5' for frequency_hz"),
        (",100,", ",100 kHz,", "Line 3 has '100 kHz' for frequency_hz"),
        ("0.026", "26 mΩ", "Line 3 has '26 mΩ' for z_real_ohm"),
        ("0.026", "26%", "Line 3 has '26%' for z_real_ohm"),
        ("ohm\n", "ohm\n,%,°C,%,Hz,mΩ,mΩ\n", "Line 2 has"),
        ("z_imag_ohm", "-Z imag (Ω)", "each of these once: z_imag_ohm"),
        ("z_imag_ohm", "Z imag (mΩ)", "each of these once: z_imag_ohm"),
        ("0.003", '"0.003', "close every quote"),
        (TABLE.partition("\n")[2], "", "no measurements"),
        (TABLE, "", "The file is empty"),
        (TABLE, "PK\3\4\0", "Save the sheet as CSV"),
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
    values, slope = features_of(pd.concat(spectra))
    np.testing.assert_allclose(values, [3, 6], rtol=1e-6)
    np.testing.assert_allclose(slope, [-0.1, 0], atol=1e-3)
