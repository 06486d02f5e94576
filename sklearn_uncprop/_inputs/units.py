"""Convert spreads, limits and covariances to the units of ``X_mean``."""

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from .._errors import warn_user
from .._typing import Array

#: A spread is a difference: 1 °C is 1 K. A limit is a point: 1 °C is 274.15 K.
Kind = Literal["difference", "point", "covariance"]


@dataclass(frozen=True)
class Unit:
    """A unit of either library. The same text means the same unit."""

    text: str  # empty for a pure number
    native: Any = field(compare=False)

    def step(self) -> Any:
        """Return the difference between 1 and 0 on this unit's scale, as a quantity."""
        raise NotImplementedError

    def size_in(self, factors: Sequence["Unit"]) -> float:
        """Return one step of this unit, in the product of the steps of ``factors``."""
        raise NotImplementedError

    def points_in(self, values: Array, target: "Unit") -> Array:
        """Convert points on this unit's scale."""
        raise NotImplementedError

    def pure(self) -> "Unit":
        """Return the same library's unit of pure numbers."""
        raise NotImplementedError


class AstropyUnit(Unit):
    def size_in(self, factors: Sequence[Unit]) -> float:
        target = math.prod(factor.step() for factor in factors)
        return abs(float((self.step() / target).to_value("")))

    def step(self) -> Any:
        units = sys.modules["astropy.units"]
        kelvin = {"deg_C": 1.0 * units.K, "deg_F": 5 / 9 * units.K}
        # A difference of AB magnitudes is in plain magnitudes.
        unit = getattr(self.native, "function_unit", self.native)
        return (unit.scale * units.one) * math.prod(
            kelvin.get(str(base), 1.0 * base) ** power
            for base, power in zip(unit.bases, unit.powers)
        )

    def points_in(self, values: Array, target: Unit) -> Array:
        temperature = sys.modules["astropy.units"].temperature()
        return self.native.to(target.native, values, equivalencies=temperature)

    def pure(self) -> Unit:
        return AstropyUnit("", sys.modules["astropy.units"].one)


class PintUnit(Unit):
    """``native`` is the Quantity class, which belongs to the user's registry."""

    @classmethod
    def of(cls, quantity: Any) -> "PintUnit":
        text = "" if not list(quantity.unit_items()) else f"{quantity.units:D}"
        return cls(text, type(quantity))

    def step(self) -> Any:
        return self.native(1.0, self.text) - self.native(0.0, self.text)

    def size_in(self, factors: Sequence[Unit]) -> float:
        ratio = self.native(1.0)
        logarithms = 0
        for unit, sign in [(self, 1), *((factor, -1) for factor in factors)]:
            for name, power in self.native(1.0, unit.text).unit_items():
                step, is_logarithm = self._step_of(name)
                ratio = ratio * step ** (sign * power)
                logarithms += is_logarithm * sign * power
        if logarithms:
            raise TypeError("only one of the units is logarithmic")
        size = float(ratio.m_as(""))
        self._check_fractions(factors, size)
        return size

    def _check_fractions(self, factors: Sequence[Unit], size: float) -> None:
        """pint takes radians and counts for pure numbers, and so 1 % for 0.573°."""
        is_fraction = self._is_fraction(self)
        if is_fraction == all(map(self._is_fraction, factors)) or size == 1:
            return
        if any(map(self._has_base_units, factors if is_fraction else [self])):
            raise TypeError("only one of the units is a pure fraction")

    def _is_fraction(self, unit: Unit) -> bool:
        """Tell %, ppm and the like; not mm/m, which may be an angle."""
        names = [name for name, _ in self.native(1.0, unit.text).unit_items()]
        return not any(self._has_base_units(Unit(name, None)) for name in names)

    def _has_base_units(self, unit: Unit) -> bool:
        return bool(list(self.native(1.0, unit.text).to_root_units().unit_items()))

    def _step_of(self, name: str) -> tuple[Any, bool]:
        """Return one step of a simple unit, and whether it is logarithmic."""
        zero, one, two = (
            self.native(x, name).to_root_units().m for x in (0.0, 1.0, 2.0)
        )
        if zero == 0:
            return self.native(1.0, name), False
        if math.isclose(two - one, one - zero):
            return self.native(1.0, name) - self.native(0.0, name), False
        return self.native(math.log(one / zero)), True

    def points_in(self, values: Array, target: Unit) -> Array:
        points = self.native(values, self.text).m_as(target.text)
        self._check_fractions([target], self.native(1.0, self.text).m_as(target.text))
        return points

    def pure(self) -> Unit:
        return PintUnit("", self.native)


def converted(
    values: Array,
    units: Array | None,
    targets: Sequence[Unit | None] | None,
    kind: Kind,
    argument: str,
    feature: Callable[[int], str],
) -> Array:
    """Convert (N or 1, m), or (N or 1, m, m) for a covariance, to the m ``targets``.

    ``units`` broadcasts to ``values``. Plain numbers are in the target units already.
    """
    if units is None:
        return values
    goals = np.full(values.shape[-1], None) if targets is None else np.array(targets)
    axes = (goals[:, None], goals) if kind == "covariance" else (goals,)
    # Number the cases: each is a unit, and the one or two that it must go to.
    cases: dict[tuple[Unit | None, ...], int] = {}
    number = np.vectorize(lambda *key: cases.setdefault(key, len(cases)), otypes=[int])
    codes = np.broadcast_to(number(units, *axes), values.shape)
    # An exact entry is exact in any unit.
    counts = ~np.isnan(values) & ((values != 0) | (kind == "point"))

    result = values.copy()
    dropped = None
    for (unit, *wanted), code in cases.items():
        where = (codes == code) & counts
        if unit is None or not where.any():
            continue
        columns = dict.fromkeys(np.argwhere(where)[0, 1:].tolist())
        place = " and ".join(map(feature, columns))
        factors = [factor for factor in wanted if factor is not None]
        if not factors:
            if unit.text and not dropped:
                dropped = f"{argument} for {place} is in {unit.text}"
            continue
        try:
            result[where] = _convert(values[where], unit, factors, kind)
        except (TypeError, ValueError, AttributeError) as error:
            goal = " times ".join(factor.text or "pure numbers" for factor in factors)
            raise ValueError(
                f"{argument} for {place} is in {unit.text or 'pure numbers'}, which "
                f"cannot be converted to the units of X_mean, {goal} ({error}). Give "
                "each entry in units of that kind, or as a plain number."
            ) from error
    if dropped:
        warn_user(
            f"{dropped}, but X_mean has no units there, so the number is used as it "
            "stands. Give X_mean its units, or pass plain numbers in the same units."
        )
    return result


def in_one_unit(values: Array, units: Array, argument: str) -> Array:
    """Convert numbers, (N,), that have no feature to take their unit from.

    Fractions such as 50 % become pure numbers. Others go to the first unit among them.
    """
    units = np.broadcast_to(units, values.shape)
    distinct = [unit for unit in dict.fromkeys(units) if unit is not None]
    target = distinct[0].pure() if _is_pure(distinct[0]) else distinct[0]
    result = values.astype(np.float64)
    for unit in distinct:
        where = units == unit
        try:
            result[where] = _convert(values[where], unit, [target], "point")
        except (TypeError, ValueError, AttributeError) as error:
            raise ValueError(
                f"{argument} is in {distinct[0].text or 'pure numbers'} and in "
                f"{unit.text or 'pure numbers'}. Give it in units of one kind."
            ) from error
    return result


def _is_pure(unit: Unit) -> bool:
    try:
        unit.size_in([unit.pure()])
    except (TypeError, ValueError):
        return False
    return True


def _convert(values: Array, unit: Unit, factors: list[Unit], kind: Kind) -> Array:
    if any(type(factor) is not type(unit) for factor in factors):
        raise TypeError("one is from astropy and the other from pint")
    if factors == [unit]:
        return values
    if kind == "point":
        return unit.points_in(values, factors[0])
    return values * unit.size_in(factors)
