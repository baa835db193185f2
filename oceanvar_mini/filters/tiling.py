"""How a horizontal field is stored: as blocks of 16 × 16 points, with no block that is all land.

A row of blocks is a tile of x-lines, and a column of blocks is a tile of y-lines. On a folded
grid each column of blocks has a partner that holds its mirror columns in the same lanes, so a
y-line runs up one and down the other.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from oceanvar_mini.compiled.compiling import kernel
from oceanvar_mini.compiled.lanes import WIDTH, aligned

BLOCK = WIDTH * WIDTH


class Join(Enum):
    """What lies beyond an edge row."""

    NONE = auto()
    FOLD = auto()
    """The row's mirror image."""
    SHARED_ROW = auto()
    """The row is its own mirror image, and only its first half counts."""


class Halves(NamedTuple):
    """Planes that pair the two halves of each folded y-line."""

    near: np.ndarray
    far: np.ndarray
    twin: np.ndarray
    """The entry in the same row and the mirror column."""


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
    gain: np.ndarray
    """What the filter's input is multiplied by at each step. Empty if that is 1 everywhere."""

    @cached_property
    def every(self) -> np.ndarray:
        return np.arange(len(self.blocks))


class Tiling:
    """`mirror[i]` is the column down which column i continues beyond the last row, if any.

    A line that is joined beyond the first row too is a ring. `gains` are by column and by row.
    """

    def __init__(
        self,
        ocean: np.ndarray,
        cyclic: bool = False,
        mirror: np.ndarray | None = None,
        first: Join = Join.NONE,
        last: Join = Join.NONE,
        gains: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        self.shape = ny, nx = ocean.shape
        self.mirror = mirror
        row, column = np.arange(ny), np.arange(nx)
        # `tall` and `wide` count blocks, and `place` is where each column of the grid is stored.
        tall = math.ceil(ny / WIDTH)
        if mirror is None:
            place, y_path, self.y_rows, halves = column, row, row, 1
        else:
            halves = 2
            near = np.minimum(column, mirror)
            place = near + WIDTH * (near // WIDTH) + np.where(column > mirror, WIDTH, 0)
            rows_down = row[1:] if first is Join.SHARED_ROW else row
            rows_down = (rows_down[:-1] if last is Join.SHARED_ROW else rows_down)[::-1]
            self.y_rows = np.concatenate([row, rows_down])
            y_path = np.concatenate([row, tall * WIDTH + rows_down])
        wide = (place.max() // (WIDTH * halves) + 1) * halves

        points = np.full((tall * WIDTH, wide * WIDTH), -1, np.int32)
        points[:ny, place] = np.where(ocean, np.arange(ny * nx).reshape(ny, nx), -1)
        by_block = points.reshape(tall, WIDTH, wide, WIDTH).swapaxes(1, 2)
        stored = (by_block >= 0).any(axis=(2, 3))
        number = np.where(stored, np.cumsum(stored).reshape(tall, wide) - 1, -1)
        self.points = by_block[stored].reshape(-1, WIDTH)
        """The flat grid index of each entry of a plane, or -1 for land and padding."""
        x_gain, y_gain = gains or (np.ones(nx), np.ones(ny))
        self.x = Lines(number, place, True, cyclic, _unless_ones(x_gain))
        y_blocks, ring = number.T.copy().reshape(-1, tall * halves), first is not Join.NONE
        self.y = Lines(y_blocks, y_path, False, ring, _unless_ones(y_gain[self.y_rows]))

    @cached_property
    def cells(self) -> dict[str, np.ndarray]:
        """(tiles, steps, WIDTH) along each axis: flat indices, or -1 for land and padding."""
        # The block at the end is all land, and is the one that the index -1 picks.
        land = np.full(BLOCK, -1, np.int32)
        blocks, cells = np.append(self.points, land).reshape(-1, WIDTH, WIDTH), {}
        for direction, lines in (("x", self.x), ("y", self.y)):
            tiles = (blocks.swapaxes(1, 2) if lines.across else blocks)[lines.blocks]
            cells[direction] = tiles.reshape(len(tiles), -1, WIDTH).take(lines.path, axis=1)
        return cells

    def forget_tables(self) -> None:
        """Free the look-up tables that filters are built with. They are made again if needed."""
        for name in ("cells", "entry", "halves", "_places"):
            vars(self).pop(name, None)

    @cached_property
    def entry(self) -> np.ndarray:
        """For each flat grid index, its flat index in a plane, or -1 for land."""
        # The one spare entry at the end takes what is written for land, whose index is -1.
        entry = np.full(math.prod(self.shape) + 1, -1, np.int32)
        entry[self.points.ravel()] = np.arange(self.points.size)
        return entry[:-1]

    @cached_property
    def halves(self) -> Halves:
        mirror = np.asarray(self.mirror)
        row, column = np.divmod(self.points, self.shape[1])
        twin = np.where(self.points >= 0, self.entry[row * self.shape[1] + mirror[column]], -1)
        paired = twin >= 0
        return Halves(paired & (column < mirror[column]), paired & (column > mirror[column]), twin)

    def links(self, direction: str, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The link between each two neighbours, as a flat index into `cells`, or else -1."""
        places = self._places[direction]
        low, high = np.sort([places[first], places[second]], axis=0)
        return np.where(low < 0, -1, np.where(high - low == WIDTH, high, low))

    @cached_property
    def _places(self) -> dict[str, np.ndarray]:
        places = {}
        for direction, cells in self.cells.items():
            places[direction] = np.full(math.prod(self.shape) + 1, -1, np.int32)
            places[direction][cells.ravel()] = np.arange(cells.size)
        return places

    def plane(self) -> np.ndarray:
        return aligned(len(self.points))

    def pack(self, field: np.ndarray) -> np.ndarray:
        """A (ny, nx) field as a plane, with zeros on land."""
        return _pick(field, self.points)

    def unpack(self, plane: np.ndarray) -> np.ndarray:
        return _pick(plane, self.entry).reshape(self.shape)

    def along(self, direction: str, field: np.ndarray) -> np.ndarray:
        """A (ny, nx) field as (tiles, steps, WIDTH) along x or y, with zeros on land."""
        return _pick(field, self.cells[direction])

    def bits(self, direction: str, wet: np.ndarray) -> np.ndarray:
        """A (ny, nx) mask as (tiles, steps), with one bit for each line."""
        mask = self.along(direction, wet)
        return np.packbits(mask.ravel(), bitorder="little").view("<u2").reshape(mask.shape[:2])


def _unless_ones(gain: np.ndarray) -> np.ndarray:
    return np.empty(0) if (gain == 1).all() else gain


def _pick(field: np.ndarray, index: np.ndarray) -> np.ndarray:
    """The field at flat indices, with zero where the index is -1."""
    picked = np.empty(index.shape, field.dtype)
    _pick_flat(field.ravel(), index.ravel(), picked.reshape(-1))
    return picked


@kernel
def _pick_flat(field: np.ndarray, index: np.ndarray, picked: np.ndarray) -> None:
    for i, place in enumerate(index):
        picked[i] = field[np.uintp(place)] if place >= 0 else 0
