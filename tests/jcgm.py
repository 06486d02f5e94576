"""The worked examples of JCGM 101:2008 and JCGM 102:2011, as fitted models.

The published figures are second-hand: they are those quoted by the repositories
unilker/uncertainty and sandialabs/suncal. The exact ones follow from the inputs.
"""

from typing import NamedTuple

import numpy as np
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

NORMAL, RECTANGULAR = "normal", "rectangular"


class Figure(NamedTuple):
    published: float
    tolerance: float  # ours, for the rounding and the sampling noise in the publication
    exact: float | None = None


class Example:
    def __init__(self, mean, std, dist, figures, r=0):
        self.figures = figures
        self.arguments = {
            "X_mean": [mean],
            "X_cov": np.outer(std, std) * (r + (1 - r) * np.eye(len(std))),
            "dist": dist,
        }

    def check(self, quantity, value, exact=True):
        """Compare with the printed figure, and if ``exact`` with its full digits."""
        figure = self.figures[quantity]
        assert abs(value - figure.published) <= figure.tolerance
        if exact:
            assert abs(value - figure.exact) <= 1e-9 * max(1, abs(value))


def additive(std, dist, u, half_width):
    """Y = X1 + X2 + X3 + X4."""
    figures = {"u": Figure(*u), "95 % half-width about 0": Figure(*half_width)}
    return Example([0] * 4, std, [dist] * 4, figures)


def comparison_loss(x, r, first_order, mean, u, low, high):
    """Y = X1² + X2², in units of 1e-6, where X1 and X2 have correlation r."""
    # The moments of a quadratic form in normal variables, with 1e6 * 0.005² = 25.
    slope_term = 1e6 * 2 * x * 0.005
    exact_u = np.sqrt(slope_term**2 + 4 * 25**2 * (1 + r**2))
    for_mean, for_u, for_ends = (2, 1.5, 15) if x == 0.05 else (0.5, 0.5, 2)
    figures = {
        "first-order u": Figure(first_order, 0.5, slope_term),
        "mean": Figure(mean, for_mean, 1e6 * x**2 + 2 * 25),
        "u": Figure(u, for_u, exact_u),
        "shortest 95 % low": Figure(low, for_ends),
        "shortest 95 % high": Figure(high, for_ends),
    }
    return Example([x, 0], [0.005] * 2, [NORMAL] * 2, figures, r)


def bivariate(std, dist, u, r):
    """Y1 = X1 + X3 and Y2 = X2 + X3; std and dist are those of X3."""
    figures = {
        "u(Y1) = u(Y2)": Figure(u, 0.0005, np.sqrt(1 + std**2)),
        "r(Y1,Y2)": Figure(r, 0.05, std**2 / (1 + std**2)),
    }
    return Example([0] * 3, [1, 1, std], [NORMAL, NORMAL, dist], figures)


# JCGM 101:2008, 9.2, Tables 2 to 4.
ADDITIVE = {
    "9.2.2": additive([1] * 4, NORMAL, (2.00, 0.005, 2), (3.92, 0.005, 3.9199279691)),
    "9.2.3": additive([1] * 4, RECTANGULAR, (2.00, 0.005, 2), (3.88, 0.005)),
    "9.2.4": additive([1, 1, 1, 10], RECTANGULAR, (10.1, 0.05, 103**0.5), (17.0, 0.05)),
}

# JCGM 101:2008, 9.3, Table 6. Two masses in mg, then three densities in kg/m³.
MASS_CALIBRATION = Example(
    mean=[100_000, 1.234, 1.2, 8000, 8000],
    std=[0.05, 0.02, 0.1 / 3**0.5, 1000 / 3**0.5, 50 / 3**0.5],
    dist=[NORMAL] * 2 + [RECTANGULAR] * 3,
    figures={
        "mean": Figure(1.2341, 0.0003),
        "u": Figure(0.0754, 0.0003),
        "shortest 95 % low": Figure(1.0834, 0.005),
        "shortest 95 % high": Figure(1.3825, 0.005),
    },
)

# JCGM 101:2008, 9.4, Table 8 (r = 0) and Table 9 (r = 0.9).
COMPARISON_LOSS = {
    f"9.4 x={x} r={r}": comparison_loss(x, r, *published)
    for x, r, *published in [
        # x, r, first-order u, mean, u, and the ends of the shortest 95 % interval
        (0, 0, 0, 50, 50, 0, 150),
        (0.01, 0, 100, 150, 112, 0, 367),
        (0.05, 0, 500, 2551, 502, 1590, 3543),
        (0, 0.9, 0, 50, 67, 0, 185),
        (0.01, 0.9, 100, 150, 121, 13, 398),
        (0.05, 0.9, 500, 2551, 504, 1628, 3555),
    ]
}

# JCGM 102:2011, 9.2, Tables 3 to 5.
BIVARIATE = {
    "9.2.2": bivariate(1, NORMAL, u=1.414, r=0.5),
    "9.2.3": bivariate(1, RECTANGULAR, u=1.414, r=0.5),
    "9.2.4": bivariate(3, RECTANGULAR, u=3.162, r=0.9),
}


def fitted(function, n_features, degree=1, scale=1.0):
    """Return a model that reproduces a polynomial ``function`` of the columns."""
    X = np.random.default_rng(0).normal(0, scale, (50, n_features))
    return make_pipeline(PolynomialFeatures(degree), LinearRegression()).fit(
        X, function(*X.T)
    )
