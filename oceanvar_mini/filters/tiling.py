"""How a horizontal field is stored: as blocks of 16 × 16 points, with no block that is all land.

A row of blocks is a tile of x-lines, and a column of blocks is a tile of y-lines. On a folded
grid each column of blocks has a partner that holds its mirror columns in the same lanes, so a
y-line runs up one and down the other.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from oceanvar_mini.filters.lanes import WIDTH, aligned

BLOCK = WIDTH * WIDTH


@dataclass(frozen=True, eq=False)
class Lines:
    """The lines of one direction, in tiles."""

    blocks: np.ndarray
    """(tiles, n): where each tile's blocks are in the plane, or -1 for land."""
    path: np.ndarray
    """For each step along a line, its position within those blocks."""
    across: bool
    """Whether lines run along the rows of a block."""
    cyclic: bool

    @cached_property
    def every(self) -> np.ndarray:
        return np.arange(len(self.blocks))


class Tiling:
    """`mirror[i]` is the column down which column i continues beyond the last row, if any.

    With `shared_row` the last row is its own mirror, and only its first half counts.
    """

    def __init__(
        self,
        ocean: np.ndarray,
        cyclic: bool = False,
        mirror: np.ndarray | None = None,
        shared_row: bool = False,
    ) -> None:
        self.shape = ny, nx = ocean.shape
        self.mirror = mirror
        row, column = np.arange(ny), np.arange(nx)
        # `tall` and `wide` count blocks, and `place` is where each column of the grid is stored.
        tall = math.ceil(ny / WIDTH)
        if mirror is None:
            place, y_path, halves = column, row, 1
        else:
            halves = 2
            first = np.minimum(column, mirror)
            place = first + WIDTH * (first // WIDTH) + np.where(column > mirror, WIDTH, 0)
            rows_down = row[:-1][::-1] if shared_row else row[::-1]
            y_path = np.concatenate([row, tall * WIDTH + rows_down])
        wide = (place.max() // (WIDTH * halves) + 1) * halves

        points = np.full((tall * WIDTH, wide * WIDTH), -1, np.int32)
        points[:ny, place] = np.where(ocean, np.arange(ny * nx).reshape(ny, nx), -1)
        by_block = points.reshape(tall, WIDTH, wide, WIDTH).swapaxes(1, 2)
        stored = (by_block >= 0).any(axis=(2, 3))
        number = np.where(stored, np.cumsum(stored).reshape(tall, wide) - 1, -1)
        self.points = by_block[stored].reshape(-1, WIDTH)
        """The flat grid index of each entry of a plane, or -1 for land and padding."""
        self.x = Lines(number, place, across=True, cyclic=cyclic)
        self.y = Lines(
            number.T.copy().reshape(-1, tall * halves), y_path, across=False, cyclic=False
        )
        rows = points.reshape(tall, WIDTH, -1).swapaxes(1, 2)
        columns = points.reshape(-1, wide, WIDTH).swapaxes(0, 1).reshape(wide // halves, -1, WIDTH)
        self._along = {"x": rows.take(place, axis=1), "y": columns.take(y_path, axis=1)}

    @cached_property
    def entry(self) -> np.ndarray:
        """For each flat grid index, its flat index in a plane, or -1 for land."""
        # The one spare entry at the end takes what is written for land, whose index is -1.
        entry = np.full(math.prod(self.shape) + 1, -1, np.int32)
        entry[self.points.ravel()] = np.arange(self.points.size)
        return entry[:-1]

    def plane(self) -> np.ndarray:
        return aligned(len(self.points))

    def pack(self, field: np.ndarray) -> np.ndarray:
        """A (ny, nx) field as a plane, with zeros on land."""
        return _pick(field, self.points)

    def unpack(self, plane: np.ndarray) -> np.ndarray:
        return _pick(plane, self.entry).reshape(self.shape)

    def along(self, direction: str, field: np.ndarray) -> np.ndarray:
        """A (ny, nx) field as (tiles, steps, WIDTH) along x or y, with zeros on land."""
        return _pick(field, self._along[direction])

    def bits(self, direction: str, wet: np.ndarray) -> np.ndarray:
        """A (ny, nx) mask as (tiles, steps), with one bit for each line."""
        mask = self.along(direction, wet)
        return np.packbits(mask.ravel(), bitorder="little").view("<u2").reshape(mask.shape[:2])


def _pick(field: np.ndarray, index: np.ndarray) -> np.ndarray:
    """The field at flat indices, with zero where the index is -1."""
    return np.append(field, np.zeros(1, field.dtype))[index]
