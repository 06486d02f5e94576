"""Add a model's own error to what its inputs cause."""

from dataclasses import replace

import numpy as np

from .._estimate import MomentEstimate, OwnErrorEstimate
from .._output_effects import FIT, SCATTER
from .._readers import OwnError
from .._results import Budget
from .._typing import Array
from .request import Request


def estimate_own_error(
    request: Request, input_var: Array, with_between: bool = False
) -> OwnErrorEstimate:
    return request.inquiry.ask(
        lambda outcome: outcome.own_error(input_var, with_between)
    )


def with_own_error(request: Request, of_inputs: MomentEstimate) -> MomentEstimate:
    of_model = estimate_own_error(request, of_inputs.var)
    return replace(of_inputs.resting_on(of_model), model_var=of_model.var)


def with_model_lines(request: Request, budget: Budget) -> Budget:
    """Append the fit and the scatter to a budget of the inputs."""
    own_error = request.job.model.own_error
    assert own_error is not None
    own_error.require_parts("A budget")
    if request.job.is_of_totals:
        of_model = estimate_own_error(request, _by_output(budget.var))
    else:
        of_model = _of_rows(request, own_error)

    lines = {FIT: of_model.fit}
    if own_error.with_scatter:
        lines[SCATTER] = of_model.scatter
    extended = _with_lines(request, budget, lines)
    if not of_model.is_sampled:
        return extended

    def or_zeros(errors: Array | None) -> Array:
        return np.zeros(budget.var.shape) if errors is None else errors

    earlier_calls = 0 if budget.n_samples is None else budget.n_samples
    return replace(
        extended,
        method="monte carlo",
        mean_error=or_zeros(budget.mean_error),
        var_error=np.hypot(or_zeros(budget.var_error), request.shaped(of_model.error)),
        n_samples=of_model.calls + earlier_calls,
    )


def _of_rows(request: Request, own_error: OwnError) -> OwnErrorEstimate:
    """Split the ``model_var`` of the rows' moments, so that the two agree."""
    moments = request.inquiry.ask(lambda outcome: outcome.moments())
    assert moments.model_var is not None
    scatter = own_error.of_effects(moments.mean**2 + moments.var, [SCATTER])
    fit = np.maximum(moments.model_var - scatter, 0)
    return OwnErrorEstimate.exact(fit, scatter).resting_on(moments)


def _with_lines(request: Request, budget: Budget, lines: dict[str, Array]) -> Budget:
    """Append normal errors on the output, from their names and variances, (N, k)."""
    shaped = request.shaped
    names = list(lines)
    variances = np.stack(list(lines.values()), axis=1)  # (N, lines, k)
    input_var = _by_output(budget.var)
    whole = input_var + variances.sum(axis=1)
    divisor = np.where(whole > 0, whole, np.inf)[:, None]

    def sobol(index: Array | None) -> Array | None:
        if index is None:
            return None
        rescaled = index * shaped(input_var[:, None] / divisor)
        return np.hstack([rescaled, shaped(variances / divisor)])

    feature_names = names
    effect_names = None
    if budget.effect_names is not None:
        feature_names = [""] * len(names)
        effect_names = [*budget.effect_names, *names]

    # With one output, the model's error is a quantity like any other.
    blank = np.full(variances.shape[:2], np.nan)
    std = np.sqrt(variances[:, :, 0]) if variances.shape[2] == 1 else blank
    return replace(
        budget,
        feature_names=[*budget.feature_names, *feature_names],
        effect_names=effect_names,
        distribution=budget.distribution + ["normal"] * len(names),
        estimate=np.hstack([budget.estimate, blank]),
        standard_uncertainty=np.hstack([budget.standard_uncertainty, std]),
        sensitivity=np.hstack([budget.sensitivity, shaped(np.ones(variances.shape))]),
        contribution=np.hstack([budget.contribution, shaped(variances)]),
        sobol_first=sobol(budget.sobol_first),
        sobol_total=sobol(budget.sobol_total),
        var=shaped(whole),
    )


def _by_output(values: Array) -> Array:
    return values.reshape(len(values), -1)
