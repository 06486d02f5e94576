"""Build the form of Σ_i dual_i k(x, centre_i) + intercept."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._containers import to_floats
from .._forms.compensated import accurate_product
from .._forms.form import Form, dense
from .._forms.polynomial import PolynomialTerm
from .._forms.rbf import Expansion, RBFTerm, precisely
from .._typing import Array, Data
from .guard import Probe
from .kernels import Kernel
from .reading import Reading, affine, anonymous
from .registry import name_of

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

    def read(self, form: Form, reading: Reading, method: str | None = None) -> Form:
        """Build the form, and check it near the centres if the rows are not.

        Agreeing with ``predict`` proves nothing where every bump has died away.
        """
        result = self.form(form, reading)
        bumps = [term for term in result.terms if isinstance(term, RBFTerm)]
        if not all(_is_near_a_centre(term) for term in bumps):
            heaviest = np.argsort(np.abs(self.dual).max(axis=1))[-2:]
            X = np.vstack([b.centres[heaviest] + 0.3 * b.length_scale for b in bumps])
            near = Reading(Probe(X, X, np.arange(1), np.arange(len(X))))
            theirs = near.through(
                getattr(anonymous(self.estimator), method or reading.method),
                near.inputs,
            )
            near.verify(self.estimator, self.form(near.inputs, near), theirs)
        return result

    def form(self, form: Form, reading: Reading) -> Form:
        points = reading.numbers(form, self.estimator)
        result = reading.constant(form, np.zeros(self.dual.shape[1]) + self.intercept)
        result = result.allowing(_ROUNDING * np.abs(result.values))
        if not len(self.dual):
            return result
        for bump in self.kernel.bumps:
            term, rounding = self._bump(form, reading, *bump)
            result = reading.plus(result, term).allowing(rounding)
        for degree, factor in enumerate(self.kernel.powers):
            if factor:
                power = self._power(form, reading, points, degree)
                result = reading.weighted_sum([result, power], [1, factor * self.scale])
        return result

    def _bump(
        self, form: Form, reading: Reading, amplitude: float, length_scale: Array
    ) -> tuple[RBFTerm, Array]:
        source = name_of(self.estimator)
        points, slope = reading.argument(form, source)
        length_scale = np.full(points.shape[1], length_scale)
        weights = precisely(self.dual) * (amplitude * self.scale)
        expansion = Expansion(to_floats(self.centres), length_scale, weights)
        term = RBFTerm.of(source, points, slope, expansion)
        # scikit-learn expands ‖x − c‖², and so rounds in proportion to ‖x‖².
        growth = 1 + np.square(points / length_scale).sum(axis=1, keepdims=True)
        return term, _ROUNDING * growth * expansion.weight_sums

    def _power(self, form: Form, reading: Reading, points: Data, degree: int) -> Form:
        """Build Σ_i dual_i (shift + x·c_i)^degree."""
        dual = self.dual
        shift = self.kernel.shift
        is_sparse = sparse.issparse(self.centres)
        centres = (
            self.centres.astype(np.float64) if is_sparse else to_floats(self.centres)
        )
        sizes = abs(shift) + dense(abs(points) @ abs(centres).T)
        rounding = _ROUNDING * (degree + 1) * sizes**degree @ np.abs(dual)
        if degree <= 1:
            total = accurate_product(np.ones((1, len(dual))), dual)
            if degree == 0:
                return reading.constant(form, total).allowing(rounding)
            coef = centres.T @ dual if is_sparse else accurate_product(centres.T, dual)
            values = reading.apply(affine, points, coef=coef, offset=shift * total)
            return form.mapped(values, coef).allowing(rounding)

        source = f"The polynomial kernel of {name_of(self.estimator)}"
        points, slope = reading.argument(form, source)
        vectors = np.column_stack([np.full(len(dual), shift), dense(centres)])
        term = PolynomialTerm.of_kernel(source, points, slope, vectors, dual, degree)
        zero = reading.constant(form, np.zeros(dual.shape[1]))
        return reading.plus(zero, term).allowing(rounding)


def _is_near_a_centre(term: RBFTerm) -> bool:
    gaps = (term.centres - term.points[0]) / term.length_scale
    return np.einsum("ip,ip->i", gaps, gaps).min() < _FLAT_FROM**2
