"""Intervals cover, in simulated calibrations and on real sensors."""

import numpy as np
import pytest
from report_air_sensors import days_covered
from report_coverage import DESIGNS, coverage


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.parametrize(
    ("n_experiments", "least", "most"),
    [(40, 0.85, 1), pytest.param(1500, 0.93, 0.97, marks=pytest.mark.full)],
)
def test_repeated_experiments(name, n_experiments, least, most):
    shares = coverage(name, n_experiments)
    assert np.all((least <= shares) & (shares <= most))


def test_daily_means_of_pm25(data_directory):
    assert days_covered(data_directory, "pm25", None)[:2] == (24, 42)
    assert days_covered(data_directory, "pm25", "time_lst")[0] >= 38
