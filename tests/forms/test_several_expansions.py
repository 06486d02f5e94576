"""The series of a sum of expansions, and the size limit of their Sobol indices."""

from unittest.mock import Mock

import numpy as np
import pytest

from sklearn_uncprop import Effect, RBFExpansion, UncertaintyPropagator
from sklearn_uncprop._exact import totals
from sklearn_uncprop._forms.form import Form
from sklearn_uncprop._forms.rbf import conditioned
from sklearn_uncprop._forms.shared_series import shared_series


@pytest.mark.parametrize("n_parts", [2, 8])
def test_equal_parts_have_the_series_and_the_error_of_their_sum(monkeypatch, n_parts):
    """Their errors all point one way, which is the case that the bound must cover."""
    spy = Mock(wraps=shared_series)
    monkeypatch.setattr(totals, "shared_series", spy)
    model = RBFExpansion([[0.0, 0.0], [1.0, -1.0]], [2.0, -1.0], length_scale=1.0)
    effects = [
        Effect("drift", half_width=0.5, sensitivity=[1, 0.6], shared=True),
        Effect("noise", std=[0.1, 0.1]),
    ]
    prediction = UncertaintyPropagator(model).propagate(np.eye(2), effects=effects)
    prediction.covariance()
    form, *arguments = spy.call_args.args

    (term,) = form.terms
    part = term.mapped(np.array([[1 / n_parts]]))
    in_parts = Form(form.values, form.slope, (part,) * n_parts)
    ((_, whole),) = shared_series(form, *arguments)
    ((_, summed),) = shared_series(in_parts, *arguments)
    np.testing.assert_allclose(summed.dropped, whole.dropped, rtol=1e-6)
    np.testing.assert_allclose(summed.c, whole.c, rtol=0, atol=1e-15)


def test_indices_of_too_many_axes_are_given_up_before_any_work(monkeypatch):
    spy = Mock(wraps=conditioned.conditioned_moments)
    monkeypatch.setattr(conditioned, "conditioned_moments", spy)
    model = RBFExpansion(np.eye(70)[:2], [2.0, -1.0], length_scale=3.0)
    effects = [
        Effect("drift", half_width=0.01, sensitivity=np.ones(70)),
        Effect("noise", std=0.01),
    ]
    propagator = UncertaintyPropagator(model)
    budget = propagator.predict_budget(np.zeros((1, 70)), effects=effects)
    assert budget.sobol_first is None
    spy.assert_not_called()
