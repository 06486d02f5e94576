"""Build the form of Σ_i dual_i k(x, centre_i) + intercept."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from .._containers import to_floats
from .._forms.compensated import accurate_product
from .._forms.form import Form, dense, summed
from .._forms.polynomial import PolynomialTerm
from .._forms.rbf import RBFTerm, precisely
from .._typing import Array, Data
from .kernels import Kernel
from .reading import Reading, anonymous, name_of, verify

_ROUNDING = 1e-13  # of the sum of the terms' sizes
_FLAT_FROM = 3.0  # length scales from the nearest centre


@dataclass(frozen=True)
class KernelExpansion:
    estimator: Any
    kernel: Kernel
    centres: Data  # (n, p), perhaps sparse
    dual: Array  # (n, k)
    intercept: Array | float = 0.0
    #: Multiplies the sum. It is kept apart: rounding each weight would cost digits.
    scale: Array | float = 1.0

    def read(self, form: Form, reading: Reading, method: str = "predict") -> Form:
        """Build the form, and check it near the centres if the rows are not.

        The propagator compares the first row with ``predict``, which proves nothing
        where every bump has died away.
        """
        result = self.form(form, reading)
        bumps = [term for term in result.terms if isinstance(term, RBFTerm)]
        if not all(_is_near_a_centre(term) for term in bumps):
            self.verify_near_centres(getattr(anonymous(self.estimator), method), bumps)
        return result

    def verify_near_centres(
        self, function: Callable[[Array], Any], bumps: list[RBFTerm]
    ) -> None:
        heaviest = np.argsort(np.abs(self.dual).max(axis=1))[-2:]
        probes = np.vstack([b.centres[heaviest] + 0.3 * b.length_scale for b in bumps])
        reading = Reading(probes, np.arange(1))
        rebuilt = self.form(reading.inputs, reading)
        assert rebuilt.rounding is not None
        theirs = to_floats(function(probes))
        verify(self.estimator, rebuilt.at_mean(slice(None)), theirs, rebuilt.rounding)

    def form(self, form: Form, reading: Reading) -> Form:
        points = reading.numbers(form, self.estimator)
        constant = np.zeros((points.shape[0], self.dual.shape[1])) + self.intercept
        parts = [form.exact(constant).allowing(_ROUNDING * np.abs(constant[0]))]
        if len(self.dual):
            parts += [self._bump(form, *bump) for bump in self.kernel.bumps]
            for degree in np.flatnonzero(self.kernel.powers).tolist():
                factors = (
                    np.full(self.dual.shape[1], self.kernel.powers[degree]) * self.scale
                )
                part = self._power(form, points, degree)
                parts.append(part.mapped(part.values * factors, np.diag(factors)))
        return summed(parts, sum(part.values for part in parts))

    def _bump(self, form: Form, amplitude: float, length_scale: Array) -> Form:
        source = name_of(self.estimator)
        points, slope = form.as_argument(source)
        length_scale = length_scale * np.ones(points.shape[1])
        weights = precisely(self.dual) * (amplitude * self.scale)
        term = RBFTerm(
            source, points, slope, weights, to_floats(self.centres), length_scale
        )
        # scikit-learn expands ‖x − c‖², and so rounds in proportion to ‖x‖².
        growth = 1 + np.square(points[:4] / length_scale).sum(axis=1).max()
        rounding = _ROUNDING * growth * np.abs(term.expansion.weights).sum(axis=0)
        zero = form.exact(np.zeros((len(points), self.dual.shape[1])))
        return zero.plus(term).allowing(rounding)

    def _power(self, form: Form, points: Data, degree: int) -> Form:
        """Build Σ_i dual_i (shift + x·c_i)^degree."""
        dual, shift = self.dual, self.kernel.shift
        is_sparse = sparse.issparse(self.centres)
        centres = (
            self.centres.astype(np.float64) if is_sparse else to_floats(self.centres)
        )
        sizes = abs(shift) + dense(abs(points[:4]) @ abs(centres).T).max(axis=0)
        rounding = _ROUNDING * (degree + 1) * sizes**degree @ np.abs(dual)
        if degree <= 1:
            total = accurate_product(np.ones((1, len(dual))), dual)
            if degree == 0:
                return form.exact(total.repeat(points.shape[0], axis=0)).allowing(
                    rounding
                )
            coef = centres.T @ dual if is_sparse else accurate_product(centres.T, dual)
            return form.mapped(points @ coef + shift * total, coef).allowing(rounding)

        source = f"The polynomial kernel of {name_of(self.estimator)}"
        points, slope = form.as_argument(source)
        vectors = np.column_stack([np.full(len(dual), shift), dense(centres)])
        term = PolynomialTerm.of_kernel(source, points, slope, vectors, dual, degree)
        return form.exact(term.value()).plus(term).allowing(rounding)


def _is_near_a_centre(term: RBFTerm) -> bool:
    variances = np.square(term.length_scale)
    return (
        cdist(term.points[:1], term.centres, "seuclidean", V=variances).min()
        < _FLAT_FROM
    )
