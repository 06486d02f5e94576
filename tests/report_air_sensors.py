"""How many daily means of three low-cost air sensors have intervals that cover.

Each unit is calibrated by least squares on 1 to 15 August, and tested on the later days
that have 18 hours or more. Give the directory of the real tables.
"""

import sys
import warnings
from pathlib import Path

import pandas as pd
from sklearn.linear_model import LinearRegression

from sklearn_uncprop import UncertaintyPropagator, ValidatedRegressor


def days_covered(directory, pollutant, along):
    """Return how many are covered, of how many, and their mean half-width."""
    path = directory / "air_sensors_epa_triplicate.csv"
    table = pd.read_csv(path, parse_dates=["time_lst"], index_col="time_lst")
    results = []
    for unit in 1, 2, 3:
        features = [f"{name}_{unit}" for name in (pollutant, "temp", "rh")]
        reference = f"ref_{pollutant}"
        hours = table[[*features, reference]].dropna()
        train = hours[:"2019-08-15"]
        test = hours["2019-08-16":]
        test = test[test.groupby(test.index.date)[reference].transform("size") >= 18]

        calibration = ValidatedRegressor(LinearRegression(), along=along)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Neighbouring rows")
            calibration.fit(train[features], train[reference])
        hourly = UncertaintyPropagator(calibration).propagate(
            test, X_std=0, model_uncertainty=True
        )
        lower, upper = hourly.aggregate(by=pd.Grouper(freq="D")).interval()
        truth = test[reference].groupby(test.index.date).mean()
        is_covered = truth.between(lower, upper)
        results.append(pd.DataFrame({"covered": is_covered, "width": upper - lower}))
    days = pd.concat(results)
    return days["covered"].sum(), len(days), days["width"].mean() / 2


if __name__ == "__main__":
    for pollutant in "pm25", "o3":
        for along in None, "time_lst":
            covered, days, half_width = days_covered(
                Path(sys.argv[1]), pollutant, along
            )
            print(
                f"{pollutant}, along={along}: {covered} of {days}, ± {half_width:.1f}"
            )
