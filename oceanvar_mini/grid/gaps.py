"""Gaps in an axis, as in a file from which a band of rows or columns has been cut.

The grid gets two blank rows or columns in each gap. They are land, so no correlation crosses
them, and they are in none of the grid's files.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from oceanvar_mini.grid.grid import Gaps, Grid
from oceanvar_mini.grid.sphere import distance, unit_vectors

ABRUPT = 2.5
"""A step is a gap if it is this many times as long as both of the steps beside it, where the
axis is otherwise smooth."""
SMOOTH = 0.25
"""The most by which the steps of a smooth axis differ from one to the next, as a fraction."""
VAST = 10.0
"""It is also one if it is this many times as long as one of the next two steps on each side that
has any. That finds the gaps round a lone row or column."""
SAMPLED_LINES = 64
MAJORITY = 0.8
"""The share of a curvilinear grid's lines that must have a gap in the same place."""


def is_gap(steps: np.ndarray) -> np.ndarray:
    """Which steps along the last axis are gaps. Steps of unknown length are NaN.

    A stretched axis has none, however sharp the change: its long steps have long neighbours.
    """
    margins = [(0, 0)] * (steps.ndim - 1) + [(2, 2)]
    padded = np.pad(steps, margins, constant_values=np.nan)
    before, after = padded[..., 1:-3], padded[..., 3:-1]
    earlier, later = padded[..., :-4], padded[..., 4:]
    rough = (np.abs(earlier - before) > SMOOTH * before) | (np.abs(later - after) > SMOOTH * after)
    abrupt = (steps > ABRUPT * np.maximum(before, after)) & ~rough
    nearby = np.fmax(np.fmin(before, earlier), np.fmin(after, later))
    return abrupt | (steps > VAST * nearby)


class _Axis(NamedTuple):
    """An axis with its blanks put in. Each array has an entry for every point, blank or not."""

    origin: np.ndarray
    """The point of the closed axis that this is, or that the blank lies beside."""
    blank: np.ndarray

    @classmethod
    def of(cls, gaps: np.ndarray) -> "_Axis":
        """`gaps` says of each step whether it is one."""
        before = np.flatnonzero(gaps)
        places, beside = np.repeat(before + 1, 2), np.column_stack([before, before + 1]).ravel()
        return cls(
            np.insert(np.arange(len(gaps) + 1), places, beside),
            np.insert(np.zeros(len(gaps) + 1, bool), places, True),
        )


def open_gaps(grid: Grid) -> Grid:
    """The grid with blanks in the gaps of its axes; the same grid if it has none."""
    regular = grid.frame.longitude.ndim == 1
    if regular:
        x_gaps = is_gap(np.abs(np.diff(grid.longitude[0])))
        y_gaps = is_gap(np.abs(np.diff(grid.latitude[:, 0])))
    else:
        x_gaps = _gaps_in_rows(grid.longitude, grid.latitude, grid.ocean)
        y_gaps = _gaps_in_rows(grid.longitude.T, grid.latitude.T, grid.ocean.T)
    if grid.fold:  # A fold pairs the columns off, so none can be put between them.
        x_gaps[:] = False
    if not (x_gaps.any() or y_gaps.any()):
        return grid

    closed = replace(grid, dx=_own_widths(grid.dx, x_gaps), dy=_own_widths(grid.dy.T, y_gaps).T)
    x, y = _Axis.of(x_gaps), _Axis.of(y_gaps)
    spread, blank = np.ix_(y.origin, x.origin), y.blank[:, None] | x.blank
    longitude, latitude = closed.longitude[spread], closed.latitude[spread]
    if regular:
        longitude[:] = _with_blanks(closed.longitude[0], x_gaps)
        latitude[:] = _with_blanks(closed.latitude[:, 0], y_gaps)[:, None]
    return replace(
        closed,
        longitude=longitude,
        latitude=latitude,
        dx=closed.dx[spread],
        dy=closed.dy[spread],
        pattern=np.where(blank, 0, closed.pattern[spread]),
        deepest=np.where(blank, 0.0, closed.deepest[spread]),
        floor=np.where(blank, 0.0, closed.floor[spread]),
        frame=replace(closed.frame, source=np.flatnonzero(~blank)[closed.frame.source]),
        gaps=Gaps(closed, y.origin, x.origin, blank),
    )


def _gaps_in_rows(longitude: np.ndarray, latitude: np.ndarray, ocean: np.ndarray) -> np.ndarray:
    """Only steps between wet points count, since the coordinates of land may be junk."""
    rows = slice(None, None, len(ocean) // SAMPLED_LINES + 1)
    points = unit_vectors(longitude[rows], latitude[rows])
    wet = ocean[rows, 1:] & ocean[rows, :-1]
    steps = np.where(wet, distance(points[:, 1:], points[:, :-1]), np.nan)
    return is_gap(steps).sum(axis=0) > MAJORITY * wet.sum(axis=0)


def _own_widths(widths: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """A cell that was measured across a gap takes the width of the nearest that was not."""
    beside_gap = np.append(gaps, False) | np.append(False, gaps)
    sound, mended = np.flatnonzero(~beside_gap), widths.copy(order="K")
    if sound.size:
        for column in np.flatnonzero(beside_gap):
            own, usual = widths[:, column], widths[:, sound[np.abs(sound - column).argmin()]]
            mended[:, column] = np.where(own > 1.5 * usual, usual, own)
    return mended


def _with_blanks(axis: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """A regular axis, with each blank one ordinary step into its gap."""
    steps, ordinary = np.diff(axis), np.flatnonzero(~gaps)
    blanks = []
    for gap in np.flatnonzero(gaps):
        for edge, inward in ((gap, 1), (gap + 1, -1)):
            step = steps[ordinary[np.abs(ordinary + 0.5 - edge).argmin()]]
            blanks.append(axis[edge] + inward * min(step, steps[gap] / ABRUPT, key=abs))
    return np.insert(axis, np.repeat(np.flatnonzero(gaps) + 1, 2), blanks)
