"""Every supported model, against quadrature through its own predict."""

import pickle

import numpy as np
import pytest
from cases import CASES, COLUMNS, over
from crossing import crossed
from references.quadrature import Grid, assert_agrees

from sklearn_uncprop import UncertaintyPropagator


@crossed(CASES, for_each=["correlated", "skewed"])
def test_agrees_with_quadrature(case, inputs):
    model, rows = UncertaintyPropagator(case.estimator), case.rows(2)
    ours, theirs = case.arguments(inputs)
    result = model.predict_moments(rows, **ours)
    assert result.mean.shape == result.var.shape == case.estimator.predict(rows).shape
    assert result.mean.dtype == result.var.dtype == np.float64
    assert_agrees(result, Grid(rows[1:], COLUMNS, **theirs), case.estimator, row=1)


@over(CASES)
def test_vanishing_uncertainty_gives_predict(case):
    """Rows with none at all go to predict itself, which would prove nothing."""
    rows, std = case.rows(5), 1e-12 * case.arguments("normal")[0]["X_std"]
    mean, var = UncertaintyPropagator(case.estimator).predict_moments(rows, X_std=std)
    np.testing.assert_allclose(mean, case.estimator.predict(rows), rtol=1e-10)
    assert var.max() < 1e-23


def take(table, rows):
    return table.iloc[rows] if hasattr(table, "iloc") else table[rows]


@over(CASES)
@pytest.mark.filterwarnings("ignore:All the uncertainty is on columns")
def test_rows_do_not_affect_each_other(case):
    """Exact, narrow and wide rows take different methods within one call."""
    model, rows = UncertaintyPropagator(case.estimator), case.rows(5)
    std = np.outer([0, 1e-6, 1, 8, 1], case.arguments("normal")[0]["X_std"])
    std[4, 0] = 0
    together = model.predict_moments(rows, X_std=std)
    assert not together.var[0].any()
    for i in range(5):
        alone = model.predict_moments(take(rows, [i, i]), X_std=std[i])
        np.testing.assert_allclose(together.mean[i], alone.mean[0], rtol=1e-9)
        np.testing.assert_allclose(together.var[i], alone.var[0], rtol=1e-9)


@over(CASES)
def test_leaves_the_model_and_the_arguments_alone(case):
    rows, arguments = case.rows(3).copy(), case.arguments("normal")[0]
    case.estimator.predict(rows)
    before = pickle.dumps((case.estimator, rows, arguments))
    UncertaintyPropagator(case.estimator).predict_moments(rows, **arguments)
    assert pickle.dumps((case.estimator, rows, arguments)) == before
