"""Which point's u or v each point of a grid's files holds. Across a fold it is not its own."""

from typing import NamedTuple

import numpy as np

from oceanvar_mini.grid.grid import Grid, mirror_columns


class ComponentSource(NamedTuple):
    """Both are (rows, x) of the files."""

    points: np.ndarray
    """Flat indices of the grid's points."""
    turned: np.ndarray
    """Whether the value comes from across the fold, and so changes sign."""


def component_source(grid: Grid, name: str, rows: slice = slice(None)) -> ComponentSource:
    """For "u" or "v", on these rows of the files.

    A fold turns the grid through half a turn about its pivots. On a staggered grid a face then
    falls on the opposite face of the mirrored cell, which belongs to the cell before that one.
    """
    own = grid.frame.source[rows]
    if grid.fold is None:
        return ComponentSource(own, np.zeros(own.shape, bool))
    (_, ny, nx), (_, stored_rows, stored_columns) = grid.closed.shape, grid.stored_shape
    row = np.arange(stored_rows)[rows, None]
    column = (np.arange(stored_columns) - grid.frame.offset[1]) % nx
    east = 1 if grid.staggered and name == "u" else 0
    north = 1 if grid.staggered and name == "v" else 0
    # A T fold runs through the last row, and an F fold half a cell beyond it.
    mirror_row = (2 * ny - 2 if grid.fold == "T" else 2 * ny - 1) - row - north
    mirror_column = mirror_columns(nx, grid.fold)[(column + east) % nx]
    turned = (mirror_row < row) | ((mirror_row == row) & (mirror_column < column))
    opposite = mirror_row.clip(max=ny - 1) * nx + mirror_column
    if grid.gaps is not None:
        opposite = np.flatnonzero(~grid.gaps.blank)[opposite]
    return ComponentSource(np.where(turned, opposite, own), turned)
