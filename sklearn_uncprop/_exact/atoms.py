"""Let trees ask what the steps before them make of a discrete input's atoms."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._containers import take_columns, take_rows, to_floats, with_columns
from .._forms.form import Form
from .._forms.trees import TreeTerm
from .._inputs import Uncertainty
from .._marginals import Discrete
from .._readers import ExactModel
from .._typing import Array, Data


def following_atoms(
    form: Form, model: ExactModel, X: Data, uncertainty: Uncertainty
) -> Form:
    """Give the form's trees the means to see their features at atoms."""
    if not form.terms or not any(m.is_discrete for m in uncertainty.marginals):
        return form

    def features(index: int, rows: Array, axis: int, z: Array) -> Array:
        marginal = uncertainty.marginals[axis]
        column = uncertainty.columns[[axis]]
        assert isinstance(marginal, Discrete)
        table = take_rows(X, rows)
        means = to_floats(take_columns(table, column))
        values = marginal.place(means, uncertainty[rows].std[:, [axis]], z[:, None])
        return model.form_at(with_columns(table, column, values)).terms[index].points

    terms = (
        replace(term, at_atoms=(partial(features, index), np.arange(X.shape[0])))
        if isinstance(term, TreeTerm)
        else term
        for index, term in enumerate(form.terms)
    )
    return replace(form, terms=tuple(terms))
