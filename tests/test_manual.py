"""The manual's table of what is exact says what the code does."""

import csv
from pathlib import Path

import numpy as np
import pytest
from cases import BY_NAME, CORRELATION, STD, Case
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.neural_network import MLPRegressor

from sklearn_uncprop import UncertaintyPropagator, UnsupportedModelError

TABLE = Path(__file__).parents[1] / "doc" / "exact_models.csv"
ROWS = list(csv.DictReader(TABLE.read_text(encoding="utf-8").splitlines()))
EXAMPLES = {
    "Affine": [BY_NAME["Ridge"], BY_NAME["pca_linear"]],
    "Polynomial": [BY_NAME["svr_poly"], BY_NAME["pca_quartic"]],
    "RBF": [BY_NAME["gp"], BY_NAME["StandardScaler_rbf"], BY_NAME["nystroem"]],
    "RBF after a step that mixes features, such as PCA": [BY_NAME["PCA_rbf"]],
    "Trees": [
        Case("forest", RandomForestRegressor(5, random_state=0)),
        Case("boosting", HistGradientBoostingRegressor(max_iter=5)),
    ],
    "ReLU network": [Case("network", MLPRegressor(random_state=0))],
}
SHAPES = ["uniform", "triangular", "arcsine"]
QUESTIONS = {
    "Independent normal": ("predict_moments", {"X_std": STD}),
    "Correlated normal": (
        "predict_moments",
        {"X_cov": CORRELATION * np.outer(STD, STD)},
    ),
    "Independent, other shapes": ("predict_moments", {"X_std": STD, "dist": SHAPES}),
    "Budget": ("predict_budget", {"X_std": STD}),
}


def test_the_table_is_covered():
    assert [row["Model"] for row in ROWS] == list(EXAMPLES)
    assert list(ROWS[0]) == ["Model", *QUESTIONS]


@pytest.mark.parametrize("column", QUESTIONS)
@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["Model"])
def test_each_cell(row, column):
    method, arguments = QUESTIONS[column]
    for case in EXAMPLES[row["Model"]]:
        try:
            getattr(UncertaintyPropagator(case.estimator), method)(
                case.rows(2), **arguments
            )
        except UnsupportedModelError:
            assert row[column] == "no"
        else:
            assert row[column] in ("yes", "up to four")
