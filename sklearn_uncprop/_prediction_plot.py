"""Draw a prediction: one row's distribution, or the intervals of all rows."""

import datetime
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ._drawing import AS_TEXT, new_axes, shortened
from ._results import Interval, Moments
from ._results.presentation import printable
from ._typing import Array

#: The lower and upper limits of a specification, each shaped like ``Interval.lower``.
DrawnLimits: TypeAlias = tuple[Array | None, Array | None] | None
#: The legend's artists, each with its text.
Legend: TypeAlias = list[tuple[Any, str]]

_SIZE = 6.8, 3.8  # inches
_MAX_OUTPUTS = 10  # matplotlib has that many colours
_FEW_VALUES = 50  # a distribution with no more values than this is all atoms
_ATOM = 0.02  # beside a continuous part, the least probability of an atom
_ROUNDING = 256 * np.finfo(float).eps  # a relative spread that is none
_MAX_TICKS = 24
_MANY_ROWS = 2000  # more are stored as an image in a PDF or SVG
_LIMIT_STYLE: dict[str, Any] = {"linestyle": "--", "linewidth": 1.2, "zorder": 3}


def plot_density(
    draws: Array, interval: Interval, row: int, limits: DrawnLimits, ax: Any
) -> Any:
    """Draw one row's distribution, with its interval as a bar below it.

    ``draws`` is (n,) or (n, k). ``interval`` and ``limits`` are those of all rows.
    """
    if ax is None:
        ax = new_axes(*_SIZE)
    lower = _by_output(interval.lower)[row]
    upper = _by_output(interval.upper)[row]
    histograms = [
        _Histogram.of(values, low, high)
        for values, low, high in zip(_by_output(draws).T, lower, upper)
    ]
    # An atom has no density, so beside one the bins show probabilities too.
    has_atoms = any(len(histogram.atoms) for histogram in histograms)
    # Each output's stems are thinner than the last's, as they may share a place.
    stem_widths = 1.5 * np.arange(len(histograms), 0, -1)
    top = max(
        histogram.draw(ax, f"C{output}", stem_widths[output], as_density=not has_atoms)
        for output, histogram in enumerate(histograms)
    )
    step = 0.05 * top
    bars = []
    for output, ends in enumerate(zip(lower, upper)):
        depth = -step * (output + 1)
        bars += ax.plot(ends, [depth, depth], "|-", color=f"C{output}", lw=2, mew=2)
    limit_lines = [
        ax.axvline(values[0], color=colour, **_LIMIT_STYLE)
        for limit in _given(limits)
        for values, colour in _coloured(limit[[row]])
    ]

    ax.axhline(0, color="black", linewidth=0.8, zorder=0)
    ax.set_ylim(-step * (len(bars) + 1), 1.05 * top)
    ax.set_yticks([tick for tick in ax.get_yticks() if 0 <= tick <= 1.05 * top])
    ax.locator_params(axis="x", nbins=6)
    ax.set_xlabel("Prediction")
    if not has_atoms:
        ax.set_ylabel("Probability density")
    elif any(histogram.in_bins.any() for histogram in histograms):
        ax.set_ylabel("Probability of a value or a bin")
    else:
        ax.set_ylabel("Probability")
    title = f"Row {_name(interval._index, row)}\n{_title(interval)}"
    if len(bars) == 1:
        title += ": " + interval._cell(row if interval.lower.ndim == 1 else (row, 0))
    _finish(ax, title, _legend_of_outputs(bars, interval), bool(limit_lines))
    return ax


def plot_intervals(
    moments: Moments, interval: Interval, limits: DrawnLimits, ax: Any
) -> Any:
    """Draw each row's mean as a point, and its interval as a bar."""
    if ax is None:
        ax = new_axes(*_SIZE)
    mean = _by_output(moments.mean)
    lower = _by_output(interval.lower)
    upper = _by_output(interval.upper)
    n_rows, n_outputs = mean.shape
    places = _place_rows(ax, interval._index, n_rows)
    gaps = np.diff(np.unique(places))
    spacing = np.median(gaps) if len(gaps) else 1.0
    line_width = np.clip(250 / mean.size, 0.5, 2)  # points
    point_size = np.clip(400 / mean.size, 1, 5)
    is_image = mean.size > _MANY_ROWS

    points = []
    for output in range(n_outputs):
        # A row's outputs stand side by side, in half the space between rows.
        x = places + 0.5 * spacing * (output - (n_outputs - 1) / 2) / n_outputs
        colour = f"C{output}"
        ends = lower[:, output], upper[:, output]
        ax.vlines(x, *ends, color=_pale(colour), lw=line_width, rasterized=is_image)
        style = {"markersize": point_size, "markeredgewidth": 0, "rasterized": is_image}
        points += ax.plot(x, mean[:, output], "o", color=colour, **style)
    limit_lines = [
        _draw_limit_of_rows(ax, places, spacing, values, colour)
        for limit in _given(limits)
        for values, colour in _coloured(limit)
    ]

    margin = max(0.6 * spacing, 0.01 * np.ptp(places))
    ax.set_xlim(places.min() - margin, places.max() + margin)
    ax.set_ylabel("Prediction")
    title = f"Mean and {_title(interval)}"
    _finish(ax, title, _legend_of_outputs(points, interval), bool(limit_lines))
    return ax


@dataclass(frozen=True)
class _Histogram:
    """One output's draws, as single values that recur and bins for the rest."""

    atoms: Array  # (a,)
    at_atoms: Array  # (a,), probabilities
    edges: Array  # (b + 1,)
    in_bins: Array  # (b,), probabilities

    @classmethod
    def of(cls, draws: Array, lower: float, upper: float) -> "_Histogram":
        draws = draws.astype(float)
        if _is_constant(draws):
            draws = np.full_like(draws, np.median(draws))
        values, counts = np.unique(draws, return_counts=True)
        is_atom = (counts > 1) & (counts >= _ATOM * len(draws))
        is_discrete = len(values) <= min(_FEW_VALUES, len(draws) / 2)
        rest = np.repeat(values[~is_atom], counts[~is_atom])
        if is_discrete or _is_constant(rest):
            return cls(values, counts / len(draws), np.empty(0), np.empty(0))
        edges = _edges(rest, lower, upper)
        in_bins = np.histogram(rest, edges)[0] / len(draws)
        return cls(values[is_atom], counts[is_atom] / len(draws), edges, in_bins)

    def draw(self, ax: Any, colour: str, width: float, as_density: bool) -> float:
        """Draw stems and bins, and return the greatest height."""
        heights = self.in_bins / np.diff(self.edges) if as_density else self.in_bins
        if len(heights):
            ax.stairs(heights, self.edges, color=colour, fill=True, alpha=0.25)
            ax.stairs(heights, self.edges, color=colour)
        if len(self.atoms):
            ax.vlines(self.atoms, 0, self.at_atoms, color=colour, linewidth=width)
            ax.plot(self.atoms, self.at_atoms, "o", color=colour, markersize=width + 3)
        return max(heights.max(initial=0), self.at_atoms.max(initial=0))


def _is_constant(values: Array) -> bool:
    return not len(values) or np.ptp(values) <= _ROUNDING * np.abs(values).max()


def _edges(draws: Array, lower: float, upper: float) -> Array:
    """Return bins that span the interval and the bulk, but not a heavy tail."""
    low, high = np.quantile(draws, [0.025, 0.975])
    reach = 0.6 * (high - low) or np.inf
    start = max(draws.min(), min(low - reach, lower))
    stop = min(draws.max(), max(high + reach, upper))
    n_bins = int(np.clip(2 * len(draws) ** (1 / 3), 5, 80))  # Rice's rule
    return np.unique(np.linspace(start, stop, n_bins + 1))


def _place_rows(ax: Any, index: Any, n_rows: int) -> Array:
    """Label the horizontal axis, and return each row's place on it, (N,).

    Times and increasing numbers stand at their values, and other labels in a row.
    """
    from matplotlib import dates, ticker

    labels = np.arange(n_rows) if index is None else index
    values = np.asarray(labels) if np.ndim(labels[0]) == 0 else np.empty(0, object)
    are_times = _are_times(values)
    name = getattr(index, "name", None) or ("Time" if are_times else "Row")
    ax.set_xlabel(shortened(str(name)), **AS_TEXT)
    if are_times:
        zone = getattr(values[0], "tzinfo", None)
        locator = dates.AutoDateLocator(tz=zone, minticks=3, maxticks=9)
        ax.xaxis_date(zone)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))
        return dates.date2num(values)
    if n_rows > _MAX_TICKS and _are_increasing(values):
        is_whole = values.dtype.kind != "f"
        ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=is_whole))
        return values.astype(float)

    ticks = range(0, n_rows, -(-n_rows // _MAX_TICKS))
    texts = [_name(index, row, 24) for row in ticks]
    is_crowded = len(texts) * (max(map(len, texts)) + 1) > 72  # characters
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(ticks, texts, **AS_TEXT, **(slant if is_crowded else {}))
    return np.arange(n_rows, dtype=float)


def _are_times(values: Array) -> bool:
    """Tell whether the labels are times that make an axis: distinct, none missing."""
    if len(values) < 2:
        return False
    is_time = values.dtype.kind == "M" or all(
        isinstance(value, datetime.date) for value in values
    )
    # NaT is not equal to itself.
    return is_time and (values == values).all() and len(set(values)) == len(values)


def _are_increasing(values: Array) -> bool:
    if values.dtype.kind not in "iuf":
        return False
    return bool(np.isfinite(values).all() and (values[1:] > values[:-1]).all())


def _draw_limit_of_rows(
    ax: Any, places: Array, spacing: float, values: Array, colour: str
) -> Any:
    if (values == values[0]).all():
        return ax.axhline(values[0], color=colour, **_LIMIT_STYLE)
    order = np.argsort(places)
    # Each row's value holds from halfway to one neighbour to halfway to the other.
    x = places[order]
    edges = np.r_[x[0] - spacing / 2, (x[1:] + x[:-1]) / 2, x[-1] + spacing / 2]
    y = np.where(np.isfinite(values), values, np.nan)[order]
    return ax.plot(edges.repeat(2)[1:-1], y.repeat(2), color=colour, **_LIMIT_STYLE)[0]


def _pale(colour: str) -> Array:
    """Mix with white. Transparent bars would add up, and hide the means among them."""
    from matplotlib.colors import to_rgb

    return (np.array(to_rgb(colour)) + 1) / 2


def _by_output(values: Array) -> Array:
    """Return the outputs that are drawn, (N, k)."""
    return values.reshape(len(values), -1)[:, :_MAX_OUTPUTS]


def _given(limits: DrawnLimits) -> list[Array]:
    return [_by_output(limit) for limit in limits or () if limit is not None]


def _coloured(limit: Array) -> list[tuple[Array, str]]:
    """Split a limit, (N, k), into lines: one in black, if the outputs share it."""
    if (limit == limit[:, :1]).all():
        lines = [(limit[:, 0], "black")]
    else:
        lines = [(values, f"C{output}") for output, values in enumerate(limit.T)]
    return [(values, colour) for values, colour in lines if np.isfinite(values).any()]


def _name(labels: Any, position: int, length: int = 40) -> str:
    label = position if labels is None else labels[position]
    text = ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)
    return shortened(printable(text), length)


def _legend_of_outputs(artists: list[Any], interval: Interval) -> Legend:
    if len(artists) == 1:
        return []
    prefix = "output " if interval._outputs is None else ""
    return [
        (artist, prefix + _name(interval._outputs, output, 20))
        for output, artist in enumerate(artists)
    ]


def _title(interval: Interval) -> str:
    title = f"{100 * interval.coverage:.10g} % interval"
    if interval.model_uncertainty:
        title += ", with model uncertainty"
    n_outputs = interval.lower[0].size
    if n_outputs > _MAX_OUTPUTS:
        title += f" (the first {_MAX_OUTPUTS} of {n_outputs} outputs)"
    return title


def _finish(ax: Any, title: str, legend: Legend, has_limits: bool) -> None:
    from matplotlib.lines import Line2D

    ax.set_title(title, fontsize="medium", **AS_TEXT)
    ax.spines[["top", "right"]].set_visible(False)
    if has_limits:
        legend = [*legend, (Line2D([], [], color="black", **_LIMIT_STYLE), "limit")]
    if not legend:
        return
    artists, names = zip(*legend)
    # The names are set afterwards, as matplotlib hides those that start with "_".
    box = ax.legend(
        artists,
        ["name"] * len(names),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
    )
    for handle in box.legend_handles:
        handle.set_markersize(6)  # however small the points of many rows are
    for text, name in zip(box.get_texts(), names):
        text.set(text=name, **AS_TEXT)
