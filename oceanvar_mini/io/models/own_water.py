"""A model's temperature and salinity on levels that differ by column, as the repair needs them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from oceanvar_mini.analysis.levels import Levels
from oceanvar_mini.analysis.physics import TAndS
from oceanvar_mini.analysis.repair import faults_of, repair
from oceanvar_mini.io.models.layers import VANISHED, Layers
from oceanvar_mini.state.kinds import Kind
from oceanvar_mini.state.variables import VARIABLES

_BATCH = 10_000


@dataclass(frozen=True, eq=False)
class OwnWater:
    layers: Layers
    ocean: np.ndarray
    fields: Mapping[str, np.ndarray]
    """(levels, flat points)."""
    kinds: Mapping[str, Kind]

    def at(self, points: np.ndarray) -> Levels:
        """Vanished layers are moved to the end, so that those on either side become neighbours."""
        index = self._index(points)
        depth, thickness = (field.reshape(len(field), -1)[index] for field in self.layers)
        fields = {name: field[index] for name, field in self.fields.items()}
        return Levels(depth, thickness, thickness >= VANISHED, fields, self.kinds)

    def mend(self, increments: Mapping[str, np.ndarray]) -> None:
        """Repair (levels, y, x) increments in place.

        They were repaired on these levels before, so this mends only what the way to the depth
        levels and back has blurred. The usual errors are good enough to share out so little.
        """
        flat = {
            n: increments[n].reshape(self.fields[n].shape) for n in self.fields if n in increments
        }
        columns = np.flatnonzero(self.ocean)
        for field in flat.values():
            columns = columns[np.isfinite(field[0, columns])]
        for start in range(0, len(columns) if flat else 0, _BATCH):
            points = columns[start : start + _BATCH]
            index, levels = self._index(points), self.at(points)
            sea, change = levels.sea, levels.water({name: f[index] for name, f in flat.items()})
            faulty = faults_of(sea, change).columns
            mended = repair(sea, change, faulty, partial(_variance, levels, change))
            for name, field in flat.items():
                field[index] = getattr(mended, name)

    def _index(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        thickness = self.layers.thickness.reshape(len(self.layers.thickness), -1)[:, points]
        return np.argsort(~(thickness >= VANISHED), axis=0, kind="stable"), points


def _variance(levels: Levels, change: TAndS, which: np.ndarray) -> TAndS:
    """A variable that the analysis has left alone in a column stays so."""
    errors = (VARIABLES[name].usual_error(levels.depth) for name in TAndS._fields)
    moved = (field.any(axis=0) for field in change)
    return TAndS(*(e**2 * m for e, m in zip(errors, moved, strict=True))).in_columns(which)
