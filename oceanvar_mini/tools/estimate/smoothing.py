"""Averages over the water around each point."""

from collections.abc import Callable

import numpy as np

from oceanvar_mini.filters.design import Design
from oceanvar_mini.filters.sweep import Sweep
from oceanvar_mini.grid import Grid
from oceanvar_mini.parallel.slabs import tiling_of

_DESIGN = Design("rf1", passes=2)
"""Its weights are never negative, so neither is a smoothed variance."""

Smooth = Callable[[np.ndarray], np.ndarray]


class Smoother:
    """Nothing crosses land; the seam and the fold are crossed."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._tiling = grid, tiling_of(grid)

    def on(self, wet: np.ndarray, x_km: float, y_km: float) -> Smooth:
        """A weighted mean, close to a Gaussian with these standard deviations. Land is 0."""
        if not (x_km or y_km):
            return lambda field: np.where(wet, field, 0.0)
        tiling, grid = self._tiling, self._grid
        x, y = (
            Sweep(_DESIGN, lines, tiling.along(axis, _DESIGN.q(cells)), tiling.bits(axis, wet))
            for axis, lines, cells in (
                ("x", tiling.x, 1000 * x_km / 2**0.5 / grid.dx),
                ("y", tiling.y, 1000 * y_km / 2**0.5 / grid.dy),
            )
        )

        def spread(field: np.ndarray) -> np.ndarray:
            plane = tiling.pack(np.where(wet, field, 0.0))
            for sweep in (x, y, x, y):  # twice, to get round corners
                sweep.apply(plane)
            return np.where(wet, tiling.unpack(plane).clip(min=0), 0.0)

        total = np.where(wet, spread(np.ones(wet.shape)), 1)
        return lambda field: spread(field) / total
