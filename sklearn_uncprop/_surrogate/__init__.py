"""Results for any model, by sampling around a fitted polynomial.

1. ``design`` has the standardised points, which are the same for all rows.
2. ``response`` sends them through the model, and ``sample`` fits polynomials.
3. ``moments``, ``intervals`` or ``budget`` judges a sample: a result, and its error.
4. ``refinement`` doubles the sample of each row whose error is too large.

For totals of rows, ``pooled`` goes on from the rows' ``polynomials``.
"""

from .blocks import sample_rows, sampling_faults
from .budget import sample_budget
from .intervals import sample_interval
from .moments import sample_moments
from .pooled import sample_covariance, sample_totals
from .welch import effective_dof

__all__ = [
    "effective_dof",
    "sample_budget",
    "sample_covariance",
    "sample_interval",
    "sample_moments",
    "sample_rows",
    "sample_totals",
    "sampling_faults",
]
