"""The moments of a form: those of its parts, and the covariances between them."""

from dataclasses import replace

import numpy as np

from .._containers import to_floats
from .._errors import unsupported
from .._inputs import Axes, Uncertainty
from . import affine
from .form import Form, dense
from .polynomial import PolynomialPart, PolynomialTerm
from .query import Estimate, Query


def form_moments(form: Form, uncertainty: Uncertainty, rtol: float) -> Estimate:
    """Return the mean and the covariance between outputs."""
    if form.terms:
        return expansion_moments(form, uncertainty.axes, Query(rtol))
    mean = to_floats(form.values).copy()
    cov = affine.covariance(dense(form.slope), uncertainty)
    cov = cov if len(cov) == len(mean) else cov.repeat(len(mean), axis=0)
    return Estimate(mean, cov, np.zeros(mean.shape))


def expansion_moments(form: Form, axes: Axes, query: Query) -> Estimate:
    """Answer a query by expanding the form over independent axes."""
    values = to_floats(form.values)
    polynomials = [term for term in form.terms if isinstance(term, PolynomialTerm)]
    others = [term for term in form.terms if not isinstance(term, PolynomialTerm)]
    for term in others:
        if type(term) is not type(others[0]):
            raise unsupported(
                f"The covariance between {others[0].source} and {term.source} has no "
                "exact method"
            )

    slope = dense(form.slope)
    has_polynomial = bool(polynomials) or slope.any()
    if others and not has_polynomial:
        result = type(others[0]).evaluate(others, axes, query)
        return Estimate(values + result.mean, result.second, result.error)

    total = Estimate.zeros(len(values), form.width, query)
    total.mean += values
    if has_polynomial:
        part = PolynomialPart(slope, polynomials)
        total += part.evaluate(len(values), axes, query, others)
    if not others:
        return total

    family = type(others[0])
    result = total + family.evaluate(others, axes, query)
    # Parts that cancel need more digits than each of them does alone.
    rows = np.flatnonzero(result.relative_error(query) > query.rtol)
    if rows.size:
        strict = replace(query, rtol=query.rtol * 1e-6)
        again = family.evaluate([t[rows] for t in others], axes[rows], strict)
        result[rows] = total[rows] + again
    return result
