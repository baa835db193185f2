"""Could the water of an analysis exist: is it stable, above freezing, and within its bounds?

Only what the increments add is counted: the background's own faults are left alone.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import gsw
import numpy as np

from oceanvar_mini.state import seawater
from oceanvar_mini.state.kinds import CONSERVATIVE, IN_SITU, PRACTICAL, Kind
from oceanvar_mini.state.variables import SALINITY

INVERSION = 1e-3
"""kg m⁻³ between neighbouring levels; less is not counted."""
SUPERCOOLING = 1e-4
"""K below the freezing point; less is not counted."""
_USUAL_SALINITY = 35.165
"""The Absolute Salinity that is assumed where the background has none."""
_MARGIN = 0.03
"""kg m⁻³ for each K or g/kg. It covers the differences between the kinds of temperature."""


class TAndS(NamedTuple):
    """Two arrays of (levels, columns). The salinity is zero where there is none."""

    temperature: np.ndarray
    salinity: np.ndarray

    def plus(self, other: "TAndS") -> "TAndS":
        return TAndS(self.temperature + other.temperature, self.salinity + other.salinity)

    def in_columns(self, which: np.ndarray) -> "TAndS":
        return TAndS(*(field.take(which, axis=1) for field in self))


class Teos(NamedTuple):
    """The arguments of TEOS-10's equation of state."""

    absolute_salinity: np.ndarray
    conservative_temperature: np.ndarray


@dataclass(frozen=True, eq=False)
class Sea:
    """Columns of a background. Interface k lies between the levels k and k + 1.

    Arrays are (levels, columns). `pressure` and `thickness` may have one column for all.
    """

    background: TAndS
    wet: np.ndarray
    pressure: np.ndarray
    thickness: np.ndarray
    temperature_kind: Kind
    salinity_kind: Kind | None
    """Without salinity, stability is not judged."""

    def in_columns(self, which: np.ndarray) -> "Sea":
        wet, pressure, thickness = (
            field.take(which, axis=1) if field.shape == self.wet.shape else field
            for field in (self.wet, self.pressure, self.thickness)
        )
        background = self.background.in_columns(which)
        return replace(self, background=background, wet=wet, pressure=pressure, thickness=thickness)

    @cached_property
    def interfaces(self) -> np.ndarray:
        """(levels - 1, columns): those that are judged, which have water on both sides."""
        return self.wet[:-1] & self.wet[1:] & (self.salinity_kind is not None)

    def instability(self, increment: TAndS) -> np.ndarray:
        """By how much each interface is more inverted than the background's, or than neutral.

        It is 0 where that is not so, and NaN in water so absurd that it has no density.
        """
        excess, analysis = np.zeros(self.interfaces.shape), self.background.plus(increment)
        if not self.interfaces.any():
            return excess
        moved = (increment.temperature != 0) | (increment.salinity != 0)
        doubtful = self.interfaces & (moved[:-1] | moved[1:]) & ~self._surely_stable(analysis)
        after = self.inversion(analysis, doubtful)
        inverted = doubtful & ~(after <= 0)
        allowed = np.maximum(self.inversion(self.background, inverted), 0)
        excess[inverted] = np.maximum(after - allowed, 0)[inverted]
        return excess

    def inversion(self, water: TAndS, interfaces: np.ndarray) -> np.ndarray:
        """The density above less that below, at the pressure of each marked interface."""
        result = np.zeros(interfaces.shape)
        above, below, pressure = self.either_side(water, interfaces)
        result[interfaces] = gsw.rho(*above, pressure) - gsw.rho(*below, pressure)
        return result

    def either_side(self, water: TAndS, interfaces: np.ndarray) -> tuple[Teos, Teos, np.ndarray]:
        """The water above the marked interfaces, that below them, and their pressures."""
        beside = np.zeros(self.wet.shape, bool)
        beside[:-1] = interfaces
        beside[1:] |= interfaces
        salinity, heat = np.empty(beside.shape), np.empty(beside.shape)
        salinity[beside] = absolute = self._absolute(water.salinity[beside])
        heat[beside] = seawater.convert_temperature(
            water.temperature[beside],
            self.temperature_kind,
            CONSERVATIVE,
            absolute,
            _marked(self.pressure, beside),
        )
        above = Teos(salinity[:-1][interfaces], heat[:-1][interfaces])
        below = Teos(salinity[1:][interfaces], heat[1:][interfaces])
        return above, below, _marked(self._between, interfaces)

    def least(self, increment: TAndS) -> TAndS:
        """The least increments that may be: -inf in dry points, and far from freezing.

        The freezing point is that of the salinity which `increment` leaves.
        """
        before, after = self.background, self.background.plus(increment)
        cold = self.wet & (after.temperature < 0.1 - 0.04 * self._absolute(after.salinity))
        already = np.maximum(self._freezing(before, cold) - before.temperature[cold], 0)
        cooling = np.full(cold.shape, -np.inf)
        cooling[cold] = self._freezing(after, cold) - already - before.temperature[cold]
        freshening = np.minimum(SALINITY.bounds[0] - before.salinity, 0)
        return TAndS(cooling, np.where(self.wet, freshening, -np.inf))

    @property
    def salinity_scale(self) -> float:
        """Reference Salinity serves as Absolute: a model's density knows no anomaly either."""
        return seawater.REFERENCE if self.salinity_kind == PRACTICAL else 1.0

    def _surely_stable(self, water: TAndS) -> np.ndarray:
        """The interfaces that need no equation of state, which would take much of a run's time.

        They are stable under any expansion and contraction that their level's water could have.
        """
        if self.temperature_kind == IN_SITU:  # Its differences are partly due to pressure.
            return np.zeros(self.interfaces.shape, bool)
        heat, salt, pressure = (self._ranges(field) for field in (*water, self.pressure))
        corners = salt[:, None, None], heat[None, :, None], pressure[None, None]
        density, alpha, beta = gsw.rho_alpha_beta(*corners)
        by_heat, by_salt = (
            (density * slope).reshape(8, -1, 1) for slope in (alpha, beta * self.salinity_scale)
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
        return (least >= 0) & is_seawater[:, None]

    def _ranges(self, field: np.ndarray) -> np.ndarray:
        """(2, interfaces): the least and the greatest value on the two levels beside each."""
        field = np.broadcast_to(field, self.wet.shape)
        least = field.min(1, where=self.wet, initial=np.inf)
        most = field.max(1, where=self.wet, initial=-np.inf)
        return np.array([np.minimum(least[:-1], least[1:]), np.maximum(most[:-1], most[1:])])

    def _freezing(self, water: TAndS, points: np.ndarray) -> np.ndarray:
        """The freezing point of the marked water, with no air in it, which is the warmest."""
        salinity, pressure = self._absolute(water.salinity[points]), _marked(self.pressure, points)
        freezing = gsw.t_freezing(salinity, pressure, 0)
        return seawater.convert_temperature(
            freezing, IN_SITU, self.temperature_kind, salinity, pressure
        )

    def _absolute(self, salinity: np.ndarray) -> np.ndarray:
        if self.salinity_kind is None:
            return np.full(salinity.shape, _USUAL_SALINITY)
        return np.maximum(salinity, 0) * self.salinity_scale

    @property
    def _between(self) -> np.ndarray:
        return (self.pressure[:-1] + self.pressure[1:]) / 2


def _marked(field: np.ndarray, marks: np.ndarray) -> np.ndarray:
    return np.broadcast_to(field, marks.shape)[marks]
