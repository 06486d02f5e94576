"""
A sensor, from its calibration to daily means
=============================================

A low-cost dust sensor stands beside a reference monitor for a month, and then measures
alone. Was the daily mean above 12 µg/m³? All data here are **simulated**, so the truth
is known, and the intervals can be checked.
"""

# %%
# The data
# --------
# The sensor reads high in damp air. It also errs in ways that nobody has measured, and
# those last for hours. In the field its hygrometer drifts as well.
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.signal import lfilter

rng = np.random.default_rng(0)


def wandering(n_hours, length):
    """Return a series of variance 1, whose correlation decays over so many hours."""
    rho = np.exp(-1 / length)
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=n_hours))


def simulated(start, n_days, hygrometer_drift):
    n = 24 * n_days
    dust = 11 * np.exp(0.25 * wandering(n, 30))
    rh = 60 + 12 * np.sin(np.arange(n) * np.pi / 12) + 5 * wandering(n, 48)
    raw = 1.3 * dust + 0.15 * rh + 0.9 * wandering(n, 6)
    return pd.DataFrame(
        {
            "time": pd.date_range(start, periods=n, freq="h"),
            "raw": rng.normal(raw, 0.4),
            "rh": rh + hygrometer_drift * wandering(n, 72),
            "dust": dust,
        }
    )


beside = simulated("2024-03-01", 30, hygrometer_drift=0)
beside["reference"] = rng.normal(beside["dust"], 0.3)
field = simulated("2024-04-01", 365, hygrometer_drift=3)

# %%
# The calibration
# ---------------
# What the noise of the sensor and of the reference does not explain is the model's own
# scatter. ``along`` lets the fit find out how long that lasts.
from sklearn.linear_model import LinearRegression

from sklearn_uncprop import Decay, Effect, UncertaintyPropagator, ValidatedRegressor

noise = Effect("noise", std={"raw": 0.4})
calibration = ValidatedRegressor(LinearRegression(), along="time")
calibration.fit(
    beside[["time", "raw", "rh"]], beside["reference"], effects=[noise], y_std=0.3
)
hours = calibration.correlation_length_ / pd.Timedelta("1h")
print(f"The scatter is {calibration.scatter_:.2f} µg/m³, and lasts {hours:.1f} hours.")

# %%
# Daily means
# -----------
drift = Effect("hygrometer", std={"rh": 3}, shared=Decay("time", "3 days"))
model = UncertaintyPropagator(calibration, method="auto")


def daily_means(table):
    hourly = model.propagate(table, effects=[noise, drift], model_uncertainty=True)
    return hourly.aggregate(by=pd.Grouper(key="time", freq="D"))


fortnight = daily_means(field[: 14 * 24])
ax = fortnight.plot(limits=(None, 12))
_ = ax.set_ylabel("daily mean (µg/m³)")

# %%
# The chance of exceeding the limit
# ---------------------------------
print(fortnight.probability(lower=12))

# %%
# Where a day's uncertainty comes from
# ------------------------------------
# The noise has averaged down. The scatter and the drift have not, as they last.
from sklearn_uncprop import BudgetDisplay

budget = daily_means(field[:24]).budget(by="effect")
print(budget)
_ = BudgetDisplay(budget).plot()

# %%
# Do the intervals cover?
# -----------------------
# A daily mean is close to normal, so a year's intervals can come from the moments.
truth = field.groupby(pd.Grouper(key="time", freq="D"))["dust"].mean()
lower, upper = daily_means(field).interval(0.95, assume="normal")
print(f"The whole uncertainty covers {truth.between(lower, upper).mean():.0%} of days.")

of_noise = model.propagate(field, effects=[noise])
lower, upper = of_noise.aggregate(by=pd.Grouper(key="time", freq="D")).interval(0.95)
print(f"The noise alone covers {truth.between(lower, upper).mean():.0%}.")
plt.show()
