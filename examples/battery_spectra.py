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
COLUMNS = ["cell", *NUMBERS]
# The end of a column's name, and the ways to write that unit.
UNITS = {"pct": "%|pct", "c": "(?:[°º]|deg)? ?c|℃", "hz": "hz", "ohm": "ohms?|Ω"}
# 1,250 and 1.250 do not show whether their mark is for decimals or for thousands.
UNCLEAR = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def read_spectra(path):
    """Read a table with a line per frequency, in the format that the study states."""
    text = _fields(_lines(path))
    table = _numbers(text[NUMBERS])
    table["cell"] = text["cell"].str.replace(r"[.,]0$", "", regex=True)
    is_bad = ~np.isfinite(table[NUMBERS])
    is_bad["frequency_hz"] |= table["frequency_hz"] <= 0
    is_bad["cell"] = table["cell"] == ""
    if is_bad.any(axis=None):
        line, name = is_bad.stack().idxmax()
        raise ValueError(
            f"Line {line} has {text.at[line, name]!r} for {name}. Every line needs a "
            "cell, a positive frequency, and numbers in the header's units. Write them "
            "all like -1250.5 or all like -1250,5, with no mark for thousands."
        )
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


def _lines(path):
    data = Path(path).read_bytes()
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeDecodeError:
        # Windows code pages agree on °, and the cells' names need only differ.
        text = data.decode("latin-1")
    if "\0" in text or not text.strip():
        raise ValueError("The file is empty, or is not text. Save the sheet as CSV.")
    return re.split("\r\n|\r|\n", text)


def _name(heading):
    """Turn "Z real (Ω)" into z_real_ohm. The sign of "-Z imag" stays."""
    name = re.sub(r"[\s_/()\[\]]+|\b-\b", "_", heading.lower()).strip("_")
    for unit, spellings in UNITS.items():
        name = re.sub(f"(?i)_(?:{spellings})$", f"_{unit}", name)
    return name


def _unit(name):
    return UNITS[name.rpartition("_")[2]]


def _fields(lines):
    """Return the text of the study's columns, indexed by line number."""
    words = ["cell", "soc", "soh", "temperature", "frequency", "real", "imag"]
    first = np.argmax([sum(word in x for word in words) for x in map(str.lower, lines)])
    separator = max(",;\t", key=lines[first].count)
    if separator != ",":  # a comma too many may have split a number, so it stays
        lines[first + 1 :] = [x.rstrip(separator) for x in lines[first + 1 :]]
    try:
        table = pd.read_csv(
            io.StringIO("\n" * first + "\n".join(lines[first:])),
            skiprows=first,  # so that errors count lines from the top of the file
            sep=separator,
            dtype=str,
            header=None,  # so that a line with too many fields is an error
            skip_blank_lines=False,
            skipinitialspace=True,
            keep_default_na=False,
        )
    except pd.errors.ParserError as error:
        raise ValueError(
            f"{str(error).strip()}. Put a field that contains {separator!r} in quotes, "
            "and close every quote."
        ) from error
    table = table.fillna("").apply(lambda column: column.str.strip())
    table.index += first + 1
    header = [_name(heading) for heading in table.iloc[0]]
    if missing := [name for name in COLUMNS if header.count(name) != 1]:
        raise ValueError(
            f"The header must name each of these once: {', '.join(missing)}."
        )
    table = table[1:].set_axis(header, axis=1)[COLUMNS]
    table = table[(table != "").any(axis=1)]
    if len(table) and _repeats_the_units(table.iloc[0]):
        table = table[1:]
    if table.empty:
        raise ValueError("The table has no measurements below its header.")
    return table


def _repeats_the_units(row):
    units = {name: row[name].strip("()[]") for name in NUMBERS if row[name].strip("-")}
    return bool(units) and all(
        re.fullmatch(_unit(name), unit, re.IGNORECASE) for name, unit in units.items()
    )


def _numbers(text):
    """Read with the decimal mark that most numbers show; what disagrees is NaN."""
    text = text.map(lambda x: x.replace("\N{MINUS SIGN}", "-"))
    for name in text:
        unit = re.compile(rf"\s*(?:{_unit(name)})$", re.IGNORECASE)
        text[name] = [unit.sub("", x) for x in text[name]]
    clear = "".join(x for x in text.to_numpy().flat if not UNCLEAR.fullmatch(x))
    decimal, thousands = ",." if clear.count(",") > clear.count(".") else ".,"
    grouped = re.compile(
        rf"[-+]?[1-9]\d{{0,2}}([{thousands}'’\s]\d{{3}})+([{decimal}]\d*)?"
    )

    def read(column):
        # 1,250 is 1250 only in a column that also has the likes of 1,250.5.
        shows_thousands = any(thousands in x and decimal in x for x in column)
        marks = re.compile(rf"[{thousands * shows_thousands}'’\s]")
        plain = [marks.sub("", x) if grouped.fullmatch(x) else x for x in column]
        plain = ["" if thousands in x else x.replace(decimal, ".") for x in plain]
        return pd.to_numeric(plain, errors="coerce").astype(float)

    return text.apply(read)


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
                spectra.append(pd.DataFrame(dict(zip(COLUMNS, values))))
    return pd.concat(spectra, ignore_index=True)
