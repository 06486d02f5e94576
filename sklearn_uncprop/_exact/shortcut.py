"""One row through one RBF expansion, as when each reading is handled on arrival.

Such a call is nearly all overhead, which this avoids. It only answers or declines:
refusals, warnings and everything doubtful are left to the general path.
"""

import numpy as np

from .._call import Call
from .._containers import to_floats
from .._forms.form import dense
from .._forms.rbf import are_perpendicular, one_row_moments
from .._readers import final_expansion
from .._readers.reading import agrees
from .._results import Moments

_MAX_AXES = 8


def shortcut_moments(call: Call) -> Moments | None:
    expected = call.probe
    found = final_expansion(call.estimator, call.table.data, call.uncertainty.columns)
    if found is None:
        return None
    expansion, form = found
    kernel, axes = expansion.kernel, call.uncertainty.axes
    if len(kernel.bumps) != 1 or len(kernel.powers) > 1 or not len(expansion.dual):
        return None
    ((amplitude, length_scale),) = kernel.bumps
    slope = dense(form.slope) / length_scale
    others = [marginal for marginal in axes.marginals if not marginal.is_normal]
    if not 0 < len(axes.marginals) <= _MAX_AXES or (
        others and not (max(m.reach for m in others) < 10 and are_perpendicular(slope))
    ):
        return None

    dual, factor = expansion.dual, amplitude * np.asarray(expansion.scale).ravel()
    offsets = to_floats(expansion.centres).T.copy()  # rows make long vector loops
    offsets -= to_floats(form.values).T
    offsets /= length_scale[:, None]
    with np.errstate(all="ignore"):  # NaN fails the checks
        sums = one_row_moments(offsets, dual, axes.through(slope)[0], axes.marginals)
    if sums is None:
        return None
    at_mean, mean, cov = sums
    constant = expansion.intercept
    if kernel.powers[0]:
        constant = constant + kernel.powers[0] * expansion.scale * dual.sum(axis=0)
    # The model is not flat here, or the error bound would have failed.
    if not agrees((factor * at_mean + constant)[None], expected, 0.0):
        return None
    cov *= factor[:, None] * factor
    return Moments(
        mean=(factor * mean + constant).reshape(expected.shape),
        var=cov.diagonal().reshape(expected.shape).copy(),
        cov=cov[None],
        method="exact",
        _index=call.table.index,
    )
