"""Gy Gx on every slab, and the normalisation N that gives it unit variance."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from oceanvar_mini.covariance.dense import Weights
from oceanvar_mini.covariance.kernels import pick, scatter
from oceanvar_mini.covariance.slab_filters import FilterBuilder
from oceanvar_mini.filters.links import Links
from oceanvar_mini.filters.sweep import Sweep
from oceanvar_mini.filters.tiling import BLOCK
from oceanvar_mini.operators import Operator
from oceanvar_mini.parallel.slabs import Field
from oceanvar_mini.parallel.transpose import Buffer, Transpose

_WIDEST_SINGLE = 50
"""About this many cells. The rounding of single precision grows with a filter's width."""


class Sweeping(Protocol):
    def __call__(self, samples: np.ndarray, field: np.ndarray, whole: bool) -> np.ndarray: ...


class Horizontal:
    """A control vector holds the x parts of this rank's slabs, end to end. Results are samples at
    `entries` of the y parts, or all of them where `entries` is None. On land they are junk, which
    N turns to zero.
    """

    def __init__(self, builder: FilterBuilder) -> None:
        self.slabs = slabs = builder.slabs
        with slabs.team.clock("normalise"):
            pieces = slabs.deal(builder)
        slabs.tiling.forget_tables()
        design, transpose = builder.design, slabs.transposes[0]
        self._x, self._y = [], []
        for p in pieces:
            x_links = Links(p.x_barred, p.x_starts, p.x_places, p.x_factors)
            y_links = Links(p.y_barred, p.y_starts, p.y_places, p.y_factors)
            self._x.append(Sweep(design, transpose.x_lines, p.x_q, p.x_wet, x_links))
            self._y.append(Sweep(design, transpose.y_lines, p.y_q, p.y_wet, y_links))
        self.normalisation: Field = [piece.normalisation for piece in pieces]
        self.x_next: Field = [piece.x_next for piece in pieces]
        self.y_next: Field = [piece.y_next for piece in pieces]
        self._control_shape = len(pieces), slabs.x_size
        self.control_size = len(pieces) * slabs.x_size
        self._is_wide = slabs.team.any(any(p.y_q.max(initial=0) > _WIDEST_SINGLE for p in pieces))
        self._batches = slabs.batches(pieces)

    def root(self, entries: np.ndarray | None) -> Operator:
        """Gy Gx."""
        tiles = self._tiles(entries)

        def apply(control: np.ndarray) -> np.ndarray:
            control = control.reshape(self._control_shape)

            def job(batch: slice, buffer: Buffer, out: np.ndarray) -> None:
                buffer.x_part[: len(out)] = control[batch]
                self._x[batch.start].apply(buffer.planes[: len(out)])
                self._leave(batch, buffer, entries, tiles, out)

            return self._stack(job, self._width(entries))

        def adjoint(samples: np.ndarray) -> np.ndarray:
            def job(batch: slice, buffer: Buffer, out: np.ndarray) -> None:
                self._fill(buffer, entries, samples[batch])
                self._enter(batch, buffer, tiles, len(out))
                self._x[batch.start].adjoint(buffer.planes[: len(out)])
                out[:] = buffer.x_part[: len(out)]

            return self._stack(job, self.slabs.x_size).ravel()

        return Operator(apply, adjoint, (self._size(entries), self.control_size))

    def gram(
        self, entries: np.ndarray | None, weights: Weights | None, precision: type
    ) -> Sweeping:
        """Gy Gx Gxᵀ Gyᵀ, a slab or two at a time, with no control vector in between.

        `weights` adds a dense field to the samples. Unless slabs are wanted `whole`, it also
        collects their part of the product's field.
        """
        tiles = self._tiles(entries) if weights is None else None

        def apply(samples: np.ndarray, field: np.ndarray, whole: bool) -> np.ndarray:
            target = (None, None) if whole else (entries, tiles)

            def job(batch: slice, buffer: Buffer, out: np.ndarray) -> None:
                parts = list(zip(range(batch.start, batch.stop), buffer.y_part, strict=False))
                self._fill(buffer, entries, samples[batch])
                if weights is not None:
                    for slab, part in parts:
                        weights.inject(slab, part, field)
                self._enter(batch, buffer, tiles, len(out))
                self._x[batch.start].gram(buffer.planes[: len(out)])
                self._leave(batch, buffer, *target, out)
                if weights is not None and not whole:
                    for slab, part in parts:
                        weights.collect(slab, part)

            return self._stack(job, self._width(target[0]), precision, whole)

        return apply

    def noise(self, *key: int) -> np.ndarray:
        """A control vector of white noise that depends on the key and not on the layout."""
        slabs, control = self.slabs, np.empty(self._control_shape)
        for row, slab in zip(control, slabs.mine, strict=True):
            generator = np.random.Generator(np.random.SFC64([*key, slab]))
            plane = generator.standard_normal(slabs.tiling.points.size, np.float32)
            row[:] = slabs.bands.x_part(plane, slabs.band)
        return control.ravel()

    def _fill(self, buffer: Buffer, entries: np.ndarray | None, rows: np.ndarray) -> None:
        for part, values in zip(buffer.y_part, rows, strict=False):
            if entries is None:
                part[:] = values
            else:
                scatter(part, entries, values)

    def _enter(self, batch: slice, buffer: Buffer, tiles: Any, count: int) -> None:
        self._y[batch.start].adjoint(buffer.planes[:count], tiles)
        buffer.to_x(count)

    def _leave(
        self,
        batch: slice,
        buffer: Buffer,
        entries: np.ndarray | None,
        tiles: Any,
        rows: np.ndarray,
    ) -> None:
        buffer.to_y(len(rows))
        self._y[batch.start].apply(buffer.planes[: len(rows)], tiles)
        for part, values in zip(buffer.y_part, rows, strict=False):
            if entries is None:
                values[:] = part
            else:
                pick(part, entries, values)

    def _stack(
        self,
        job: Callable[[slice, Buffer, np.ndarray], None],
        width: int,
        precision: type = np.float64,
        whole: bool = False,
    ) -> np.ndarray:
        """A row for each slab. job(batch, buffer, out) fills those of a batch.

        `whole` slabs stay in the precision of the sweeps, which may halve their memory.
        """
        precision = np.float64 if self._is_wide else precision
        rows: np.ndarray = np.empty((len(self._x), width), precision if whole else np.float64)

        def fill(batch: slice, transpose: Transpose) -> None:
            job(batch, transpose.buffer(precision), rows[batch])

        with self.slabs.team.clock("sweeps"):
            self.slabs.each(fill, self._batches)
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
