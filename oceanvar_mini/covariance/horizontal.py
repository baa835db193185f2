"""Gy Gx on every slab, and the normalisation N that gives it unit variance."""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from oceanvar_mini.covariance.kernels import scatter
from oceanvar_mini.errors import InputError
from oceanvar_mini.filters.design import Design
from oceanvar_mini.filters.sweep import Sweep
from oceanvar_mini.filters.tiling import BLOCK
from oceanvar_mini.filters.variance import variance
from oceanvar_mini.operators import Operator
from oceanvar_mini.parallel.slabs import Field, Slabs
from oceanvar_mini.parallel.transpose import Transpose


class Lengths(NamedTuple):
    """A slab's L along each axis, in km: a (ny, nx) plane or one number."""

    x: np.ndarray | float
    y: np.ndarray | float


class _Filters(NamedTuple):
    """What one band holds of one slab."""

    x_q: np.ndarray
    x_wet: np.ndarray
    y_q: np.ndarray
    y_wet: np.ndarray
    normalisation: np.ndarray


class Horizontal:
    """A control vector holds the x parts of this rank's slabs, end to end. Results are samples at
    `entries` of the y parts, or all of them where `entries` is None. On land they are junk, which
    N turns to zero.
    """

    def __init__(self, slabs: Slabs, design: Design, lengths: Callable[[int], Lengths]) -> None:
        self.slabs, buffer = slabs, slabs.transposes[0]
        with slabs.team.clock("normalise"):
            pieces = slabs.deal(_Builder(slabs, design, lengths))
        self._x = [Sweep(design, buffer.x_lines, piece.x_q, piece.x_wet) for piece in pieces]
        self._y = [Sweep(design, buffer.y_lines, piece.y_q, piece.y_wet) for piece in pieces]
        self.normalisation: Field = [piece.normalisation for piece in pieces]
        self._control_shape = len(pieces), slabs.x_size
        self.control_size = len(pieces) * slabs.x_size
        self._batches = slabs.batches([[p.x_q, p.x_wet, p.y_q, p.y_wet] for p in pieces])

    def root(self, entries: np.ndarray | None) -> Operator:
        """Gy Gx."""
        tiles = self._tiles(entries)

        def apply(control: np.ndarray) -> np.ndarray:
            control = control.reshape(self._control_shape)

            def job(batch: slice, buffer: Transpose, out: np.ndarray) -> None:
                buffer.x_part[: len(out)] = control[batch]
                self._x[batch.start].apply(buffer.planes[: len(out)])
                self._leave(batch, buffer, entries, tiles, out)

            return self._stack(job, self._width(entries))

        def adjoint(samples: np.ndarray) -> np.ndarray:
            def job(batch: slice, buffer: Transpose, out: np.ndarray) -> None:
                self._enter(batch, buffer, entries, tiles, samples[batch])
                self._x[batch.start].adjoint(buffer.planes[: len(out)])
                out[:] = buffer.x_part[: len(out)]

            return self._stack(job, self.slabs.x_size).ravel()

        return Operator(apply, adjoint, (self._size(entries), self.control_size))

    def gram(self, source: np.ndarray | None, target: np.ndarray | None) -> Operator:
        """Gy Gx Gxᵀ Gyᵀ, a slab or two at a time, with no control vector in between."""

        def between(source: np.ndarray | None, target: np.ndarray | None) -> Any:
            first, last = self._tiles(source), self._tiles(target)

            def apply(samples: np.ndarray) -> np.ndarray:
                def job(batch: slice, buffer: Transpose, out: np.ndarray) -> None:
                    self._enter(batch, buffer, source, first, samples[batch])
                    self._x[batch.start].gram(buffer.planes[: len(out)])
                    self._leave(batch, buffer, target, last, out)

                return self._stack(job, self._width(target))

            return apply

        shape = self._size(target), self._size(source)
        return Operator(between(source, target), between(target, source), shape)

    def noise(self, *key: int) -> np.ndarray:
        """A control vector of white noise that depends on the key and not on the layout."""
        slabs, control = self.slabs, np.empty(self._control_shape)
        for row, slab in zip(control, slabs.mine, strict=True):
            generator = np.random.Generator(np.random.SFC64([*key, slab]))
            plane = generator.standard_normal(slabs.tiling.points.size, np.float32)
            row[:] = slabs.bands.x_part(plane, slabs.band)
        return control.ravel()

    def _enter(
        self,
        batch: slice,
        buffer: Transpose,
        entries: np.ndarray | None,
        tiles: Any,
        rows: np.ndarray,
    ) -> None:
        for part, values in zip(buffer.y_part, rows, strict=False):
            if entries is None:
                part[:] = values
            else:
                scatter(part, entries, values)
        self._y[batch.start].adjoint(buffer.planes[: len(rows)], tiles)
        buffer.to_x(len(rows))

    def _leave(
        self,
        batch: slice,
        buffer: Transpose,
        entries: np.ndarray | None,
        tiles: Any,
        rows: np.ndarray,
    ) -> None:
        buffer.to_y(len(rows))
        self._y[batch.start].apply(buffer.planes[: len(rows)], tiles)
        for part, values in zip(buffer.y_part, rows, strict=False):
            values[:] = part if entries is None else part.take(entries)

    def _stack(self, job: Callable[[slice, Transpose, np.ndarray], None], width: int) -> np.ndarray:
        """A row for each slab. job(batch, buffer, out) fills those of a batch."""
        rows = np.empty((len(self._x), width))
        with self.slabs.team.clock("sweeps"):
            self.slabs.each(lambda batch, buffer: job(batch, buffer, rows[batch]), self._batches)
        return rows

    def _width(self, entries: np.ndarray | None) -> int:
        return self.slabs.y_size if entries is None else len(entries)

    def _size(self, entries: np.ndarray | None) -> int:
        return len(self._x) * self._width(entries)

    def _tiles(self, entries: np.ndarray | None) -> np.ndarray | None:
        """The tiles of y-lines that hold entries. The outer sweeps matter nowhere else."""
        if entries is None:
            return None
        blocks = self.slabs.transposes[0].y_lines.blocks
        return np.flatnonzero(np.isin(blocks, entries // BLOCK).any(axis=1))


class _Builder:
    """Makes a whole slab's filters and normalisation, and cuts them into bands.

    Neighbouring slabs mostly have the same length-scales and often the same land, so it remembers.
    """

    def __init__(self, slabs: Slabs, design: Design, lengths: Callable[[int], Lengths]) -> None:
        self._slabs, self._design, self._lengths = slabs, design, lengths
        self._widths: deque[tuple[tuple, Any]] = deque(maxlen=2)
        self._pieces: deque[tuple[tuple, Any]] = deque(maxlen=2)

    def __call__(self, slab: int) -> list[_Filters]:
        along, level = self._lengths(slab), self._slabs.levels[slab]
        wet = self._slabs.grid.patterns[:, level]
        return _recall(self._pieces, (*along, wet), lambda: self._build(along, level))

    def _build(self, along: Lengths, level: int) -> list[_Filters]:
        grid, tiling, bands = self._slabs.grid, self._slabs.tiling, self._slabs.bands
        qx, qy = _recall(self._widths, along, lambda: self._q(*along))
        wet = grid.wet(level)
        x = Sweep(self._design, tiling.x, qx, tiling.bits("x", wet))
        y = Sweep(self._design, tiling.y, qy, tiling.bits("y", wet))
        wet = tiling.pack(wet)
        spread = np.sqrt(np.where(wet, variance(tiling, x, y, wet), 1))
        # Only truncated ends lose so much, in narrow water.
        if not spread.min() > 1e-100:
            raise InputError(
                "ends: truncated ones leave no variance in narrow water with so many passes and "
                "so long a length-scale; use --ends exact"
            )
        norm = (wet / spread).astype(np.float32 if spread.min() > 1e-30 else np.float64)
        if bands.count == 1:
            return [_Filters(x.q, x.wet, y.q, y.wet, norm.ravel())]
        owned = [(bands.x_tiles == b, bands.y_tiles == b) for b in range(bands.count)]
        return [
            _Filters(x.q[rows], x.wet[rows], y.q[columns], y.wet[columns], bands.y_part(norm, band))
            for band, (rows, columns) in enumerate(owned)
        ]

    def _q(self, *along: np.ndarray | float) -> list[np.ndarray]:
        """The correlation has length L where its square root has L / √2."""
        grid, tiling = self._slabs.grid, self._slabs.tiling
        return [
            tiling.along(direction, self._design.q(np.nan_to_num(length * 1000 / 2**0.5 / width)))
            for direction, length, width in zip("xy", along, (grid.dx, grid.dy), strict=True)
        ]


def _recall(memory: deque[tuple[tuple, Any]], key: tuple, make: Callable[[], Any]) -> Any:
    for known, value in memory:
        if all(a is b or np.array_equal(a, b) for a, b in zip(known, key, strict=True)):
            return value
    memory.append((key, make()))
    return memory[-1][1]
