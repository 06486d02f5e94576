"""The moments of a form: those of its parts, and the covariances between them."""

from dataclasses import replace

import numpy as np

from .._containers import to_floats
from .._errors import unsupported
from .._inputs import Axes, Uncertainty
from . import affine
from .form import Form, NonPolynomialTerm, dense
from .polynomial import PolynomialPart
from .query import FormMoments, Query


def form_moments(form: Form, uncertainty: Uncertainty, rtol: float) -> FormMoments:
    """Return the mean and the covariance between outputs."""
    if form.terms:
        return expansion_moments(form, uncertainty.axes, Query(rtol))
    mean = to_floats(form.values).copy()
    cov = affine.covariance(dense(form.slope), uncertainty)
    cov = cov if len(cov) == len(mean) else cov.repeat(len(mean), axis=0)
    return FormMoments(mean, cov, np.zeros(mean.shape))


def expansion_moments(form: Form, axes: Axes, query: Query) -> FormMoments:
    """Answer a query by expanding the form over independent axes."""
    values = to_floats(form.values)
    polynomial = PolynomialPart.of(form)
    others = _non_polynomial_terms(form)
    assert len(polynomial.terms) + len(others) == len(form.terms)
    if others and polynomial.is_zero:
        result = others[0].moments_of_sum(others, axes, query)
        return FormMoments(values + result.mean, result.second, result.error)

    total = FormMoments.zeros(len(values), form.width, query)
    total.mean += values
    if not polynomial.is_zero:
        total += polynomial.moments(len(values), axes, query, others)
    if not others:
        return total

    family = type(others[0])
    result = total + family.moments_of_sum(others, axes, query)
    # Parts that cancel need more digits than each of them does alone.
    rows = np.flatnonzero(result.relative_error(query) > query.rtol)
    if rows.size:
        strict = replace(query, rtol=query.rtol * 1e-6)
        again = family.moments_of_sum([t[rows] for t in others], axes[rows], strict)
        result[rows] = total[rows] + again
    return result


def _non_polynomial_terms(form: Form) -> list[NonPolynomialTerm]:
    """List them, and refuse them unless they are all of one family."""
    terms = [term for term in form.terms if isinstance(term, NonPolynomialTerm)]
    for term in terms:
        if type(term) is not type(terms[0]):
            raise unsupported(
                f"The covariance between {terms[0].source} and {term.source} has no "
                "exact method"
            )
    return terms
