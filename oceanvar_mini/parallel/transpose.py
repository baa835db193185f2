"""The exchange between whole y-lines and whole x-lines, among the ranks that share a slab.

Each block of a plane has two owners: one for its tile of y-lines and one for its tile of x-lines.
A rank's buffer is laid out so that neither direction needs packing, and blocks that it owns both
ways never move:

    [ y only, by x owner | both | x only, by y owner ]
    |<------- y part -------->|
                       |<------- x part ------------>|
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from oceanvar_mini.compiled.lanes import WIDTH, aligned
from oceanvar_mini.filters.tiling import BLOCK, Lines, Tiling
from oceanvar_mini.parallel.layout import balance
from oceanvar_mini.parallel.team import Team

DEPTH = 2
"""How many slabs a buffer holds: temperature and salinity often have the same filters."""


class _Message(NamedTuple):
    values: np.ndarray
    counts: np.ndarray
    """How many of the values go to, or come from, each rank."""


class Bands:
    """Which band owns each tile and each block. Every rank works this out alike."""

    def __init__(self, tiling: Tiling, count: int) -> None:
        self.tiling, self.count = tiling, count
        self.x_tiles, self.x_owner = _share(tiling.x, count)
        self.y_tiles, self.y_owner = _share(tiling.y, count)
        x, y = self.x_owner, self.y_owner
        self.y_blocks = _group(y, np.where(x == y, count, x), count)
        """For each band, the blocks of its y part in order. Likewise `x_blocks`."""
        self.x_blocks = _group(x, np.where(x == y, -1, y), count)
        self.y_place = np.zeros(len(y), np.int64)
        """Each block's place in its owner's y part."""
        for blocks in self.y_blocks:
            self.y_place[blocks] = np.arange(len(blocks))

    def y_part(self, plane: np.ndarray, band: int) -> np.ndarray:
        return plane.reshape(-1, BLOCK)[self.y_blocks[band]].ravel()

    def x_part(self, plane: np.ndarray, band: int) -> np.ndarray:
        return plane.reshape(-1, BLOCK)[self.x_blocks[band]].ravel()


class Transpose:
    """Where one band's blocks lie in its buffer, and how many it trades with each other band."""

    def __init__(self, bands: Bands, team: Team) -> None:
        self.team, me = team, team.rank
        y_blocks, x_blocks = bands.y_blocks[me], bands.x_blocks[me]
        self.y_counts = BLOCK * np.bincount(bands.x_owner[y_blocks], minlength=team.size)
        self.x_counts = BLOCK * np.bincount(bands.y_owner[x_blocks], minlength=team.size)
        both = self.y_counts[me] // BLOCK
        self.y_counts[me] = self.x_counts[me] = 0
        blocks = np.concatenate([y_blocks, x_blocks[both:]])
        self.size = BLOCK * len(blocks)

        place = np.full(len(bands.y_owner) + 1, -1)
        place[blocks] = np.arange(len(blocks))
        x, y = bands.tiling.x, bands.tiling.y
        self.x_lines = replace(x, blocks=place[x.blocks[bands.x_tiles == me]])
        self.y_lines = replace(y, blocks=place[y.blocks[bands.y_tiles == me]])
        self._buffers: dict[type, Buffer] = {}

    def buffer(self, precision: type = np.float64) -> "Buffer":
        """It is made when it is first wanted, since most slabs are never swept in both."""
        if precision not in self._buffers:
            self._buffers[precision] = Buffer(self, precision)
        return self._buffers[precision]


class Buffer:
    """A row for each of `DEPTH` planes, and the two collective calls that move them."""

    def __init__(self, plan: Transpose, precision: type) -> None:
        self.team, rows = plan.team, plan.size // WIDTH
        self.planes = aligned(DEPTH * rows, precision).reshape(DEPTH, rows, WIDTH)
        flat = self.planes.reshape(DEPTH, plan.size)
        x_start, y_end = plan.y_counts.sum(), plan.size - plan.x_counts.sum()
        self.y_part, self.x_part = flat[:, :y_end], flat[:, x_start:]
        self._y_only = [_Message(row, plan.y_counts) for row in flat[:, :x_start]]
        self._x_only = [_Message(row, plan.x_counts) for row in flat[:, y_end:]]

    def to_x(self, count: int) -> None:
        """Move the first `count` planes."""
        self._move(self._y_only[:count], self._x_only)

    def to_y(self, count: int) -> None:
        self._move(self._x_only[:count], self._y_only)

    def _move(self, sent: list[_Message], received: list[_Message]) -> None:
        if self.team.size > 1:
            former_phase = self.team.clock.switch("transposes")
            for source, target in zip(sent, received, strict=False):
                self.team.exchange(source.values, source.counts, target.values, target.counts)
                self.team.clock.bytes_transposed += source.values.nbytes
            self.team.clock.switch(former_phase)


class _Owners(NamedTuple):
    """The band of each tile and of each block."""

    of_tiles: np.ndarray
    of_blocks: np.ndarray


def _share(lines: Lines, count: int) -> _Owners:
    stored = lines.blocks >= 0
    tiles = balance(stored.sum(axis=1), count)
    owner = np.zeros(stored.sum(), np.int64)
    tile_of_block, _ = np.nonzero(stored)
    owner[lines.blocks[stored]] = tiles[tile_of_block]
    return _Owners(tiles, owner)


def _group(owner: np.ndarray, key: np.ndarray, count: int) -> list[np.ndarray]:
    """The blocks of each of `count` owners, in order of `key`."""
    order = np.lexsort((key, owner))
    return np.split(order, np.cumsum(np.bincount(owner, minlength=count))[:-1])
