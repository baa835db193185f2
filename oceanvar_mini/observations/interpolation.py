"""H: trilinear interpolation over wet cells, from whole columns to the observations."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from oceanvar_mini.grid import Grid
from oceanvar_mini.operators import Operator

_BATCH = 50_000


def nearest_corner(
    grid: Grid, corners: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Which of a cell's four corners is nearest, and its grid point. Water wins a tie."""
    which = (weights + 1e-6 * grid.ocean.ravel()[corners]).argmax(axis=1)
    return which, corners[np.arange(len(which)), which]


def layer_of(grid: Grid, depth: np.ndarray, pattern: np.ndarray | None = None) -> np.ndarray:
    """The layer that holds each depth, but none below the last wet one of `pattern`."""
    layer = np.searchsorted(grid.edges[1:-1], depth, side="right")
    return layer if pattern is None else np.minimum(layer, _last_wet(grid)[pattern])


class Surroundings(NamedTuple):
    """For each profile, the four grid points around it."""

    corners: np.ndarray
    weights: np.ndarray
    columns: np.ndarray
    """Each corner's place among the columns that H reads."""


def interpolation(
    grid: Grid,
    around: Surroundings,
    shape: tuple[int, int],
    slabs: np.ndarray,
    profile: np.ndarray,
    depth: np.ndarray,
) -> csr_array:
    """The matrix from a flattened (slabs, columns) array of this shape to one variable's values.

    `slabs` holds the variable's slab on each level; a surface variable has just one.
    """
    count = len(depth)
    if len(slabs) == 1:
        depth = np.full(count, grid.depth[0])
    index, weight = np.empty((count, 2, 4), np.int64), np.empty((count, 2, 4))
    for start in range(0, count, _BATCH):
        rows = slice(start, start + _BATCH)
        which = profile[rows]
        corners, weights = around.corners[which], around.weights[which]
        level, weight[rows] = _stencil(grid, corners, weights, depth[rows, None])
        index[rows] = slabs.take(level, mode="clip") * shape[1] + around.columns[which, None]
    kind = np.int32 if max(shape[0] * shape[1], 8 * count) < 2**31 else np.int64
    entries = weight.ravel(), index.ravel().astype(kind), 8 * np.arange(count + 1, dtype=kind)
    matrix = csr_array(entries, shape=(count, shape[0] * shape[1]))
    matrix.eliminate_zeros()
    return matrix


def on_columns(matrix: csr_array, shape: tuple[int, int]) -> Operator:
    """The matrix as an operator on (slabs, columns) arrays of this shape."""
    transposed = matrix.T
    return Operator(
        lambda x: matrix @ x.ravel(), lambda y: (transposed @ y).reshape(shape), matrix.shape
    )


def _stencil(
    grid: Grid, corners: np.ndarray, weights: np.ndarray, depth: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The levels above and below each value at its four corners, and their weights."""
    pattern, deepest = grid.pattern.ravel()[corners], grid.deepest.ravel()[corners]
    last = _last_wet(grid)[pattern]
    level = np.searchsorted(grid.depth, depth, side="right") - 1
    upper = np.where(depth >= deepest, last, np.minimum(level, last - 1)).clip(min=0)
    lower = np.minimum(upper + 1, last)
    top, base = (np.where(k == last, deepest, grid.depth[k]) for k in (upper, lower))
    down = ((depth - top) / np.where(base > top, base - top, np.inf)).clip(0, 1)
    down = np.where(grid.patterns[pattern, upper], down * grid.patterns[pattern, lower], 1)

    wet = grid.patterns[pattern, layer_of(grid, depth, pattern)]
    wet &= depth <= grid.floor.ravel()[corners]
    # A corner that touches the value's own cell only at a point may lie in another sea.
    row, near = np.arange(len(wet)), nearest_corner(grid, corners, weights)[0]
    wet[row, (near + 2) % 4] &= wet[row, (near + 1) % 4] | wet[row, (near + 3) % 4]
    weights = weights * wet
    # Below its last point a column is taken as uniform, so prefer those that reach deeper.
    reaching = weights * (depth <= deepest)
    weights = np.where(reaching.sum(axis=1, keepdims=True) > 0.1, reaching, weights)
    weights /= weights.sum(axis=1, keepdims=True)
    return np.stack([upper, lower], 1), np.stack([weights * (1 - down), weights * down], 1)


def _last_wet(grid: Grid) -> np.ndarray:
    return (grid.patterns * np.arange(len(grid.depth))).max(axis=1)
