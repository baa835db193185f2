"""Share screened observations among the ranks, with the water columns that they need.

Profiles are sorted by grid cell and cut into blocks that do not depend on the number of ranks.
Sums over observations are rounded only within a block, and each block has its own copy of its
columns, so results do not depend on which rank holds it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from oceanvar_mini.grid import Cells, Grid
from oceanvar_mini.observations.grouping import groups
from oceanvar_mini.observations.interpolation import Surroundings, interpolation, nearest_corner
from oceanvar_mini.observations.table import Observations, Profiles, Values
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.parallel.layout import balance
from oceanvar_mini.state.space import StateSpace

_BLOCK = 512
"""About this many values."""


@dataclass(frozen=True, eq=False)
class Share:
    """One rank's profiles, and those of their values that passed the screening."""

    profiles: Profiles
    values: Values
    rows: np.ndarray
    """Each value's row in the root's table. Likewise `profile_rows`."""
    profile_rows: np.ndarray
    corners: np.ndarray
    weights: np.ndarray
    cell: np.ndarray
    block: np.ndarray


class Screened(NamedTuple):
    """All observations and their cells, on the root. Other ranks hold empty tables."""

    observations: Observations
    cells: Cells


class Placement:
    """This rank's share of the observations, and the columns around them."""

    def __init__(self, space: StateSpace, screened: Screened) -> None:
        team, grid = space.team, space.grid
        self.space, self.observations = space, screened.observations
        shares = _split(grid, screened.observations, screened.cells, team.size) if team.root else []
        self.share = share = team.scatter(shares)
        needed = grid.ocean.ravel()[share.corners] & (share.weights > 0)
        points = np.where(needed, share.corners, share.cell[:, None]).ravel()
        column, first = groups(np.repeat(share.block, 4), points)
        self.columns = Columns(space, points[first])
        self._around = Surroundings(share.corners, share.weights, column.reshape(-1, 4))

    def interpolation(self, variable: str, profile: np.ndarray, depth: np.ndarray) -> csr_array:
        """From the columns to a variable at these depths of this rank's profiles."""
        grid, slabs = self.space.grid, self.space.rows(variable)
        return interpolation(grid, self._around, self.columns.shape, slabs, profile, depth)

    def from_root(self, column: np.ndarray) -> np.ndarray:
        """The root's entry for each of all values, cut down to this rank's values."""
        team = self.space.team
        return team.scatter([column[rows] for rows in team.gather(self.share.rows)])


def _split(grid: Grid, observations: Observations, cells: Cells, ranks: int) -> list[Share]:
    values = observations.values
    counts = np.bincount(values.profile[values.used], minlength=len(observations.profiles))
    cell = nearest_corner(grid, cells.corners, cells.weights)[1]
    order = np.flatnonzero(counts)[np.argsort(cell[counts > 0], kind="stable")]
    # A profile's columns cost about as much as fifty values.
    work = counts[order] + 50
    same_cell, first = groups(cell[order])
    block = groups((np.cumsum(work) - work)[first][same_cell] // _BLOCK)[0]
    owner = balance(np.bincount(block, work), ranks)[block]

    place = np.zeros(len(counts), np.int64)
    place[order] = np.arange(len(order))
    rows = np.flatnonzero(values.used)
    rows = rows[np.argsort(place[values.profile[rows]], kind="stable")]
    starts = np.searchsorted(owner, np.arange(ranks + 1))
    first_rows = np.append(0, np.cumsum(counts[order]))[starts]
    shares = []
    for rank in range(ranks):
        span = slice(*starts[rank : rank + 2])
        mine, own_rows = order[span], rows[slice(*first_rows[rank : rank + 2])]
        own = values.take(own_rows)
        own = replace(own, profile=place[own.profile] - span.start)
        where = cells.corners[mine], cells.weights[mine], cell[mine], block[span]
        shares.append(Share(observations.profiles.take(mine), own, own_rows, mine, *where))
    return shares
