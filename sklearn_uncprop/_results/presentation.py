"""Round numbers as the GUM advises, and lay out tables."""

import html
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._typing import Array

_EDGE_ROWS = 4  # shown at each end of a long result
_EDGE_OUTPUTS = 2


def rounded(uncertainty: float, *values: float) -> tuple[list[str], str]:
    """Write values to the second digit of an uncertainty (JCGM 100:2008, 7.2.6).

    Returns the numbers, and the power of ten that they share, such as "e-09" or "".
    """
    if not 0 < uncertainty < math.inf:
        return [f"{value:.12g}" for value in values], ""
    place = int(f"{uncertainty:.1e}".partition("e")[2]) - 1
    largest = max(uncertainty, *map(abs, values))
    power = 0 if largest >= 1e-4 and place < 4 else math.floor(math.log10(largest))
    digits = power - place
    # Adding 0.0 turns a rounded −0.0 into 0.0.
    scaled = [round(value / 10.0**power, digits) + 0.0 for value in values]
    texts = [f"{x:.{max(digits, 0)}f}" for x in scaled]
    return texts, f"e{power:+03d}" if power else ""


def plus_minus(value: float, uncertainty: float) -> str:
    (centre, spread), power = rounded(uncertainty, value, uncertainty)
    return f"({centre} ± {spread}){power}" if power else f"{centre} ± {spread}"


def row_label(index: Any, row: int) -> str:
    if getattr(index, "nlevels", 1) > 1:
        return ", ".join(map(str, index[row]))
    return str(row if index is None else index[row])


def listing(
    title: str,
    shape: tuple[int, ...],
    index: Any,
    labels: Any,
    cell: Callable[[Any], str],
) -> str:
    """List a result by row. ``cell`` writes the entry at an index of that shape."""
    table = _listed_rows(shape, index, cell)
    if labels is not None:
        table.insert(0, _listed_outputs(shape, labels))
    return f"{_counted(title, shape[0])}\n{text_table(table)}"


def html_listing(
    title: str,
    shape: tuple[int, ...],
    index: Any,
    labels: Any,
    cell: Callable[[Any], str],
) -> str:
    """Lay out what :func:`listing` does, for a notebook."""
    table = [_listed_outputs(shape, labels), *_listed_rows(shape, index, cell)]
    return html_table(_counted(title, shape[0]), table)


def _counted(title: str, n_rows: int) -> str:
    return f"{title}, {n_rows} row{'s' * (n_rows != 1)}"


def _listed_outputs(shape: tuple[int, ...], labels: Any) -> list[str]:
    if len(shape) == 1:
        return ["", ""]
    outputs = _ends(shape[1], _EDGE_OUTPUTS)
    return ["", *("..." if k is None else row_label(labels, k) for k in outputs)]


def _listed_rows(
    shape: tuple[int, ...], index: Any, cell: Callable[[Any], str]
) -> list[list[str]]:
    outputs = _ends(shape[1], _EDGE_OUTPUTS) if len(shape) > 1 else []
    table = []
    for row in _ends(shape[0], _EDGE_ROWS):
        if row is None:
            table.append(["..."])
        elif outputs:
            cells = ["..." if k is None else cell((row, k)) for k in outputs]
            table.append([row_label(index, row), *cells])
        else:
            table.append([row_label(index, row), cell(row)])
    return table


def _ends(count: int, each: int) -> list[int | None]:
    if count <= 2 * each + 2:
        return list(range(count))
    return [*range(each), None, *range(count - each, count)]


def text_table(rows: Sequence[Sequence[str]]) -> str:
    """Align the first column to the left, and the others to the right."""
    width = max(map(len, rows))
    cells = [[printable(x) for x in row] + [""] * (width - len(row)) for row in rows]
    sizes = [max(map(len, column)) for column in zip(*cells)]
    return "\n".join(
        "  ".join([first.ljust(sizes[0]), *map(str.rjust, rest, sizes[1:])]).rstrip()
        for first, *rest in cells
    )


def printable(text: str) -> str:
    """Write line breaks and other control characters as their escapes."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def html_table(caption: str, rows: Sequence[Sequence[str]]) -> str:
    def line(row: Sequence[str], tag: str) -> str:
        cells = "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
        return f"<tr>{cells}</tr>"

    body = "".join(line(row, "td") for row in rows[1:])
    # The classes keep MathJax from reading a $ in a name as mathematics.
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        f"<caption>{html.escape(caption)}</caption>"
        f"<thead>{line(rows[0], 'th')}</thead><tbody>{body}</tbody></table>"
    )


def data_frame(columns: dict[str, Array | None], index: Any, labels: Any) -> Any:
    """Make a column per array, or per array and output if there are several."""
    import pandas as pd

    present = {name: array for name, array in columns.items() if array is not None}
    if all(array.size == len(array) for array in present.values()):
        return pd.DataFrame({n: np.ravel(a) for n, a in present.items()}, index=index)
    parts = {
        name: pd.DataFrame(
            array,
            index,
            None if labels is None else [""] if array.ndim == 1 else labels,
        )
        for name, array in present.items()
    }
    return pd.concat(parts, axis=1, names=[None, "output"])
