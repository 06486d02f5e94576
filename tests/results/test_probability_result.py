"""How a Probability prints and converts."""

import numpy as np
import pandas as pd
import pytest

from sklearn_uncprop import Probability


def probability(value, error=0.0, **fields):
    value = np.array(value, dtype=float, ndmin=1)
    errors = np.full(value.shape, error)
    method = "monte carlo" if error else "exact"
    return Probability(value=value, error=errors, method=method, **fields)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0, 0, "0"),
        (1, 0, "1"),
        (0.5, 0, "0.500"),
        (7.6198e-24, 0, "7.62e-24"),
        (0.99865, 0, "0.9987"),
        (1 - 2.87e-7, 0, "1 - 2.9e-07"),
        (0.31234, 0.0012, "0.3123 ± 0.0012"),
        (0, 3e-6, "(0.0 ± 3.0)e-06"),
        (1, 3e-6, "1.0000000 ± 0.0000030"),
    ],
)
def test_rounding_keeps_small_risks(value, error, text):
    assert repr(probability(value, error)).splitlines()[1] == f"0  {text}"


@pytest.mark.parametrize(
    ("limits", "event"),
    [
        ({"upper": np.array([35, 35])}, "y ≤ 35"),
        ({"lower": np.array([-0.5, -0.5])}, "y > -0.5"),
        ({"lower": np.array([1, 1]), "upper": np.array([2, 3])}, "1 < y ≤ upper"),
    ],
)
def test_the_title_states_the_event(limits, event):
    title = repr(probability([0.1, 0.2], **limits)).splitlines()[0]
    assert title == f"Probability of {event} (exact), 2 rows"


def test_it_converts_to_an_array():
    result = probability([0.1, 0.2])
    assert np.asarray(result).tolist() == [0.1, 0.2]
    assert np.asarray(result, dtype=np.float32).dtype == np.float32
    np.array(result)[0] = 1
    assert result.value[0] == 0.1


def test_labels_reach_the_frame_and_stay_text_in_html():
    index = pd.Index(["<b>"])
    result = probability([[0.1, 0.9]], 0.01, _index=index, _outputs=["no", "yes"])
    frame = result.to_frame()
    assert frame.loc["<b>", ("value", "yes")] == 0.9
    assert frame.loc["<b>", ("error", "no")] == 0.01
    assert "&lt;b&gt;" in result._repr_html_()
    assert "<b>" not in result._repr_html_()
