"""The currents that a state's own density and sea level hold in geostrophic balance."""

from collections.abc import Mapping

import gsw
import numpy as np

from oceanvar_mini.covariance.geostrophy import Currents
from oceanvar_mini.covariance.steric import hydrostatic, layer_thickness, teos10
from oceanvar_mini.covariance.terms import total
from oceanvar_mini.grid import Grid
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.parallel.slabs import Field
from oceanvar_mini.state import seawater
from oceanvar_mini.state.kinds import DYNAMIC, Kind
from oceanvar_mini.state.space import StateSpace
from oceanvar_mini.state.variables import T_AND_S, VELOCITY

_DENSITY = 1026.0
_POLAR = 78.0
_FASTEST = 2.5
"""In m/s. A front that asks for more, as a river's may, is not geostrophic."""


def geostrophic_flow(
    space: StateSpace,
    state: Field,
    kinds: Mapping[str, Kind],
    reference_depth: float,
    basin: np.ndarray | None,
    columns: Columns,
) -> dict[str, np.ndarray]:
    """Each component, as (levels, columns). Every rank must call it.

    Densities are compared on each level and the shear is then summed, so that a sloping floor
    drives no current. The sum starts from the sea level's current if that is the whole one, and
    else from rest at the reference depth or the floor.
    """
    grid, currents = space.grid, Currents(columns, basin)
    around, centres = Columns(space, currents.needed.points), currents.centres.points
    fields = space.split(around.gather(state))
    water = {name: fields[name] for name in T_AND_S if name in fields}
    from_surface = "sea_level" in kinds and (kinds["sea_level"] == DYNAMIC or not water)
    volume = _volume(grid, around, water, kinds)
    thickness = layer_thickness(grid, centres, np.inf if from_surface else reference_depth)
    upward, flow = hydrostatic(grid, len(centres)), {}
    for name, geostrophy in currents.geostrophy().items():
        summed = upward(thickness * geostrophy(volume))
        flow[name] = summed[1:]
        if from_surface:
            flow[name] += (
                geostrophy(np.broadcast_to(fields["sea_level"], volume.shape))[0] - summed[0]
            )
    slowing = _FASTEST / np.sqrt(total(part**2 for part in flow.values())).clip(min=_FASTEST)
    # Where meridians crowd toward a pole, the differences between them are mostly noise.
    crowded = (5 * grid.dx.flat[centres] / grid.dy.flat[centres]).clip(max=1)
    slowing *= np.where(np.abs(grid.latitude.flat[centres]) > _POLAR, crowded, 1)
    return {name: currents.to_own_points(name)(slowing * flow[name]) for name in VELOCITY}


def _volume(
    grid: Grid, columns: Columns, water: Mapping[str, np.ndarray], kinds: Mapping[str, Kind]
) -> np.ndarray:
    """Specific volume over a usual one, at the very depth of each level."""
    wet, volume = columns.wet, np.zeros(columns.wet.shape)
    if water:
        pressure = np.broadcast_to(seawater.pressure(grid.depth, 45.0)[:, None], wet.shape)[wet]
        levelled = {name: _levelled(grid, columns, field)[wet] for name, field in water.items()}
        volume[wet] = _DENSITY * gsw.specvol(*teos10(levelled, kinds, pressure), pressure)
    return volume


def _levelled(grid: Grid, columns: Columns, field: np.ndarray) -> np.ndarray:
    """With each column's last value carried from its partial step to the depth of its level."""
    wet, depth, levelled = columns.wet, grid.depth, field.copy()
    last = len(depth) - 1 - wet[::-1].argmax(axis=0)
    column = np.flatnonzero((last > 0) & wet[last - 1, np.arange(len(last))])
    last, actual = last[column], grid.deepest.flat[columns.points[column]]
    slope = (field[last, column] - field[last - 1, column]) / (actual - depth[last - 1])
    levelled[last, column] += slope * (depth[last] - actual)
    return levelled
