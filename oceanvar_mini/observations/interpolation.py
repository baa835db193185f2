"""H: trilinear interpolation over wet cells, from whole columns to the observations."""

from typing import NamedTuple

import numpy as np

from oceanvar_mini.grid import Grid
from oceanvar_mini.operators import Operator
from oceanvar_mini.state.sparse import Sparse

_BATCH = 10_000


class Nearest(NamedTuple):
    corner: np.ndarray
    """Which of the four it is."""
    point: np.ndarray
    """Its flat index in the grid."""


class _Stencil(NamedTuple):
    """Both arrays are (values, 2, 4): the levels above and below, at each of four corners."""

    levels: np.ndarray
    weights: np.ndarray


def nearest_corner(grid: Grid, corners: np.ndarray, weights: np.ndarray) -> Nearest:
    """The corner of its cell that is nearest to each position. Water wins a tie."""
    which = (weights + np.where(grid.ocean.ravel()[corners], 1e-6, 0)).argmax(axis=1)
    return Nearest(which, corners[np.arange(len(which)), which])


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
    signs: np.ndarray | None = None
    """What each corner's value is multiplied by, if not by 1."""


def interpolation(
    grid: Grid,
    around: Surroundings,
    shape: tuple[int, int],
    slabs: np.ndarray,
    profile: np.ndarray,
    depth: np.ndarray,
    factors: np.ndarray | None = None,
) -> Sparse:
    """The matrix from a flattened (slabs, columns) array of this shape to one variable's values.

    `slabs` holds the variable's slab on each level; a surface variable has just one.
    `factors` is (values, 4), and multiplies what each value reads at each corner.
    """
    count, levels = len(depth), min(len(slabs), 2)
    integer = np.int32 if max(shape[0] * shape[1], 8 * count) < 2**31 else np.int64
    index, weight = np.empty((count, levels, 4), integer), np.empty((count, levels, 4))
    for start in range(0, count, _BATCH):
        rows = slice(start, start + _BATCH)
        which = profile[rows]
        corners, weights = around.corners[which], around.weights[which]
        if levels == 1:
            level, weight[rows, 0] = np.zeros((1, 1, 1), int), _top_weights(grid, corners, weights)
        else:
            level, weight[rows] = _stencil(grid, corners, weights, depth[rows, None])
        index[rows] = slabs.take(level, mode="clip") * shape[1] + around.columns[which, None]
        if around.signs is not None:
            weight[rows] *= around.signs[which, None]
        if factors is not None:
            weight[rows] *= factors[rows, None]
    entries = weight.ravel(), index.ravel(), 4 * levels * np.arange(count + 1)
    return Sparse(*entries, shape[0] * shape[1]).without_zeros()


def on_columns(matrix: Sparse, shape: tuple[int, int]) -> Operator:
    """The matrix as an operator on (slabs, columns) arrays of this shape."""
    return Operator(
        lambda x: matrix @ x.ravel(), lambda y: matrix.adjoint(y).reshape(shape), matrix.shape
    )


def _stencil(grid: Grid, corners: np.ndarray, weights: np.ndarray, depth: np.ndarray) -> _Stencil:
    pattern, deepest = grid.pattern.ravel()[corners], grid.deepest.ravel()[corners]
    last = _last_wet(grid)[pattern]
    level = np.searchsorted(grid.depth, depth, side="right") - 1
    upper = np.where(depth >= deepest, last, np.minimum(level, last - 1)).clip(min=0)
    lower = np.minimum(upper + 1, last)
    top, base = (np.where(k == last, deepest, grid.depth[k]) for k in (upper, lower))
    down = ((depth - top) / np.where(base > top, base - top, np.inf)).clip(0, 1)
    # If one of the two levels is dry, the other takes all the weight.
    down = np.where(grid.patterns[pattern, lower], down, 0)
    down = np.where(grid.patterns[pattern, upper], down, 1)

    wet = grid.patterns[pattern, layer_of(grid, depth, pattern)]
    wet &= depth <= grid.floor.ravel()[corners]
    weights = _over_water(grid, corners, weights, wet)
    # Below its last point a column is taken as uniform, so prefer those that reach deeper.
    reaching = np.where(depth <= deepest, weights, 0)
    weights = np.where(reaching.sum(axis=1, keepdims=True) > 0.1, reaching, weights)
    weights /= weights.sum(axis=1, keepdims=True)
    shares = np.stack([weights * (1 - down), weights * down], 1)
    return _Stencil(np.stack([upper, lower], 1), shares)


def _top_weights(grid: Grid, corners: np.ndarray, weights: np.ndarray) -> np.ndarray:
    weights = _over_water(grid, corners, weights, grid.patterns[grid.pattern.ravel()[corners], 0])
    return weights / weights.sum(axis=1, keepdims=True)


def _over_water(
    grid: Grid, corners: np.ndarray, weights: np.ndarray, wet: np.ndarray
) -> np.ndarray:
    """A corner that touches the value's own cell only at a point may lie in another sea."""
    row, near = np.arange(len(wet)), nearest_corner(grid, corners, weights).corner
    wet[row, (near + 2) % 4] &= wet[row, (near + 1) % 4] | wet[row, (near + 3) % 4]
    return np.where(wet, weights, 0)


def _last_wet(grid: Grid) -> np.ndarray:
    return np.where(grid.patterns, np.arange(len(grid.depth)), 0).max(axis=1)
