"""Which positions lie near the grid's coast."""

import numpy as np

from oceanvar_mini.grid import Grid
from oceanvar_mini.grid.sphere import EARTH_RADIUS, unit_vectors
from oceanvar_mini.grid.vectors import neighbours

_POINTS_TO_A_FACE = 9


def near_coast(grid: Grid, longitude: np.ndarray, latitude: np.ndarray, reach: float) -> np.ndarray:
    """Whether a face between water and land lies within `reach` metres. An open edge is none."""
    from scipy.spatial import KDTree

    coast = _coastline(grid)
    if not len(coast):
        return np.zeros(len(longitude), bool)
    tree = KDTree(coast, balanced_tree=False)
    distance, _ = tree.query(
        unit_vectors(longitude, latitude), distance_upper_bound=reach / EARTH_RADIUS
    )
    return np.isfinite(distance)


def _coastline(grid: Grid) -> np.ndarray:
    """Unit vectors of points along every face between water and land."""
    ocean, pieces = np.flatnonzero(grid.ocean), []

    def place(points: np.ndarray) -> np.ndarray:
        return unit_vectors(grid.longitude.ravel()[points], grid.latitude.ravel()[points])

    for rows, columns in ((0, 1), (0, -1), (1, 0), (-1, 0)):
        beyond = neighbours(grid, ocean, rows, columns).points
        dry = ~grid.ocean.ravel()[beyond]
        wet = ocean[dry]
        across, along = (grid.dx, grid.dy) if columns else (grid.dy, grid.dx)
        centre = place(wet)
        step = place(beyond[dry]) - centre
        # Positions on land may be junk. The cell's centre then stands for its face.
        length = np.linalg.norm(step, axis=1)
        step[~(length < 2 * across.ravel()[wet] / EARTH_RADIUS)] = 0
        side = np.cross(centre, step)
        side *= (along.ravel()[wet] / across.ravel()[wet])[:, None]
        for fraction in np.linspace(-0.5, 0.5, _POINTS_TO_A_FACE):
            pieces.append(centre + step / 2 + fraction * side)
    points = np.concatenate(pieces)
    return points / np.linalg.norm(points, axis=1, keepdims=True)
