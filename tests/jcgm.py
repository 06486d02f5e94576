"""The worked examples of JCGM 101:2008 and JCGM 102:2011, as fitted models."""

import json

import numpy as np
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

COMPARISON_LOSS = [f"jcgm101_9.4_x{x}_r{r}" for x in (0, 0.01, 0.05) for r in (0, 0.9)]


class Example:
    def __init__(self, directory, name):
        text = (directory / "jcgm_worked_examples.json").read_text(encoding="utf-8")
        entry = next(e for e in json.loads(text)["examples"] if e["id"] == name)
        self.checks = {check["quantity"]: check for check in entry["checks"]}
        inputs = entry["inputs"].values()
        std = np.array(
            [x["sd"] if "sd" in x else x["half_width"] / 3**0.5 for x in inputs]
        )
        r = entry.get("correlation", 0)
        self.arguments = {
            "X_mean": [[x["mean"] for x in inputs]],
            "X_cov": np.outer(std, std) * (r + (1 - r) * np.eye(len(std))),
            "dist": [x["distribution"] for x in inputs],
        }

    def check(self, quantity, value, exact=True):
        """Compare with the printed figure, and if ``exact`` with its full digits."""
        check = self.checks[quantity]
        assert abs(value - check["published"]) <= check["tolerance"]
        if exact:
            assert abs(value - check["recomputed"]) <= 1e-9 * max(1, abs(value))


def fitted(function, n_features, degree=1, scale=1.0):
    """Return a model that reproduces a polynomial ``function`` of the columns."""
    X = np.random.default_rng(0).normal(0, scale, (50, n_features))
    return make_pipeline(PolynomialFeatures(degree), LinearRegression()).fit(
        X, function(*X.T)
    )
