"""A single row may be given another method than a batch, but no other answer."""

import numpy as np
import pytest
from cases import CASES
from crossing import crossed
from hypothesis import given
from hypothesis import strategies as st
from sklearn.pipeline import Pipeline
from sklearn.svm import SVR
from surrogates import KINDS, random_expansion

from sklearn_uncprop import UnsupportedModelError, predict_moments


def narrow(case, inputs):
    """Shrink the table's uncertainties, so that few nodes suffice."""
    arguments, _ = case.arguments(inputs)
    name = "X_cov" if "X_cov" in arguments else "X_std"
    return arguments | {name: arguments[name] / (100 if name == "X_cov" else 10)}


@crossed(
    # SparsePCA's own transform fails on a single row.
    [case for case in CASES if case.name != "SparsePCA_rbf"],
    ["correlated", "uniform", "skewed"],
    for_each=["correlated"],
)
def test_one_row_is_answered_as_among_others(case, inputs):
    arguments = narrow(case, inputs)
    alone = predict_moments(case.estimator, case.rows(1), **arguments)
    among = predict_moments(case.estimator, case.rows(2), **arguments)
    for name in ("mean", "var", "cov"):
        np.testing.assert_allclose(
            getattr(alone, name), getattr(among, name)[:1], rtol=2e-9, strict=True
        )


@given(
    seed=st.integers(0, 10**6),
    kind=st.sampled_from(KINDS),
    decades=st.lists(st.floats(-9, -0.5), min_size=1, max_size=3),
    extent=st.sampled_from([0.01, 1, 10, 1e4]),
)
def test_narrow_inputs_against_arbitrary_precision(seed, kind, decades, extent):
    model, mean, ours, expected = random_expansion(seed, kind, decades, extent)
    result = predict_moments(model, [mean], **ours)
    np.testing.assert_allclose(np.ravel(tuple(result)), expected, rtol=5e-10)


def test_overridden_predictions_are_refused():
    class Clipped:
        def predict(self, X):
            return np.minimum(super().predict(X), 100)

    class ClippedSVR(Clipped, SVR):
        pass

    class ClippedPipeline(Clipped, Pipeline):
        pass

    for model in (ClippedSVR(), ClippedPipeline([("svr", SVR())])):
        with pytest.raises(UnsupportedModelError, match="overrides"):
            predict_moments(model.fit([[0], [1]], [0, 1]), [[0.5]], X_std=0.01)
