"""The drawings of a prediction, from results that are written out here."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, pyplot
from scipy import stats

from sklearn_uncprop import Interval, Moments
from sklearn_uncprop._prediction_plot import plot_density, plot_intervals

NORMAL = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)


def interval(lower, upper, **fields):
    lower = np.asarray(lower, dtype=float)
    upper = np.asarray(upper, dtype=float)
    return Interval(lower=lower, upper=upper, coverage=0.95, method="exact", **fields)


def density(draws, lower, upper, limits=None):
    ax = plot_density(draws, interval([lower], [upper]), 0, limits, None)
    ax.figure.canvas.draw()
    return ax


def rows(mean, limits=None, ax=None, **fields):
    mean = np.asarray(mean, dtype=float)
    moments = Moments(mean=mean, var=np.ones_like(mean), cov=None, method="exact")
    ax = plot_intervals(moments, interval(mean - 1, mean + 2, **fields), limits, ax)
    ax.figure.canvas.draw()  # fails if a $ is read as mathematics
    return ax


def dashed(ax):
    return [line for line in ax.lines if line.get_linestyle() == "--"]


def stems(ax):
    return {x: height for _, (x, height) in ax.collections[0].get_segments()}


def test_the_density_its_interval_and_a_limit():
    ax = density(NORMAL, -1.96, 1.96, (None, np.array([1.5])))
    heights, edges, _ = ax.patches[0].get_data()
    expected = np.diff(stats.norm.cdf(edges)) / np.diff(edges)
    np.testing.assert_allclose(heights, expected, atol=1e-3)
    assert list(ax.lines[0].get_xdata()) == [-1.96, 1.96]
    assert [line.get_xdata()[0] for line in dashed(ax)] == [1.5]
    assert ax.get_title() == "Row 0\n95 % interval: [-2.0, 2.0]"


def test_few_values_are_drawn_as_their_probabilities():
    ax = density(np.repeat([1.0, 4.0], [300, 700]), 1, 4)
    assert stems(ax) == {1: 0.3, 4: 0.7}
    assert ax.get_ylabel() == "Probability"


def test_an_atom_beside_a_continuous_part():
    ax = density(np.maximum(NORMAL, 0), 0, 1.96)
    assert stems(ax) == {0: 0.5}
    assert ax.patches[0].get_data().values.sum() == pytest.approx(0.5, abs=1e-3)


def test_a_row_without_uncertainty():
    assert stems(density(np.full(100, 2.5), 2.5, 2.5)) == {2.5: 1}


def test_a_heavy_tail_does_not_squeeze_the_bulk():
    draws = stats.t(2).ppf(stats.norm.cdf(NORMAL))
    left, right = density(draws, -4.3, 4.3).get_xlim()
    assert -15 < left < -4.3
    assert 4.3 < right < 15


def test_each_row_has_its_mean_and_its_interval():
    _, given = pyplot.subplots()
    ax = rows([5, 7], ax=given, _index=pd.Index([r"$\frac{$", "b"], name="$_"))
    assert ax is given
    assert list(ax.lines[0].get_ydata()) == [5, 7]
    ends = [segment[:, 1].tolist() for segment in ax.collections[0].get_segments()]
    assert ends == [[4, 7], [6, 9]]
    assert [label.get_text() for label in ax.get_xticklabels()] == [r"$\frac{$", "b"]


def test_times_stand_at_their_values():
    times = pd.to_datetime(["2024-03-01", "2024-03-02", "2024-03-09"])
    ax = rows([1, 2, 3], _index=times.tz_localize("Europe/Oslo"))
    start = dates.date2num(np.datetime64("2024-02-29T23:00"))
    np.testing.assert_allclose(ax.lines[0].get_xdata() - start, [0, 1, 8], atol=1e-9)


def test_limits_that_differ_by_row():
    (line,) = dashed(rows([1, 2], (np.full(2, -np.inf), np.array([3.0, 5.0]))))
    assert line.get_xydata().tolist() == [[-0.5, 3], [0.5, 3], [0.5, 5], [1.5, 5]]


def test_outputs_are_named_in_the_legend():
    ax = rows([[1, 2], [3, 4]], _outputs=["_no", "$yes"])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["_no", "$yes"]
    assert [list(line.get_ydata()) for line in ax.lines] == [[1, 3], [2, 4]]


def test_the_title_says_when_outputs_are_left_out():
    assert "the first 10 of 12 outputs" in rows(np.ones((2, 12))).get_title()
