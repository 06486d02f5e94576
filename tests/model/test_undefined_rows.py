"""A row for which a sampled model has no prediction is named."""

import numpy as np
import pytest
from opaque import Formula
from propagators import AUTO, BOTH
from questions import EVERY_QUESTION
from sklearn.neighbors import KNeighborsRegressor

X = np.array([[1, 2], [2, 1], [1, np.nan], [0, 0]])
MODELS = pytest.mark.parametrize(
    "model",
    [Formula(np.hypot), KNeighborsRegressor(1).fit([[0, 0], [1, 1]], [0, 1])],
    ids=["returns NaN", "raises"],
)


@BOTH
@MODELS
@pytest.mark.parametrize("std", [0.1, [0.1, 0]], ids=["uncertain", "exact"])
def test_a_blank_entry(propagator, model, std):
    with pytest.raises(ValueError, match=r"[Rr]ow 2\b"):
        propagator(model).predict_moments(X, X_std=std)


@BOTH
@MODELS
@EVERY_QUESTION
def test_every_question_names_it(propagator, model, ask):
    with pytest.raises(ValueError, match=r"[Rr]ow 2\b"):
        ask(propagator(model).propagate(X, X_std=[0.1, 0]))


@MODELS
def test_the_budget_names_it(model):
    with pytest.raises(ValueError, match=r"[Rr]ow 2\b"):
        AUTO(model).predict_budget(X, X_std=[0.1, 0])
