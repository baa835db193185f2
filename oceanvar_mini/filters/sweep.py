"""A filter along every line of a plane, in one direction."""

import threading
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from oceanvar_mini.compiled.compiling import has_avx512, helper, kernel
from oceanvar_mini.compiled.lanes import WIDTH, Planes, flush_denormals, load, store
from oceanvar_mini.filters import cascade, exact
from oceanvar_mini.filters.design import Design
from oceanvar_mini.filters.links import Links
from oceanvar_mini.filters.tile import Extent, Tile, fetch, plan, put_back
from oceanvar_mini.filters.tiling import Lines

_threads = threading.local()


class _Cascade(NamedTuple):
    """Any filter but the usual one, rf3 with exact ends. For that, kernels get None."""

    third_order: bool
    truncated: bool
    passes: int


class _Course(NamedTuple):
    """The fields of a sweep's lines, its own arrays, and the fields of its links."""

    blocks: np.ndarray
    path: np.ndarray
    across: bool
    cyclic: bool
    gain: np.ndarray
    q: np.ndarray
    wet: np.ndarray
    barred: np.ndarray
    starts: np.ndarray
    places: np.ndarray
    factors: np.ndarray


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
    links: Links | None = None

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
        steps = len(self.lines.path)
        room = np.empty((2, steps, WIDTH)), np.empty((2, 6 * steps, WIDTH))
        _squared((plane,), *room, self._course, self._form, self._tile(np.float64))

    def responses(self, tile: int, steps: np.ndarray, read: np.ndarray, gram: bool) -> np.ndarray:
        """G, or G Gᵀ, of an impulse at each step, read at that impulse's row of steps in `read`."""
        out = np.zeros((*read.shape, WIDTH))
        impulses = np.ascontiguousarray(steps, np.int64), np.ascontiguousarray(read, np.int64)
        _responses(out, tile, *impulses, gram, self._course, self._form, self._tile(np.float64))
        return out

    def _filter(
        self, plane: np.ndarray, tiles: np.ndarray | None, *, adjoint: bool, forward: bool
    ) -> None:
        planes = (plane,) if plane.ndim == 2 else tuple(plane)
        # Two planes side by side read each coefficient once, and get the same bits. That takes more
        # registers than AVX2 has, so there they take turns.
        side_by_side = len(planes) == 2 and self._form is None and has_avx512()
        turns = (planes,) if side_by_side else tuple((one,) for one in planes)
        chosen = self.lines.every if tiles is None else tiles
        work = self._tile(plane.dtype.type, len(turns[0]))
        _filter(turns, chosen, adjoint, forward, self._course, self._form, work)

    def _tile(self, precision: type, planes: int = 1) -> Tile:
        """Each thread keeps its own work space."""
        tiles, rows = vars(_threads), self.lines.blocks.shape[1] * WIDTH
        name = f"{planes} {precision.__name__}"
        if name not in tiles or len(tiles[name].step) < rows:
            tiles[name] = Tile.allocate(rows, precision, planes)
        return tiles[name]

    @cached_property
    def _form(self) -> _Cascade | None:
        third_order, truncated = self.design.name == "rf3", self.design.ends == "truncated"
        if third_order and not truncated:
            return None
        return _Cascade(third_order, truncated, 1 if third_order else self.design.passes)

    @cached_property
    def _course(self) -> _Course:
        lines, links = self.lines, self.links or Links.none(self.wet.shape)
        along = lines.blocks, lines.path, lines.across, lines.cyclic, lines.gain
        return _Course(*along, self.q, self.wet, *links)


@helper
def _prepare(tile: Tile, course: _Course, t: int, form: _Cascade | None, turned: bool) -> Extent:
    """List the steps of tile t, and work out their coefficients."""
    extent = plan(
        tile, course.path, course.wet[t], course.barred[t], course.cyclic, course.blocks[t], turned
    )
    if extent.steps > 0:
        weak = range(course.starts[t], course.starts[t + 1])
        for link in weak:
            step, line = divmod(course.places[link], WIDTH)
            tile.transmission[step, line] = course.factors[link]
        _expand(tile, extent, course.q[t], form)
        for link in weak:
            store(tile.transmission, course.places[link] // WIDTH, 1.0)
    return extent


@helper
def _scale(tile: Tile, extent: Extent, gain: np.ndarray) -> None:
    if len(gain) > 0:
        for i in range(extent.steps):
            if gain[tile.step[i]] != 1:
                store(tile.values, tile.row[i], load(tile.values, tile.row[i]) * gain[tile.step[i]])


@helper
def _pass(
    tile: Tile,
    extent: Extent,
    form: _Cascade | None,
    gain: np.ndarray,
    adjoint: bool,
    forward: bool,
) -> None:
    if adjoint:
        _run(tile, extent, form, adjoint=True)
        _scale(tile, extent, gain)
    if forward:
        _scale(tile, extent, gain)
        _run(tile, extent, form, adjoint=False)


@helper
def _expand(tile: Tile, extent: Extent, q: np.ndarray, form: _Cascade | None) -> None:
    if form is None:
        exact.expand(tile, extent.steps, q)
    elif form.third_order:
        cascade.expand_rf3(tile, extent.steps, q)
    elif form.truncated:
        cascade.expand_rf1(tile, extent.steps, q)
    else:
        cascade.expand_rf1_closed(tile, extent, q)


@helper
def _run(tile: Tile, extent: Extent, form: _Cascade | None, adjoint: bool) -> None:
    if form is None:
        exact.run(tile, tile.coefficients, extent, adjoint)
    else:
        cascade.run(tile, extent, form.passes, form.third_order, adjoint)


@kernel
def _filter(
    turns: tuple[Planes, ...],
    tiles: np.ndarray,
    adjoint: bool,
    forward: bool,
    course: _Course,
    form: _Cascade | None,
    work: Tile,
) -> None:
    blocks, across = course.blocks, course.across
    flushing = flush_denormals(True)
    for t in tiles:
        extent = _prepare(work, course, t, form, across)
        if extent.steps == 0:
            continue
        for planes in turns:
            tile = Tile(work.values if across else planes, *work[1:])
            fetch(tile, planes, blocks[t], across)
            _pass(tile, extent, form, course.gain, adjoint, forward)
            put_back(tile, planes, blocks[t], across)
    flush_denormals(flushing)


@kernel
def _responses(
    out: np.ndarray,
    t: int,
    steps: np.ndarray,
    read: np.ndarray,
    gram: bool,
    course: _Course,
    form: _Cascade | None,
    tile: Tile,
) -> None:
    flushing = flush_denormals(True)
    extent, wet = _prepare(tile, course, t, form, True), course.wet[t]
    for k in range(len(steps)):
        if wet[steps[k]]:
            for i in range(extent.steps):
                store(tile.values, tile.row[i], 0.0)
            store(tile.values, course.path[steps[k]], 1.0)
            _pass(tile, extent, form, course.gain, gram, True)
            for m in range(read.shape[1]):
                if wet[read[k, m]]:
                    store(out[k], m, load(tile.values, course.path[read[k, m]]))
    flush_denormals(flushing)


@kernel
def _squared(
    plane: Planes,
    rows: np.ndarray,
    squares: np.ndarray,
    course: _Course,
    form: _Cascade | None,
    work: Tile,
) -> None:
    blocks, across, q = course.blocks, course.across, course.q
    tile = Tile(work.values if across else plane, *work[1:])
    source, total = rows[0], rows[1]
    flushing = flush_denormals(True)
    for t in range(len(blocks)):
        extent = _prepare(tile, course, t, form, across)
        n = extent.steps
        if n == 0:
            continue
        fetch(tile, plane, blocks[t], across)
        for _ in range(2):  # a variance takes the square of the gain
            _scale(tile, extent, course.gain)
        for i in range(n):
            store(source, i, load(tile.values, tile.row[i]))
            store(total, i, 0.0)
        reach = _reach(tile, n, q[t], 1 if form is None else form.passes)
        if form is None and not (extent.ring and reach > n):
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
    tile: Tile,
    extent: Extent,
    form: _Cascade | None,
    reach: int,
    source: np.ndarray,
    total: np.ndarray,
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
