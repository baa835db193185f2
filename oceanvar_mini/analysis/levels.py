"""The background's water on the levels that its model has, which may not be the analysis's."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from oceanvar_mini.analysis import kernels
from oceanvar_mini.analysis.physics import Sea, TAndS
from oceanvar_mini.grid import Grid
from oceanvar_mini.state import seawater
from oceanvar_mini.state.kinds import Kind


class Levels(NamedTuple):
    """(levels, columns) arrays from the top down. The depths may have one column for all."""

    depth: np.ndarray
    thickness: np.ndarray
    wet: np.ndarray
    fields: Mapping[str, np.ndarray]
    """Temperature, and salinity if the background has any."""
    kinds: Mapping[str, Kind]
    of_the_grid: bool = False
    """Whether they are the levels of the analysis."""

    @classmethod
    def of_grid(
        cls,
        grid: Grid,
        wet: np.ndarray,
        fields: Mapping[str, np.ndarray],
        kinds: Mapping[str, Kind],
    ) -> "Levels":
        return cls(grid.depth[:, None], np.diff(grid.edges)[:, None], wet, fields, kinds, True)

    @property
    def sea(self) -> Sea:
        pressure = seawater.pressure(self.depth, 45.0)
        kinds = self.kinds["temperature"], self.kinds.get("salinity")
        return Sea(self.water(self.fields), self.wet, pressure, self.thickness, *kinds)

    def water(self, fields: Mapping[str, np.ndarray]) -> TAndS:
        """Of these fields, with zeros for one that is absent."""
        return TAndS(
            *(fields[n] if n in fields else np.zeros(self.wet.shape) for n in TAndS._fields)
        )


@dataclass(frozen=True, eq=False)
class Regridding:
    """Between two sets of levels in the same columns. In each, the wet levels must come first."""

    source: Levels
    target: Levels

    def __call__(self, water: TAndS) -> TAndS:
        if self.source is self.target:
            return water
        depth, wanted = (
            np.array(np.broadcast_to(levels.depth, levels.wet.shape), np.float64, order="C")
            for levels in (self.source, self.target)
        )
        result = TAndS(*np.empty((2, *wanted.shape)))
        for values, out in zip(water, result, strict=True):
            own = np.ascontiguousarray(values)
            kernels.interpolate(depth, self.source.wet.sum(axis=0), own, wanted, out)
        return result
