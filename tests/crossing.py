"""Which models meet which kinds of input.

A reader turns a model into a form whatever the input, and only the form integrates. So
each model meets a few kinds, and each family of forms meets them all. The remaining
pairs are marked ``full``.
"""

import pytest
from cases import BY_NAME, INPUTS

#: Models that are read as each family, with and without a variance of their own.
FAMILIES = {
    "affine": ["PLSRegression", "BayesianRidge"],
    "polynomial": ["quadratic", "kernel_ridge_poly", "quadratic_bayesian"],
    "polynomial of mixed features": ["pca_quartic"],
    "RBF": ["gp_two_outputs", "nystroem_bayesian"],
    "RBF of mixed features": ["PCA_rbf"],
    "RBFs of different length scales": ["gp_anisotropic_sum"],
    "RBF plus polynomial": ["voting", "gp_rbf_plus_quadratic"],
}
REPRESENTATIVES = {BY_NAME[name].name for names in FAMILIES.values() for name in names}


def crossed(cases, kinds=tuple(INPUTS), *, for_each):
    """Parametrize ``case`` and ``inputs``. Every case meets the kinds ``for_each``."""
    assert set(for_each) <= set(kinds)
    pairs = []
    for case in cases:
        for kind in kinds:
            is_quick = kind in for_each or case.name in REPRESENTATIVES
            marks = [] if is_quick else [pytest.mark.full]
            pairs.append(
                pytest.param(case, kind, id=f"{case.name}-{kind}", marks=marks)
            )
    return pytest.mark.parametrize(("case", "inputs"), pairs)
