"""The variance that Gy Gx gives to white noise: exact, for any land and any σ."""

import numpy as np

from oceanvar_mini.compiled.lanes import WIDTH
from oceanvar_mini.filters.sweep import Sweep
from oceanvar_mini.filters.tiling import Tiling

_NEGLIGIBLE = 1e-4


def variance(tiling: Tiling, x: Sweep, y: Sweep, noisy: np.ndarray, wet: np.ndarray) -> np.ndarray:
    """diag(Gy Gx Gxᵀ Gyᵀ) where `wet`, as a plane. Both masks are planes too.

    One path leads from any point to any other, along x and then along y, so the variance is
    (Gy ∘ Gy)(Gx ∘ Gx) 1.
    """
    plane = tiling.plane()
    plane[noisy] = 1.0
    x.squared(plane)
    y.squared(plane)
    if tiling.mirror is not None:
        affected = noisy & (_second_path_bound(tiling, x, y, noisy) > _NEGLIGIBLE * plane)
        if (affected & wet).any():
            _add_second_path(plane, tiling, x, y, tiling.points[affected])
    return plane


def _second_path_bound(tiling: Tiling, x: Sweep, y: Sweep, noisy: np.ndarray) -> np.ndarray:
    """Ocean models put the pivots of a fold on land, so this usually settles the second path."""
    halves = tiling.halves
    near, far = noisy & halves.near, noisy & halves.far
    covariance = near.astype(np.float64)
    x.gram(covariance)
    from_far = np.sqrt(np.abs(np.where(far, covariance, 0)))
    from_near = np.where(near, from_far.ravel()[halves.twin], 0)
    y.apply(from_near)
    y.apply(from_far)
    return np.abs(2 * from_near * from_far)


def _add_second_path(
    plane: np.ndarray, tiling: Tiling, x: Sweep, y: Sweep, affected: np.ndarray
) -> None:
    """A folded y-line meets each x-line twice, in columns i and mirror[i].

    So the variance gains twice the product of what the two send along the y-line, times their
    covariance after Gx. That counts around a pole, and where water surrounds a pivot of a fold.
    """
    (ny, nx), mirror = tiling.shape, np.asarray(tiling.mirror)
    row, column = np.divmod(affected, nx)
    columns = np.unique(np.minimum(column, mirror[column]))
    marked = np.bincount(row, minlength=ny) > 0
    spare = 2 + np.count_nonzero(marked) // 8
    rows = np.flatnonzero(np.convolve(marked, np.ones(2 * spare + 1))[spare : spare + ny])

    covariance = np.zeros((len(tiling.x.blocks), WIDTH, len(tiling.y.blocks) * WIDTH))
    for tile in np.unique(rows // WIDTH):
        covariance[tile][:, columns] = x.responses(tile, columns, mirror[columns, None], True)[
            :, 0
        ].T
    covariance = covariance.reshape(-1, len(tiling.y.blocks), WIDTH)

    # A y-line passes row j at step j on its way up, and once more on its way down.
    steps = np.flatnonzero(np.isin(tiling.y_rows, rows))
    down = steps[steps >= ny]
    up, read = tiling.y_rows[down], np.tile(steps, (len(down), 1))
    for tile in np.unique(columns // WIDTH):
        product = y.responses(tile, up, read, False) * y.responses(tile, down, read, False)
        added = 2 * (product * covariance[up, tile, None]).sum(axis=0)
        cells = tiling.cells["y"][tile, steps]
        plane.reshape(-1)[tiling.entry[cells[cells >= 0]]] += added[cells >= 0]
