"""Run a test with each propagator that takes any model."""

from functools import partial

import pytest

from sklearn_uncprop import MonteCarloPropagator, UncertaintyPropagator

AUTO = partial(UncertaintyPropagator, method="auto", random_state=0)
MONTE_CARLO = partial(MonteCarloPropagator, n_samples=4096, random_state=0)
BOTH = pytest.mark.parametrize(
    "propagator", [AUTO, MONTE_CARLO], ids=["auto", "monte carlo"]
)
