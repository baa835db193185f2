"""An approximate inverse of H B Hᵀ + R for dense surface values, after Vecchia (1988).

The values are taken in a random order. What is left of each, once it has been predicted from its
nearest predecessors, is nearly independent of all else. With U as that sparse step, the inverse is
nearly Uᵀ U. The predictions take B for a sum of Gaussians, and know nothing of land or seams.
"""

from typing import NamedTuple

import numpy as np

from oceanvar_mini.analysis.kernels import Buckets, nearest_earlier, regress
from oceanvar_mini.compiled.lanes import WIDTH
from oceanvar_mini.covariance.nearby import WHOLE
from oceanvar_mini.covariance.terms import Covariance, Loads, total
from oceanvar_mini.observations.comparison import Comparison
from oceanvar_mini.operators import Map
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.state.sparse import Sparse

_NEIGHBOURS = 30
_FEWEST_VALUES, _FEWEST_PATCHES = 500, 12
"""With fewer values, or fewer patches of 2πL² under them, plain iterations are few already."""
_TILE = 8
"""The length-scales are looked up once in each square of this many cells a side."""
_BATCH = 8192
_FLOOR = 1e-8
"""The least σo² over σb², which keeps the small matrices away from being singular."""


class _Values(NamedTuple):
    """Those of all ranks, in their order."""

    points: np.ndarray
    """(n, 4): the column and row, with their fractions, σb and σo²."""
    slab: np.ndarray
    corner: np.ndarray
    """One of the grid points that each reads."""


def preconditioner(B: Covariance, comparison: Comparison, precision: np.ndarray) -> Map | None:
    """None if it would not pay, or B does not tell its scales. The layout changes no bit."""
    team, own = comparison.dot.team, _own_values(comparison, precision)
    values = _Values(*map(np.concatenate, zip(*team.allgather(own), strict=True)))
    bounds = np.cumsum([0, *team.allgather(len(own.slab))])
    if bounds[-1] < _FEWEST_VALUES:
        return None
    by_slab = {
        slab: _Tiles.of(B, comparison.columns, slab, values.corner[values.slab == slab])
        for slab in np.unique(values.slab)
    }
    if min(tiles.patches for tiles in by_slab.values()) < _FEWEST_PATCHES:
        return None
    mine = np.arange(bounds[team.rank], bounds[team.rank + 1])
    neighbours = np.full((len(mine), _NEIGHBOURS + 1), -1, np.int32)
    neighbours[:, -1], weights = mine, np.zeros(neighbours.shape)
    for slab, tiles in by_slab.items():
        members, rows = np.flatnonzero(values.slab == slab), np.flatnonzero(own.slab == slab)
        neighbours[rows, :-1] = _predecessors(values.points, members, mine[rows])
        for start in range(0, len(rows), _BATCH):
            batch = rows[start : start + _BATCH]
            padded = np.resize(batch, -(-len(batch) // WIDTH) * WIDTH)
            bumps = tiles.bumps[tiles.number[np.searchsorted(members, mine[padded])]]
            found = np.empty((len(padded), _NEIGHBOURS + 1))
            work = np.empty((3, max(found.shape[1] ** 2, 3 * bumps.shape[1]), WIDTH))
            regress(values.points, neighbours[padded], bumps, work, found)
            weights[batch] = found[: len(batch)]
    starts = (_NEIGHBOURS + 1) * np.arange(len(mine) + 1)
    U = Sparse(weights.ravel(), neighbours.clip(min=0).ravel(), starts, bounds[-1])
    if team.size == 1:
        return lambda misfit: U.adjoint(U @ misfit)
    transposed = _transposed(U, bounds, team)

    def whole(part: np.ndarray) -> np.ndarray:
        return np.concatenate(team.allgather(part))

    return lambda misfit: transposed @ whole(U @ whole(misfit))


def _own_values(comparison: Comparison, precision: np.ndarray) -> _Values:
    H, columns, error = comparison.matrix, comparison.columns, comparison.used.background_error
    slab, column = columns.unflatten(H.indices)
    value, first = np.repeat(np.arange(H.shape[0]), np.diff(H.indptr)), H.indptr[:-1]
    position = []
    for index in np.divmod(columns.points[column], columns.slabs.grid.shape[2])[::-1]:
        # Across a seam or a fold, a corner counts as lying where the first does.
        step = index - index[first][value]
        shift = np.bincount(value, H.data * np.where(np.abs(step) > 1, 0, step), H.shape[0])
        position.append(np.maximum(index[first] + shift, 0))
    noise = np.maximum(1 / precision, _FLOOR * error**2)
    corner = columns.points[column[first]]
    return _Values(np.column_stack([*position, error, noise]), slab[first], corner)


class _Tiles(NamedTuple):
    number: np.ndarray
    """Each value's tile."""
    bumps: np.ndarray
    """(tiles, terms, 3): each term's share of the variance, and its decay along x and y."""
    patches: float

    @classmethod
    def of(cls, B: Covariance, like: Columns, slab: int, corners: np.ndarray) -> "_Tiles":
        team, width = like.slabs.team, like.slabs.grid.shape[2]
        row, column = np.divmod(corners, width)
        tile = row // _TILE * width + column // _TILE
        _, first, number = np.unique(tile, return_index=True, return_inverse=True)
        points = np.array_split(corners[first], team.size)[team.rank]
        columns = Columns(like.slabs, points, moving=False)
        weights = np.zeros(columns.shape)
        weights[slab] = 1
        found = [_bump(loads) for loads in B.loads(columns, weights)]
        own = np.array(found).reshape(len(found), 3, len(points)).transpose(2, 0, 1)
        bumps = np.ascontiguousarray(np.concatenate(team.allgather(own)))
        bumps[..., 0] /= np.maximum(bumps[..., 0].sum(axis=1, keepdims=True), 1e-300)
        cells = np.bincount(number[np.unique(corners, return_index=True)[1]])
        per_cell = (bumps[..., 0] * np.sqrt(bumps[..., 1] * bumps[..., 2])).sum(axis=1) / np.pi
        return cls(number, bumps, float((cells * per_cell).sum()))


def _bump(loads: Loads) -> list[np.ndarray]:
    """A covariance of about variance × exp(-x i² - y j²), at i columns and j rows away."""
    squares = loads.sizes**2
    variance = total(squares)
    x, y = (
        total(squares * -np.log(next_cell.clip(1e-4, 1 - 0.5 / WHOLE)))
        / np.maximum(variance, 1e-300)
        for next_cell in (loads.x_next, loads.y_next)
    )
    return [loads.factor * variance, x, y]


def _predecessors(points: np.ndarray, members: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """For each target, the nearest of the members that come before it in the random order."""
    shuffle = np.argsort(np.random.PCG64(0).random_raw(len(members)))
    order, place = members[shuffle], np.empty(len(members), np.int64)
    place[shuffle] = np.arange(len(members))
    x, y = (points[order, axis] - points[members, axis].min() for axis in (0, 1))
    area = len(np.unique(y.astype(np.int64) * 2**20 + x.astype(np.int64)))
    own = place[np.searchsorted(members, targets)]
    found = np.full((len(targets), _NEIGHBOURS), -1, np.int64)
    # Each round doubles the number of points, and sorts them into smaller squares.
    for power in range(len(members).bit_length()):
        rows = np.flatnonzero(own >> power == 1)
        count = min(2 ** (power + 1), len(members))
        spread = max(area, (x.max() + 1) * (y.max() + 1) / 8)
        buckets = _buckets(x[:count], y[:count], max(1.0, (8 * spread / count) ** 0.5))
        nearest = found[rows]
        nearest_earlier(x, y, buckets, own[rows], np.empty(_NEIGHBOURS), nearest)
        found[rows] = nearest
    return np.where(found >= 0, order[found], -1)


def _buckets(x: np.ndarray, y: np.ndarray, side: float) -> Buckets:
    column, row = (x / side).astype(np.int64), (y / side).astype(np.int64)
    columns, rows = int(column.max()) + 1, int(row.max()) + 1
    square = row * columns + column
    starts = np.append(0, np.cumsum(np.bincount(square, minlength=rows * columns)))
    return Buckets(starts, np.argsort(square, kind="stable"), side, columns, rows)


def _transposed(U: Sparse, bounds: np.ndarray, team: Team) -> Sparse:
    """This rank's rows of Uᵀ, with each row's entries in the order of the values."""
    row = np.repeat(
        np.arange(*bounds[team.rank : team.rank + 2], dtype=np.int32), np.diff(U.indptr)
    )
    order = np.argsort(U.indices, kind="stable")
    parts = np.split(order, np.searchsorted(U.indices[order], bounds[1:-1]))
    column, row, data = (
        np.concatenate(team.deal([field[part] for part in parts]))
        for field in (U.indices, row, U.data)
    )
    order = np.argsort(column, kind="stable")
    starts = np.searchsorted(column[order], np.arange(bounds[team.rank], bounds[team.rank + 1] + 1))
    return Sparse(data[order], row[order], starts, bounds[-1])
