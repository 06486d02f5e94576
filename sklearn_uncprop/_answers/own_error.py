"""Add a model's own error to what its inputs cause."""

from dataclasses import replace

import numpy as np

from .._estimate import MomentEstimate, OwnErrorEstimate
from .._output_effects import FIT, SCATTER
from .._results import Budget
from .._typing import Array
from .request import Request


def own_error(
    request: Request, input_var: Array, with_between: bool = False
) -> OwnErrorEstimate:
    return request.inquiry.ask(
        lambda outcome: outcome.own_error(input_var, with_between)
    )


def with_own_error(request: Request, of_inputs: MomentEstimate) -> MomentEstimate:
    own = own_error(request, of_inputs.var)
    return replace(of_inputs.resting_on(own), model_var=own.var)


def _of_rows(request: Request) -> OwnErrorEstimate:
    """Split the ``model_var`` of the rows' moments."""
    own = request.job.model.own_error
    moments = request.inquiry.ask(lambda outcome: outcome.moments())
    assert own is not None
    assert moments.model_var is not None
    of_scatter = replace(
        own, effects=tuple(x for x in own.effects if x.line == SCATTER)
    )
    scatter = of_scatter.of_effects(moments.mean**2 + moments.var)
    fit = np.maximum(moments.model_var - scatter, 0)
    estimate = OwnErrorEstimate.exact(np.stack([fit, scatter], axis=1), None)
    return estimate.resting_on(moments)


def with_model_lines(request: Request, budget: Budget) -> Budget:
    """Append the fit and the scatter to a budget of the inputs."""
    assert request.job.model.own_error is not None
    request.job.model.own_error.require_parts("A budget")
    shaped = request.shaped
    input_var = budget.var.reshape(len(budget.var), -1)
    is_of_totals = request.job.is_of_totals
    own = own_error(request, input_var) if is_of_totals else _of_rows(request)
    names = [FIT, SCATTER][: 1 + request.job.model.own_error.with_scatter]
    variances = own.lines[:, : len(names)]  # (N, lines, k)
    whole = input_var + own.var
    divisor = np.where(whole > 0, whole, np.inf)[:, None]
    blank = np.full(variances.shape, np.nan)

    def appended(of_inputs: Array, of_model: Array) -> Array:
        return np.concatenate([of_inputs, of_model], axis=1)

    def sobol(index: Array | None) -> Array | None:
        if index is None:
            return None
        rescaled = index * shaped(input_var[:, None] / divisor)
        return appended(rescaled, shaped(variances / divisor))

    # With one output, the model's error is a quantity like any other.
    std = np.sqrt(variances[:, :, 0]) if variances.shape[2] == 1 else blank[:, :, 0]
    effect_names = budget.effect_names and [*budget.effect_names, *names]
    extended = replace(
        budget,
        feature_names=[
            *budget.feature_names,
            *([""] * len(names) if effect_names else names),
        ],
        effect_names=effect_names,
        distribution=[*budget.distribution, *["normal"] * len(names)],
        estimate=appended(budget.estimate, blank[:, :, 0]),
        standard_uncertainty=appended(budget.standard_uncertainty, std),
        sensitivity=appended(budget.sensitivity, shaped(np.ones(variances.shape))),
        contribution=appended(budget.contribution, shaped(variances)),
        sobol_first=sobol(budget.sobol_first),
        sobol_total=sobol(budget.sobol_total),
        var=shaped(whole),
    )
    if not own.is_sampled:
        return extended
    zeros = np.zeros(budget.var.shape)
    return replace(
        extended,
        method="monte carlo",
        mean_error=zeros if budget.mean_error is None else budget.mean_error,
        var_error=np.hypot(
            zeros if budget.var_error is None else budget.var_error, shaped(own.error)
        ),
        n_samples=own.calls + (0 if budget.n_samples is None else budget.n_samples),
    )
