"""A filter along every line of a plane, in one direction."""

import threading
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from oceanvar_mini.filters import cascade, exact
from oceanvar_mini.filters.compiling import helper, kernel
from oceanvar_mini.filters.design import Design
from oceanvar_mini.filters.lanes import WIDTH, flush_denormals, load, store
from oceanvar_mini.filters.tile import Extent, Tile, fetch, plan, put_back
from oceanvar_mini.filters.tiling import Lines

_threads = threading.local()


class _Form(NamedTuple):
    third_order: bool
    truncated: bool
    passes: int


@dataclass(frozen=True, eq=False)
class Sweep:
    """G. Each method overwrites a plane of blocks; values left on land are finite but arbitrary.

    All but `squared` also take a stack of planes, and work out the coefficients once for all.
    """

    design: Design
    lines: Lines
    q: np.ndarray
    """float32 (tiles, steps, WIDTH)."""
    wet: np.ndarray
    """uint16 (tiles, steps): one bit for each line."""

    def apply(self, plane: np.ndarray, tiles: np.ndarray | None = None) -> None:
        """G, on the given tiles or on all."""
        self._filter(plane, tiles, adjoint=False, forward=True)

    def adjoint(self, plane: np.ndarray, tiles: np.ndarray | None = None) -> None:
        self._filter(plane, tiles, adjoint=True, forward=False)

    def gram(self, plane: np.ndarray, tiles: np.ndarray | None = None) -> None:
        """G Gᵀ, while each line is in cache."""
        self._filter(plane, tiles, adjoint=True, forward=True)

    def squared(self, plane: np.ndarray) -> None:
        """G ∘ G: from the variance of uncorrelated input to the variance of the output."""
        _squared(plane, *self._arguments())

    def _filter(
        self, plane: np.ndarray, tiles: np.ndarray | None, *, adjoint: bool, forward: bool
    ) -> None:
        planes = plane[None] if plane.ndim == 2 else plane
        chosen = self.lines.every if tiles is None else tiles
        _filter(planes, chosen, adjoint, forward, *self._arguments())

    def _arguments(self) -> tuple:
        """The arguments with which both kernels end."""
        design, lines = self.design, self.lines
        rows = lines.blocks.shape[1] * WIDTH
        if not hasattr(_threads, "tile") or len(_threads.tile.values) < rows:
            _threads.tile = Tile.allocate(rows)
        third_order = design.name == "rf3"
        passes = 1 if third_order else design.passes
        form = _Form(third_order, design.ends == "truncated", passes)
        geometry = lines.blocks, lines.path, lines.across, lines.cyclic
        # numba takes far longer to recognise a named tuple in a call than a plain one, so these go
        # in plain, and the kernels give them their names back.
        return geometry, self.q, self.wet, tuple(form), tuple(_threads.tile)


@helper
def _expand(tile: Tile, extent: Extent, q: np.ndarray, form: _Form) -> None:
    if form.third_order and form.truncated:
        cascade.expand_rf3(tile, extent.steps, q)
    elif form.third_order:
        exact.expand(tile, extent.steps, q)
    elif form.truncated:
        cascade.expand_rf1(tile, extent.steps, q)
    else:
        cascade.expand_rf1_closed(tile, extent, q)


@helper
def _run(tile: Tile, extent: Extent, form: _Form, adjoint: bool) -> None:
    if form.third_order and not form.truncated:
        exact.run(tile, tile.coefficients, extent, adjoint)
    else:
        cascade.run(tile, extent, form.passes, form.third_order, adjoint)


@kernel
def _filter(
    planes: np.ndarray,
    tiles: np.ndarray,
    adjoint: bool,
    forward: bool,
    geometry: tuple,
    q: np.ndarray,
    wet: np.ndarray,
    form_fields: tuple,
    tile_fields: tuple,
) -> None:
    blocks, path, across, cyclic = geometry
    form, work = _Form(*form_fields), Tile(*tile_fields)
    flushing = flush_denormals(True)
    for t in tiles:
        extent = plan(work, path, wet[t], cyclic, blocks[t], across)
        if extent.steps == 0:
            continue
        _expand(work, extent, q[t], form)
        for k in range(len(planes)):
            values = work.values if across else planes[k]
            tile = Tile(
                values, work.partial, work.coefficients, work.step, work.row, work.wet, work.link
            )
            fetch(tile, planes[k], blocks[t], across)
            if adjoint:
                _run(tile, extent, form, adjoint=True)
            if forward:
                _run(tile, extent, form, adjoint=False)
            put_back(tile, planes[k], blocks[t], across)
    flush_denormals(flushing)


@kernel
def _squared(
    plane: np.ndarray,
    geometry: tuple,
    q: np.ndarray,
    wet: np.ndarray,
    form_fields: tuple,
    tile_fields: tuple,
) -> None:
    blocks, path, across, cyclic = geometry
    form, work = _Form(*form_fields), Tile(*tile_fields)
    values = work.values if across else plane
    tile = Tile(values, work.partial, work.coefficients, work.step, work.row, work.wet, work.link)
    source, total = np.empty((2, len(path), WIDTH))
    squares = np.empty((2, 6 * len(path), WIDTH))
    flushing = flush_denormals(True)
    for t in range(len(blocks)):
        extent = plan(tile, path, wet[t], cyclic, blocks[t], across)
        n = extent.steps
        if n == 0:
            continue
        _expand(tile, extent, q[t], form)
        fetch(tile, plane, blocks[t], across)
        for i in range(n):
            store(source, i, load(tile.values, tile.row[i]))
            store(total, i, 0.0)
        reach = _reach(tile, n, q[t], form.passes)
        if form.third_order and not form.truncated and not (extent.ring and reach > n):
            _square_by_recursion(tile, extent, source, total, squares)
        else:
            _square_by_combs(tile, extent, form, reach, source, total)
        for i in range(n):
            store(tile.values, tile.row[i], load(total, i))
        put_back(tile, plane, blocks[t], across)
    flush_denormals(flushing)


@helper
def _reach(tile: Tile, n: int, q: np.ndarray, passes: int) -> int:
    """A distance, over 8σ, at which two impulses' responses overlap by less than 1e-4."""
    widest = 0.0
    for i in range(n):
        for lane in range(WIDTH):
            if (tile.wet[i] >> lane) & 1:
                widest = max(widest, q[tile.step[i], lane])
    return int(8 * np.sqrt(2 * passes) * (widest + 0.5)) + 4


@helper
def _square_by_recursion(
    tile: Tile, extent: Extent, source: np.ndarray, total: np.ndarray, squares: np.ndarray
) -> None:
    exact.square(tile.coefficients, extent.steps, squares[0], squares[1])
    for term in range(2):
        for i in range(extent.steps):
            store(tile.values, tile.row[i], load(source, i))
        exact.run(tile, squares[term], extent, False)
        for i in range(extent.steps):
            store(total, i, load(total, i) + load(tile.values, tile.row[i]))


@helper
def _square_by_combs(
    tile: Tile, extent: Extent, form: _Form, reach: int, source: np.ndarray, total: np.ndarray
) -> None:
    """Filter combs of distant impulses, one comb for each shift, and add up the squares."""
    n = extent.steps
    for i in range(n):
        for lane in range(WIDTH):
            source[i, lane] = np.sqrt(max(source[i, lane], 0.0))
    teeth = max(1, n // reach)  # evenly spread, so that they stay apart across a seam too
    widest_gap = (n + teeth - 1) // teeth
    for shift in range(widest_gap):
        for i in range(n):
            store(tile.values, tile.row[i], 0.0)
        for tooth in range(teeth):
            i = tooth * n // teeth + shift
            if i < (tooth + 1) * n // teeth:
                store(tile.values, tile.row[i], load(source, i))
        _run(tile, extent, form, False)
        for i in range(n):
            response = load(tile.values, tile.row[i])
            store(total, i, load(total, i) + response * response)
