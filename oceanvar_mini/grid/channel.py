"""Channels: grids whose rows join end to end without going round the Earth."""

from dataclasses import replace

import numpy as np

from oceanvar_mini.grid.grid import Grid
from oceanvar_mini.grid.regular import seam
from oceanvar_mini.grid.sphere import distance, unit_vectors


def joined(grid: Grid) -> Grid:
    """The grid with the first column one step beyond the last."""
    if grid.cyclic:
        return grid
    gaps = grid.gaps and replace(grid.gaps, closed=joined(grid.gaps.closed))
    return replace(grid, cyclic=True, gaps=gaps)


def is_channel(grid: Grid) -> bool:
    """Whether the first and last columns are neighbours, but lie apart on the Earth."""
    if not grid.cyclic or grid.fold:
        return False
    if grid.frame.longitude.ndim == 1:
        return not seam(grid.frame.longitude).cyclic
    wet = grid.ocean[:, 0] & grid.ocean[:, -1]
    first, last = (unit_vectors(grid.longitude[wet, i], grid.latitude[wet, i]) for i in (0, -1))
    return bool(wet.any() and np.median(distance(first, last) / grid.dx[wet, 0]) > 1.9)
