"""The variance that Gy Gx gives to white noise: exact, for any land and any σ."""

import numpy as np

from oceanvar_mini.filters.sweep import Sweep
from oceanvar_mini.filters.tiling import Tiling

_NEGLIGIBLE = 1e-4


def variance(tiling: Tiling, x: Sweep, y: Sweep, wet: np.ndarray) -> np.ndarray:
    """diag(Gy Gx Gxᵀ Gyᵀ) as a plane; `wet` is a plane of booleans.

    One path leads from any point to any other, along x and then along y, so the variance is
    (Gy ∘ Gy)(Gx ∘ Gx) 1.
    """
    plane = tiling.plane()
    plane[wet] = 1.0
    x.squared(plane)
    y.squared(plane)
    if tiling.mirror is not None:
        plane += _second_path(tiling, tiling.mirror, x, y, wet, plane)
    return plane


def _second_path(
    tiling: Tiling, mirror: np.ndarray, x: Sweep, y: Sweep, wet: np.ndarray, first_path: np.ndarray
) -> np.ndarray | float:
    """What a fold adds: a folded y-line meets each x-line twice, in columns i and mirror[i].

    That counts only where water surrounds a pivot of the fold. Ocean models put their pivots on
    land, so a bound on the whole effect usually settles it in a few sweeps.
    """
    ny, nx = tiling.shape
    row, column = np.divmod(tiling.points, nx)
    near, far = wet & (column < mirror[column]), wet & (column > mirror[column])
    twin = tiling.entry[row * nx + mirror[column]]
    near, far = near & (twin >= 0), far & (twin >= 0)

    def spread(source: np.ndarray) -> np.ndarray:
        plane = source.astype(np.float64)
        x.gram(plane)
        return np.where(far, plane, 0)

    def both_ways(covariance: np.ndarray) -> np.ndarray:
        """Twice the product of what the two columns send along their y-line."""
        from_far = np.sqrt(np.abs(covariance))
        from_near = np.where(near, from_far.ravel()[twin], 0)
        from_far = np.copysign(from_far, covariance)
        y.apply(from_near)
        y.apply(from_far)
        return np.where(wet, 2 * from_near * from_far, 0)

    upper_bound = np.abs(both_ways(np.abs(spread(near))))
    affected = wet & (upper_bound > _NEGLIGIBLE * first_path)
    if not affected.any():
        return 0.0
    covariance = np.zeros(wet.shape)
    for i in np.unique(np.minimum(column, mirror[column])[affected]):
        covariance += np.where(column == mirror[i], spread(near & (column == i)), 0)
    total = np.zeros(wet.shape)
    # Work south from the fold, and see every eight rows whether the rest still matters.
    for j in range(ny - 1, -1, -1):
        total += both_ways(np.where(row == j, covariance, 0))
        if (j - ny) % 8 == 0:
            rest = both_ways(np.where(row < j, np.abs(covariance), 0))
            if (np.abs(rest) <= _NEGLIGIBLE * first_path)[wet].all():
                break
    return total
