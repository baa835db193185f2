"""A background without currents starts from the geostrophic ones.

From rest, an observed current would be counted twice: the analysis would add a second front to the
one that the background holds already.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from oceanvar_mini.covariance.flow import geostrophic_flow
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.parallel.slabs import Field
from oceanvar_mini.state.kinds import Kind
from oceanvar_mini.state.space import StateSpace

_BATCH = 4096
"""The columns that each rank works on at a time."""


def with_geostrophic_currents(
    space: StateSpace,
    state: Field,
    lacking: Sequence[str],
    kinds: Mapping[str, Kind],
    reference_depth: float,
    basin: np.ndarray | None,
) -> Field:
    """The state with the `lacking` components filled in. Every rank must call it."""
    mine = [space.members[number].variable in lacking for number in space.mine]
    filled = [
        np.zeros(space.y_size) if new else slab for new, slab in zip(mine, state, strict=True)
    ]
    points, team = np.flatnonzero(space.grid.ocean), space.team
    for start in range(0, len(points), _BATCH * team.size):
        share = np.array_split(points[start : start + _BATCH * team.size], team.size)[team.rank]
        columns = Columns(space, share)
        flow = geostrophic_flow(space, state, kinds, reference_depth, basin, columns)
        values = np.zeros(columns.shape)
        for name in lacking:
            values[space.rows(name)] = flow[name]
        for new, slab, samples in zip(mine, filled, columns.exchange.T(values), strict=True):
            if new:
                slab[columns.entries] = samples
    return filled
