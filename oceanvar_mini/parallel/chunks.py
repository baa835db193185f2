"""A pass over the whole grid in chunks of rows, with whole columns, for output."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from oceanvar_mini.grid import Grid
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.parallel.slabs import Slabs


def chunk_rows(shape: tuple[int, int, int]) -> int:
    """Rows in a chunk: about half a million values of a field, whatever the number of ranks."""
    nz, ny, nx = shape
    parts = 16 if nz * ny * nx < 2**21 else 32
    return max(1, min(2**19 // (nz * nx), -(-ny // parts)))


@dataclass(frozen=True, eq=False)
class Chunk:
    """Rows of the grid's files, halos included. A rank with nothing to do gets none."""

    first_row: int
    ocean: np.ndarray
    """(rows, x): where the columns lie."""
    columns: Columns
    distinct: np.ndarray
    """For each column, whether it is the point itself and not a copy in a halo."""


def chunks(slabs: Slabs) -> Iterator[Chunk]:
    """Every rank must take every step."""
    grid, team = slabs.grid, slabs.team
    rows = chunk_rows(grid.stored_shape)
    for start in range(0, grid.stored_shape[1], rows * team.size):
        first = start + rows * team.rank
        source = grid.frame.source[first : first + rows]
        ocean = grid.ocean.ravel()[source]
        points = source[ocean]
        yield Chunk(first, ocean, Columns(slabs, points), _distinct(grid, first, ocean, points))


def _distinct(grid: Grid, first: int, ocean: np.ndarray, points: np.ndarray) -> np.ndarray:
    (j, i), (row, column) = np.nonzero(ocean), np.divmod(points, grid.shape[2])
    return (grid.stored_rows[row] == j + first) & (grid.stored_columns[column] == i)
