"""The anomalies' correlation on one level, between points up to many cells apart.

The two points of a pair lie on one row or column, with nothing but water between them.
"""

from typing import NamedTuple

import numpy as np

from oceanvar_mini.grid import Grid
from oceanvar_mini.tools.estimate.horizontal import LevelStatistics

_STARTS = 8192
"""Pairs start from at most this many of a level's wet points, which bounds the memory."""
_REACH = 3
"""Lags go out to this many times the longest length-scale that may be written."""
_BINS_PER_OCTAVE = 4


class Curve(NamedTuple):
    """Correlation against distance along one axis, in bins."""

    distance: np.ndarray
    """In units of the local length-scale, the one that neighbouring cells give."""
    correlation: np.ndarray
    pairs: np.ndarray
    """How many fell in each bin."""


class _Pairs:
    """Those along the rows of the planes that it is given, and their sums of products."""

    def __init__(self, wet: np.ndarray, width: np.ndarray, cyclic: bool, reach: float) -> None:
        self._wet, self._width = wet, width
        size, points = wet.shape[1], np.flatnonzero(wet)
        if len(points) > _STARTS:
            points = np.sort(np.random.default_rng(0).choice(points, _STARTS, replace=False))
        furthest = max(min(size / 2, reach / np.median(width)), 1)
        lags = np.unique(np.round(2 ** np.arange(0, np.log2(furthest) + 0.01, 0.5))).astype(int)
        self._row, self._first = np.divmod(np.repeat(points, len(lags)), size)
        self._last = self._first + np.tile(lags, len(points))
        keep = self._between(np.where(wet, 0.0, 1.0)) == 0
        if not cyclic:
            keep &= self._last < size
        self._row, self._first, self._last = (
            index[keep].astype(np.int32) for index in (self._row, self._first, self._last)
        )
        self._products = np.zeros(len(self._row))

    def add(self, anomaly: np.ndarray) -> None:
        self._products += self._product(anomaly)

    def curve(self, squares: np.ndarray, freedom: int, length: np.ndarray) -> Curve:
        norm = self._product(np.sqrt(squares))
        varies = norm > 0
        r = self._products[varies] / norm[varies]
        r *= 1 + (1 - r**2) / (2 * freedom)  # a sample's correlation is biased towards 0
        steps = np.divide(
            self._width, length, np.zeros(length.shape), where=self._wet & (length > 0)
        )
        distance = self._between(steps)[varies]
        octaves = np.log2(distance.clip(min=1e-9))
        _, bins, pairs = np.unique(
            np.round(_BINS_PER_OCTAVE * octaves), return_inverse=True, return_counts=True
        )
        return Curve(np.bincount(bins, distance) / pairs, np.bincount(bins, r) / pairs, pairs)

    def _product(self, plane: np.ndarray) -> np.ndarray:
        return plane[self._row, self._first] * plane[self._row, self._last % plane.shape[1]]

    def _between(self, plane: np.ndarray) -> np.ndarray:
        """The sum from the middle of each pair's first cell to the middle of its last."""
        twice_round = np.tile(plane, 2)
        total = twice_round.cumsum(axis=1) - twice_round / 2
        return total[self._row, self._last] - total[self._row, self._first]


class Lags:
    """Pairs cross the seam of a cyclic grid, but not the north fold."""

    def __init__(self, grid: Grid, level: int, longest: float) -> None:
        wet, reach = grid.wet(level), _REACH * longest
        self._x = _Pairs(wet, grid.dx / 1000, grid.cyclic, reach)
        self._y = _Pairs(wet.T, grid.dy.T / 1000, False, reach)

    def add(self, anomaly: np.ndarray) -> None:
        self._x.add(anomaly)
        self._y.add(anomaly.T)

    def curves(self, squares: np.ndarray, freedom: int, local: LevelStatistics) -> list[Curve]:
        """Along x and along y. `squares` holds the sum of each point's squared anomalies."""
        return [
            self._x.curve(squares, freedom, local.length_x),
            self._y.curve(squares.T, freedom, local.length_y.T),
        ]
