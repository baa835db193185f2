"""A tile of sixteen lines, held in cache while a filter runs along it."""

from typing import NamedTuple

import numpy as np

from oceanvar_mini.compiled.compiling import helper
from oceanvar_mini.compiled.lanes import WIDTH, Planes, aligned, transpose


class Tile(NamedTuple):
    """Work space. `plan` lists the steps at which any line is wet; the rest is indexed by them."""

    values: Planes
    """Rows of sixteen: a turned copy of the tile's blocks, or the plane itself."""
    partial: Planes
    """The forward recursion's output, until the backward one's is added to it."""
    coefficients: np.ndarray
    step: np.ndarray
    """Each listed step's place along the path."""
    row: np.ndarray
    """Its row in `values`."""
    wet: np.ndarray
    """One bit for each line."""
    link: np.ndarray
    """Whether water joins this step to the one before. Entry n repeats entry 0, the seam."""
    transmission: np.ndarray
    """For every step along the path, listed or not, what its link lets through."""

    @classmethod
    def allocate(cls, rows: int, precision: type, planes: int) -> "Tile":
        return cls(
            values=tuple(aligned(rows, precision) for _ in range(planes)),
            partial=tuple(aligned(rows, precision) for _ in range(planes)),
            coefficients=aligned(12 * rows, np.float32),
            step=np.zeros(rows, np.int64),
            row=np.zeros(rows, np.int64),
            wet=np.zeros(rows + 1, np.uint16),
            link=np.zeros(rows + 1, np.uint16),
            transmission=np.ones((rows, WIDTH), np.float32),
        )


class Extent(NamedTuple):
    """The number of listed steps, and how many at each end can be felt across the seam."""

    steps: int
    head: int
    tail: int
    ring: bool
    """Whether some line goes all the way round."""


@helper
def plan(
    tile: Tile,
    path: np.ndarray,
    wet: np.ndarray,
    barred: np.ndarray,
    cyclic: bool,
    blocks: np.ndarray,
    across: bool,
) -> Extent:
    """List in the tile the steps at which any line is wet, and measure what crosses the seam."""
    n = 0
    before = wet[-1] if cyclic else np.uint16(0)
    for step in range(len(path)):
        if wet[step]:
            row = path[step]
            tile.step[n] = step
            tile.row[n] = row if across else blocks[row // WIDTH] * WIDTH + row % WIDTH
            tile.wet[n], tile.link[n] = wet[step], wet[step] & before & ~barred[step]
            n += 1
        before = wet[step]
    tile.link[n] = seam = tile.link[0]
    if n == 0 or seam == 0:
        return Extent(n, 0, 0, False)
    head, joined = 1, seam
    while joined and head < n:
        joined &= tile.link[head]
        head += 1
    tail, joined = 1, seam
    while joined and tail < n:
        joined &= tile.link[n - tail]
        tail += 1
    return Extent(n, head, tail, joined != 0)


@helper
def fetch(tile: Tile, planes: Planes, blocks: np.ndarray, across: bool) -> None:
    """Lines that run across their blocks are turned; the others are filtered where they lie."""
    for i, block in enumerate(blocks):
        if across and block >= 0:
            for k in range(len(planes)):
                transpose(planes[k], block * WIDTH, tile.values[k], i * WIDTH)


@helper
def put_back(tile: Tile, planes: Planes, blocks: np.ndarray, across: bool) -> None:
    for i, block in enumerate(blocks):
        if across and block >= 0:
            for k in range(len(planes)):
                transpose(tile.values[k], i * WIDTH, planes[k], block * WIDTH)
