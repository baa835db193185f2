"""Is the analysis statically stable, and above freezing?

Only what the increments add is counted: the background's own faults are left alone.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import gsw
import numpy as np

from oceanvar_mini.grid import Grid
from oceanvar_mini.state import seawater
from oceanvar_mini.state.kinds import CONSERVATIVE, IN_SITU, PRACTICAL, Kind

INVERSION = 1e-3
"""kg m⁻³ between neighbouring levels; less is not counted."""
SUPERCOOLING = 1e-4
"""K below the freezing point; less is not counted."""
_USUAL_SALINITY = 35.165
"""The Absolute Salinity that is assumed where the background has none."""
_NEVER_FROZEN = 0.1
"""No water is frozen above this temperature."""
_MARGIN = 0.03
"""kg m⁻³ for each K or g/kg. It covers the differences between the kinds of temperature."""


class Water(NamedTuple):
    """Two arrays of (levels, columns). The salinity is zero where it is not analysed."""

    temperature: np.ndarray
    salinity: np.ndarray

    @classmethod
    def of(cls, fields: Mapping[str, np.ndarray]) -> "Water":
        temperature = fields["temperature"]
        return cls(temperature, fields.get("salinity", np.zeros_like(temperature)))

    def plus(self, other: "Water") -> "Water":
        return Water(self.temperature + other.temperature, self.salinity + other.salinity)

    def in_columns(self, which: np.ndarray) -> "Water":
        return Water(self.temperature[:, which], self.salinity[:, which])


class Slopes(NamedTuple):
    """At each interface, the derivatives of the density of the water on either side of it."""

    above: Water
    below: Water


class _Teos(NamedTuple):
    """The arguments of TEOS-10's equation of state."""

    absolute_salinity: np.ndarray
    conservative_temperature: np.ndarray


def wet_interfaces(wet: np.ndarray) -> np.ndarray:
    """(levels - 1, columns): whether there is water on both sides."""
    return wet[:-1] & wet[1:]


def _interface_ranges(field: np.ndarray, wet: np.ndarray) -> np.ndarray:
    """(2, interfaces): the least and the greatest value on the two levels beside each."""
    least, greatest = field.min(1, where=wet, initial=99), field.max(1, where=wet, initial=-99)
    return np.array([np.minimum(least[:-1], least[1:]), np.maximum(greatest[:-1], greatest[1:])])


@dataclass(frozen=True, eq=False)
class Physics:
    """`wet` is (levels, columns) throughout. Interface k lies between the levels k and k + 1."""

    grid: Grid
    temperature_kind: Kind
    salinity_kind: Kind | None
    """Without salinity, stability is not judged."""

    def unstable(self, background: Water, increment: Water, wet: np.ndarray) -> np.ndarray:
        """The interfaces at which the level above has become heavier than the one below."""
        found = np.zeros(wet_interfaces(wet).shape, bool)
        if self.salinity_kind is None or not wet.any():
            return found
        analysis = background.plus(increment)
        doubtful = np.flatnonzero(wet_interfaces(wet) & ~self._surely_stable(analysis, wet))
        after = self._inversion_at(analysis, doubtful)
        # Water so absurd that it has no density counts as unstable.
        suspect = ~(after <= INVERSION)
        before = self._inversion_at(background, doubtful[suspect])
        found.flat[doubtful[suspect]] = ~(after[suspect] <= before + INVERSION)
        return found

    def _surely_stable(self, water: Water, wet: np.ndarray) -> np.ndarray:
        """The interfaces that need no equation of state, which would take much of a run's time.

        They are stable under any expansion and contraction that their level's water could have.
        """
        if self.temperature_kind == IN_SITU:  # Its differences are partly due to pressure.
            return np.zeros(wet_interfaces(wet).shape, bool)
        heat, salt = (_interface_ranges(field, wet) for field in water)
        density, alpha, beta = gsw.rho_alpha_beta(salt[:, None], heat[None], self._between[:, 0])
        by_heat, by_salt = (
            (density * slope).reshape(4, -1, 1) for slope in (alpha, beta * self._salinity_scale)
        )
        cooler, saltier = -np.diff(water.temperature, axis=0), np.diff(water.salinity, axis=0)
        # The least that each difference can add to the density below, with a margin.
        least = np.minimum(
            cooler * (by_heat.min(axis=0) - _MARGIN), cooler * (by_heat.max(axis=0) + _MARGIN)
        )
        least += np.minimum(
            saltier * (by_salt.min(axis=0) - _MARGIN), saltier * (by_salt.max(axis=0) + _MARGIN)
        )
        is_seawater = (heat[0] > -5) & (heat[1] < 40) & (salt[0] >= 0) & (salt[1] < 42)
        return (least >= -INVERSION) & is_seawater[:, None]

    def _inversion_at(self, water: Water, interfaces: np.ndarray) -> np.ndarray:
        """`inversion` at these flat indices."""
        width, pressure = water.temperature.shape[1], self._pressure[:, 0]
        level, column = np.divmod(interfaces, width)
        between = self._between[level, 0]

        def density(step: int) -> np.ndarray:
            absolute = self._absolute(water.salinity[level + step, column])
            heat = seawater.convert_temperature(
                water.temperature[level + step, column],
                self.temperature_kind,
                CONSERVATIVE,
                absolute,
                pressure[level + step],
            )
            return gsw.rho(absolute, heat, between)

        return density(0) - density(1)

    def frozen(self, background: Water, increment: Water, wet: np.ndarray) -> np.ndarray:
        """The points that have become colder than freezing."""
        return self.warming_needed(background, increment, wet) > SUPERCOOLING

    def warming_needed(self, background: Water, increment: Water, wet: np.ndarray) -> np.ndarray:
        """What would leave each point no further below freezing than the background is.

        It is negative where there is room to cool, and zero on land and in water far from freezing.
        """
        analysis, warming = background.plus(increment), np.zeros(wet.shape)
        cold = wet & (analysis.temperature < _NEVER_FROZEN)
        already = np.maximum(self._supercooling(background, cold), 0)
        warming[cold] = self._supercooling(analysis, cold) - already
        return warming

    def inversion(self, water: Water, wet: np.ndarray) -> np.ndarray:
        """At each interface, the density above less the density below, both at its pressure."""
        inner = wet_interfaces(wet)
        result = np.zeros(inner.shape)
        if self.salinity_kind is not None:
            result[inner] = self._inversion_at(water, np.flatnonzero(inner))
        return result

    def slopes(self, water: Water, wet: np.ndarray) -> Slopes:
        """Every kind of temperature is taken to change as Conservative Temperature does."""
        inner = wet_interfaces(wet)
        pressure = np.broadcast_to(self._between, inner.shape)[inner]

        def slope(side: _Teos) -> Water:
            density, expansion, contraction = gsw.rho_alpha_beta(*side, pressure)
            result = Water(np.zeros(inner.shape), np.zeros(inner.shape))
            result.temperature[inner] = -density * expansion
            result.salinity[inner] = density * contraction * self._salinity_scale
            return result

        above, below = self._either_side(water, wet)
        return Slopes(slope(above), slope(below))

    def _either_side(self, water: Water, wet: np.ndarray) -> list[_Teos]:
        """The water above each wet interface, and then the water below it."""
        salinity, heat = np.zeros(wet.shape), np.zeros(wet.shape)
        salinity[wet] = absolute = self._absolute(water.salinity[wet])
        heat[wet] = seawater.convert_temperature(
            water.temperature[wet], self.temperature_kind, CONSERVATIVE, absolute, self._at(wet)
        )
        inner = wet_interfaces(wet)
        above = _Teos(salinity[:-1][inner], heat[:-1][inner])
        below = _Teos(salinity[1:][inner], heat[1:][inner])
        return [above, below]

    def _supercooling(self, water: Water, points: np.ndarray) -> np.ndarray:
        """How far the marked points lie below freezing."""
        salinity, pressure = self._absolute(water.salinity[points]), self._at(points)
        freezing = gsw.CT_freezing_poly(salinity, pressure, 0)
        freezing = seawater.convert_temperature(
            freezing, CONSERVATIVE, self.temperature_kind, salinity, pressure
        )
        return freezing - water.temperature[points]

    def _absolute(self, salinity: np.ndarray) -> np.ndarray:
        """Reference Salinity serves: the anomaly hardly changes between neighbouring levels."""
        if self.salinity_kind is None:
            return np.full(salinity.shape, _USUAL_SALINITY)
        return np.maximum(salinity, 0) * self._salinity_scale

    @property
    def _salinity_scale(self) -> float:
        return seawater.REFERENCE if self.salinity_kind == PRACTICAL else 1.0

    @property
    def _pressure(self) -> np.ndarray:
        """(levels, 1)."""
        return seawater.pressure(self.grid.depth, 45.0)[:, None]

    @property
    def _between(self) -> np.ndarray:
        """(interfaces, 1): the pressure at each."""
        return (self._pressure[:-1] + self._pressure[1:]) / 2

    def _at(self, points: np.ndarray) -> np.ndarray:
        """The pressure at the marked points."""
        return np.broadcast_to(self._pressure, points.shape)[points]
