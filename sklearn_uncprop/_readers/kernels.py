"""Reduce a kernel to Gaussian bumps plus powers of the dot product."""

from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from .._errors import unsupported
from .._forms.polynomial import MAX_DEGREE
from .._typing import Array
from .registry import Registry

_MAX_BUMPS = 64
_KERNELS = Registry()
_MODULE = "sklearn.gaussian_process.kernels"


class Kernel(NamedTuple):
    """Σ amplitude · exp(−‖(x − c) / λ‖² / 2) + Σ_d powers[d] · (shift + x·c)^d."""

    bumps: tuple[tuple[float, Array], ...] = ()  # (amplitude, λ)
    powers: tuple[float, ...] = (0.0,)
    shift: float = 0.0

    @classmethod
    def constant(cls, value: float) -> "Kernel":
        return cls(powers=(float(value),))

    @classmethod
    def bump(cls, length_scale: Any) -> "Kernel":
        return cls(((1.0, np.asarray(length_scale, dtype=np.float64).ravel()),))

    def values(self, X: Array, centres: Array) -> Array:
        """Evaluate it, as (len(X), len(centres))."""
        values = np.polynomial.polynomial.polyval(
            self.shift + X @ centres.T, self.powers
        )
        for amplitude, scale in self.bumps:
            distances = cdist(X / scale, centres / scale, "sqeuclidean")
            values += amplitude * np.exp(-distances / 2)
        return values

    def plus(self, other: "Kernel") -> "Kernel":
        pairs = zip_longest(self.powers, other.powers, fillvalue=0.0)
        return Kernel(_collected(self.bumps + other.bumps), tuple(map(sum, pairs)))

    def times(self, other: "Kernel", source: object) -> "Kernel":
        bumps = [
            (a * b, (x**-2 + y**-2) ** -0.5)
            for a, x in self.bumps
            for b, y in other.bumps
        ]
        for one, two in ((self, other), (other, self)):
            if one.bumps and len(two.powers) > 1:
                raise unsupported(
                    f"The kernel {source} multiplies an RBF by a DotProduct, which has "
                    "no exact method"
                )
            bumps += [(a * two.powers[0], x) for a, x in one.bumps if two.powers[0]]
        powers = np.convolve(self.powers, other.powers).tolist()
        return Kernel(_collected(tuple(bumps)), tuple(powers))


def _collected(
    bumps: tuple[tuple[float, Array], ...],
) -> tuple[tuple[float, Array], ...]:
    """Add up the bumps that have the same length scales."""
    if len(bumps) < 2:
        return bumps
    found: dict[bytes, tuple[float, Array]] = {}
    for amplitude, scale in bumps:
        earlier, _ = found.get(scale.tobytes(), (0.0, scale))
        found[scale.tobytes()] = earlier + amplitude, scale
    if len(found) > _MAX_BUMPS:
        raise unsupported(f"The kernel expands to more than {_MAX_BUMPS} RBF terms")
    return tuple(found.values())


def named_kernel(
    source: str, name: Any, gamma: float, degree: float, coef0: float
) -> Kernel:
    """Read a kernel as SVR, KernelRidge and their kin specify it."""
    if not isinstance(name, str):
        if not hasattr(name, "diag"):
            raise unsupported(f"{source} has a callable kernel, and no exact method")
        return kernel_object(name)
    if name == "linear":
        return Kernel(powers=(0.0, 1.0))
    if name == "rbf":
        return Kernel.bump((2 * float(gamma)) ** -0.5) if gamma else Kernel.constant(1)
    if name not in ("poly", "polynomial"):
        raise unsupported(f"{source} has no exact method for kernel={name!r}")
    if degree != int(degree) or not 0 <= degree <= MAX_DEGREE:
        raise unsupported(
            f"{source} has a polynomial kernel of degree {degree}, but only whole "
            f"degrees up to {MAX_DEGREE} have an exact method"
        )
    if not gamma:
        return Kernel.constant(coef0**degree)
    powers = (0.0,) * int(degree) + (float(gamma) ** degree,)
    return Kernel(powers=powers, shift=coef0 / float(gamma))


def kernel_object(kernel: Any, diagonal: bool = False) -> Kernel:
    """Read a GP kernel between two sets of points, or else on its diagonal."""
    return _KERNELS.find(kernel)(kernel, diagonal)


@_KERNELS.register(_MODULE, "RBF", "Matern")
def _bump(kernel: Any, diagonal: bool) -> Kernel:
    if getattr(kernel, "nu", np.inf) != np.inf:
        raise unsupported(f"The Matern kernel with nu={kernel.nu} has no exact method")
    return Kernel.constant(1) if diagonal else Kernel.bump(kernel.length_scale)


@_KERNELS.register(_MODULE, "ConstantKernel")
def _constant(kernel: Any, diagonal: bool) -> Kernel:
    return Kernel.constant(np.asarray(kernel.constant_value).item())


@_KERNELS.register(_MODULE, "WhiteKernel")
def _white(kernel: Any, diagonal: bool) -> Kernel:
    return Kernel.constant(np.asarray(kernel.noise_level).item() if diagonal else 0)


@_KERNELS.register(_MODULE, "DotProduct")
def _dot_product(kernel: Any, diagonal: bool) -> Kernel:
    return Kernel(powers=(np.asarray(kernel.sigma_0).item() ** 2, 1.0))


@_KERNELS.register(_MODULE, "Sum")
def _sum(kernel: Any, diagonal: bool) -> Kernel:
    return kernel_object(kernel.k1, diagonal).plus(kernel_object(kernel.k2, diagonal))


@_KERNELS.register(_MODULE, "Product")
def _product(kernel: Any, diagonal: bool) -> Kernel:
    left = kernel_object(kernel.k1, diagonal)
    right = kernel_object(kernel.k2, diagonal)
    return left.times(right, kernel)


@_KERNELS.register(_MODULE, "Exponentiation")
def _power(kernel: Any, diagonal: bool) -> Kernel:
    base = kernel_object(kernel.kernel, diagonal)
    exponent = kernel.exponent
    if not base.bumps and len(base.powers) == 1:
        return Kernel.constant(base.powers[0] ** exponent)
    if len(base.bumps) == 1 and not any(base.powers) and exponent > 0:
        ((amplitude, scale),) = base.bumps
        return Kernel(((amplitude**exponent, scale / np.sqrt(exponent)),))
    if exponent != int(exponent) or not 0 <= exponent <= MAX_DEGREE:
        raise unsupported(
            f"The power {exponent} in the kernel {kernel} has no exact method"
        )
    result = Kernel.constant(1)
    for _ in range(int(exponent)):
        result = result.times(base, kernel)
    return result
