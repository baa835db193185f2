"""The cells that the filters run over.

For exact and truncated ends they are the grid's own. Bridged ends add a margin beyond each open
edge, as a home for noise, and join each meridian of a regular grid to its opposite at a pole.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from oceanvar_mini.filters.shore import EAST, NORTH, SOUTH, WEST, Mesh
from oceanvar_mini.filters.tiling import Join, Tiling
from oceanvar_mini.grid import Grid, mirror_columns
from oceanvar_mini.grid.channel import is_channel

MARGIN = 8
"""Cells. They grow wider outward where a filter reaches further than this."""


class Stretch(NamedTuple):
    """The width of each column and row, as a multiple of that of the grid's nearest."""

    x: np.ndarray
    y: np.ndarray


class Lattice:
    """`first` and `last` say how lines along y go on beyond the first and the last row."""

    def __init__(self, grid: Grid, bridged: bool) -> None:
        self.grid, (_, ny, nx) = grid, grid.shape
        rows, self.first, self.last = np.arange(ny), Join.NONE, Join.NONE
        self.mirror: np.ndarray | None = None
        if grid.fold:
            self.last = Join.SHARED_ROW if grid.fold == "T" else Join.FOLD
            self.mirror = mirror_columns(nx, grid.fold)
        elif bridged:
            self.first, self.last = _pole(grid, 0, 1), _pole(grid, -1, -2)
            if self.last is Join.NONE and self.first is not Join.NONE:
                rows, self.first, self.last = rows[::-1], Join.NONE, self.first
            if self.last is not Join.NONE:
                self.mirror = _opposite(nx)

        side = MARGIN if bridged and not grid.cyclic else 0
        below, above = (
            MARGIN if bridged and join is Join.NONE else 0 for join in (self.first, self.last)
        )
        self._rows, self._columns = (
            np.pad(rows, (below, above), "edge"),
            np.pad(range(nx), side, "edge"),
        )
        self._beyond_y = np.pad(np.zeros(ny, int), (below, above), "linear_ramp", end_values=MARGIN)
        self._beyond_x = np.pad(np.zeros(nx, int), side, "linear_ramp", end_values=MARGIN)
        self.shape = len(self._rows), len(self._columns)
        self._inside = np.s_[below : below + ny, side : side + nx]
        self.poles = [] if grid.fold else self._shared_rows()

    def spread(self, plane: np.ndarray | float) -> np.ndarray | float:
        """A field of the grid, continued unchanged into the margins."""
        if not isinstance(plane, np.ndarray):
            return plane
        return plane[self._rows].take(self._columns, axis=1)

    def wet(self, mask: np.ndarray) -> np.ndarray:
        """A mask of the grid on the lattice. The margins are land, and a pole is wet as a whole."""
        wet = np.zeros(self.shape, bool)
        wet[self._inside] = mask[self._rows[self._inside[0]]]
        for row in self.poles:
            wet[row] = wet[row].any()
        return wet & self.real

    @cached_property
    def real(self) -> np.ndarray:
        """False in the half of a shared row that only repeats the other half."""
        real = np.ones(self.shape, bool)
        if self.mirror is not None:
            real[self._shared_rows()] = np.arange(self.shape[1]) <= self.mirror
        return real

    @cached_property
    def cell(self) -> np.ndarray:
        """For each flat index of the grid, that of its cell. All of a row at a pole have one."""
        index = np.arange(self.real.size, dtype=np.int32).reshape(self.shape)
        index[self.poles] = index[self.poles, :1]
        cell = np.empty(self.grid.shape[1:], np.int32)
        cell[self._rows[self._inside[0]]] = index[self._inside]
        return cell.ravel()

    @cached_property
    def mesh(self) -> Mesh:
        """The cells with unstretched margins, which depends on the grid alone."""
        index = np.arange(self.real.size, dtype=np.int32).reshape(self.shape)
        if self.mirror is not None:
            index = np.where(self.real, index, index[:, self.mirror])
        neighbours = np.full((*self.shape, 4), -1, np.int32)
        neighbours[:-1, :, NORTH], neighbours[1:, :, SOUTH] = index[1:], index[:-1]
        for join, direction, row, inner in ((self.first, SOUTH, 0, 1), (self.last, NORTH, -1, -2)):
            if join is not Join.NONE:
                neighbours[row, :, direction] = index[
                    row if join is Join.FOLD else inner, self.mirror
                ]
        for direction, shift, edge in ((EAST, -1, -1), (WEST, 1, 0)):
            neighbours[..., direction] = np.roll(np.where(self.real, index, -1), shift, axis=1)
            if not self.grid.cyclic:
                neighbours[:, edge, direction] = -1
        neighbours[~self.real] = -1
        dx, dy = (np.ravel(self.spread(w)).astype(np.float32) for w in (self.grid.dx, self.grid.dy))
        return Mesh(neighbours.reshape(-1, 4), dx, dy, self.shape[1], self.grid.fold is not None)

    def stretch(self, reach_x: np.ndarray, reach_y: np.ndarray, wet: np.ndarray) -> Stretch:
        """Margins that are as wide as the filters reach from the water at the edges, in cells."""
        rows, columns = self._inside
        edges_x = [columns.start, columns.stop - 1]
        edges_y = [row for row in (rows.start, rows.stop - 1) if 0 < row < self.shape[0] - 1]
        return Stretch(
            _growth(reach_x[:, edges_x][wet[:, edges_x]]) ** self._beyond_x,
            _growth(reach_y[edges_y][wet[edges_y]]) ** self._beyond_y,
        )

    def tiling(self, stored: np.ndarray, stretch: Stretch | None = None) -> Tiling:
        """A stretched cell stands for several, whose noise would partly cancel."""
        gains = None if stretch is None else (stretch.x**-0.5, stretch.y**-0.5)
        return Tiling(stored, self.grid.cyclic, self.mirror, self.first, self.last, gains)

    def _shared_rows(self) -> list[int]:
        return [row for row, join in ((0, self.first), (-1, self.last)) if join is Join.SHARED_ROW]


def _pole(grid: Grid, row: int, inner: int) -> Join:
    """How the meridians join beyond an edge row."""
    regular = grid.frame.longitude.ndim == 1
    if not (regular and grid.cyclic and not is_channel(grid) and grid.ocean[[row, inner]].any()):
        return Join.NONE
    step = abs(grid.latitude[row, 0] - grid.latitude[inner, 0])
    gap = (90 - abs(grid.latitude[row, 0])) / step
    if gap < 0.25:
        return Join.SHARED_ROW
    return Join.FOLD if gap < 1.01 else Join.NONE


def _opposite(columns: int) -> np.ndarray:
    """Each column's opposite. Of an odd number, the middle one is left as its own."""
    half, opposite = columns // 2, np.arange(columns)
    opposite[:half], opposite[columns - half :] = (
        np.arange(columns - half, columns),
        np.arange(half),
    )
    return opposite


def _growth(reaches: np.ndarray) -> float:
    """The least factor from cell to cell with which a margin spans most of these reaches."""
    factors = np.linspace(1, 3, 41)
    spans = (factors[:, None] ** np.arange(1, MARGIN + 1)).sum(axis=1)
    wanted = np.quantile(reaches, 0.9) if len(reaches) else 0
    return float(factors[np.searchsorted(spans[:-1], wanted)])
