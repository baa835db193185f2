"""Temperature and salinity at depths, as floats, ships and moorings measure them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from oceanvar_mini.observations.grouping import groups
from oceanvar_mini.observations.obs_type import LocalBackground, ObsType
from oceanvar_mini.observations.outcome import Outcome
from oceanvar_mini.observations.placement import Placement
from oceanvar_mini.observations.table import INSTRUMENTS, Profiles, Status, Values
from oceanvar_mini.state import seawater
from oceanvar_mini.state.kinds import ABSOLUTE, KINDS, PRACTICAL, Kind

_COARSER_INSTRUMENTS = {"xbt": 1.3, "animal": 1.3}
_LIKELY = 3.0
"""A salinity that is further from the background may yet be rejected, so it converts nothing."""


class _Unconverted(NamedTuple):
    kind: Kind
    rows: np.ndarray
    place: seawater.SeaPoints


class _Hydrography(ObsType):
    def usual_error(self, profiles: Profiles, values: Values, size: float) -> np.ndarray:
        factors = np.array([_COARSER_INSTRUMENTS.get(name, 1.0) for name in INSTRUMENTS])
        usual = super().usual_error(profiles, values, size)
        return usual * factors[profiles.instrument[values.profile]]

    def _unconverted(self, values: Values, background: LocalBackground) -> Iterator[_Unconverted]:
        """The values of each kind that is not the background's."""
        profiles = background.placement.share.profiles
        for kind in KINDS:
            rows = np.flatnonzero(values.kind == kind)
            other = kind.quantity == self.quantity and kind != background.kinds[self.variable]
            if other and len(rows):
                profile = values.profile[rows]
                longitude, latitude = profiles.longitude[profile], profiles.latitude[profile]
                pressure = seawater.pressure(values.depth[rows], latitude)
                yield _Unconverted(kind, rows, seawater.SeaPoints(pressure, longitude, latitude))


class Salinity(_Hydrography):
    quantity = variable = "salinity"

    def convert(self, values: Values, background: LocalBackground) -> None:
        wanted = background.kinds["salinity"]
        for kind, rows, place in self._unconverted(values, background):
            values.value[rows] = seawater.convert_salinity(values.value[rows], kind, wanted, place)
            values.kind[rows] = wanted


class Temperature(_Hydrography):
    quantity = variable = "temperature"

    def convert(self, values: Outcome, background: LocalBackground) -> None:
        wanted, held = background.kinds["temperature"], background.kinds.get("salinity")
        if held is None:
            salinity = _unanalysed_salinity(background.placement)
        else:
            other = values.of_quantity(self.quantity) & (values.kind != wanted)
            salinity = np.full(len(values), np.nan)
            salinity[other] = _salinity(values, np.flatnonzero(other), background)
        for kind, rows, place in self._unconverted(values, background):
            absolute = seawater.convert_salinity(salinity[rows], held or PRACTICAL, ABSOLUTE, place)
            values.value[rows] = seawater.convert_temperature(
                values.value[rows], kind, wanted, absolute, place.pressure
            )
            values.kind[rows] = wanted


def _salinity(values: Outcome, rows: np.ndarray, background: LocalBackground) -> np.ndarray:
    """At these rows: the profile's own good salinity at that depth, else the background's."""
    level, first = groups(values.profile, values.depth)
    at_level = np.full(len(first), np.nan)
    near = np.abs(values.value - values.background) < _LIKELY
    measured = values.used & values.of_quantity("salinity") & near
    at_level[level[measured]] = values.value[measured]
    salinity = at_level[level[rows]]
    lacking = rows[np.isnan(salinity)]
    matrix = background.placement.interpolation(
        "salinity", values.profile[lacking], values.depth[lacking]
    )
    salinity[np.isnan(salinity)] = background.at(matrix, values.depth[lacking]).clip(min=0)
    return salinity


def _unanalysed_salinity(placement: Placement) -> np.ndarray:
    """The practical salinity that was measured beside each value, else 35. Only the root has it."""
    values = placement.observations.values
    level, first = groups(values.profile, values.depth)
    salinity = np.full(len(first), 35.0)
    measured = (values.status == Status.NOT_ANALYSED) & values.of_quantity("salinity")
    practical = values.value / np.where(values.kind == ABSOLUTE, seawater.REFERENCE, 1)
    salinity[level[measured]] = practical[measured]
    return placement.from_root(salinity[level])
