"""Which grid point lies under each pixel of a map.

Going from pixel to point, and never from point to polygon, makes seams, folds, descending axes and
meaningless coordinates on land all harmless.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from oceanvar_mini.grid.gaps import is_gap
from oceanvar_mini.grid.sphere import Positions, is_position, unit_vectors

_GLOBAL = 330.0
"""Degrees of longitude beyond which a view shows the whole circle."""


@dataclass(frozen=True)
class View:
    """A box in degrees. `east` exceeds `west`, so it may lie beyond 180."""

    west: float
    east: float
    south: float
    north: float

    @classmethod
    def around(cls, longitude: np.ndarray, latitude: np.ndarray, margin: float = 0) -> "View":
        """The narrowest box that holds the positions, and `margin` degrees more."""
        circle = np.unique(longitude % 360)
        gaps = np.diff(circle, append=circle[0] + 360)
        west = (circle[(gaps.argmax() + 1) % len(circle)] + 180) % 360 - 180 - margin
        width = 360 - gaps.max() + 2 * margin
        if width > _GLOBAL:
            west, width = -180, 360
        south, north = max(latitude.min() - margin, -90), min(latitude.max() + margin, 90)
        return cls(float(west), float(west + width), float(south), float(north))

    @property
    def width(self) -> float:
        return self.east - self.west

    @property
    def height(self) -> float:
        return self.north - self.south

    @property
    def aspect(self) -> float:
        """Height over width on paper: true at the middle latitude, but never a sliver."""
        squeeze = np.cos(np.radians(self.south + self.height / 2)) if self.width < 360 else 1
        return float(np.clip(self.height / (self.width * squeeze), 0.25, 1.1))

    def wrap(self, longitude: np.ndarray) -> np.ndarray:
        """Longitudes within half a turn of the middle."""
        start = self.west + self.width / 2 - 180
        return (longitude - start) % 360 + start

    def pixels(self, count: int) -> Positions:
        """The longitudes of `count` columns of pixels, and the latitudes of their rows."""
        x, y = ((np.arange(n) + 0.5) / n for n in (count, round(count * self.aspect)))
        return Positions(self.west + self.width * x, self.south + self.height * y)


class Geography:
    """A file's coordinates, 1-D or 2-D. 2-D ones are believed only where `ocean` is true."""

    def __init__(self, longitude: np.ndarray, latitude: np.ndarray, ocean: np.ndarray) -> None:
        self._axes = Positions(longitude, latitude) if longitude.ndim == 1 else None
        self.longitude = np.broadcast_to(longitude, ocean.shape)
        self.latitude = np.broadcast_to(latitude[:, None] if self._axes else latitude, ocean.shape)
        self.ocean = ocean & is_position(self.longitude, self.latitude)

    @cached_property
    def domain(self) -> View:
        x, y = self._axes or (self.longitude[self.ocean], self.latitude[self.ocean])
        tight = View.around(x, y)
        rows, columns = self.ocean.shape
        cell = min(tight.width / max(columns - 1, 1), tight.height / max(rows - 1, 1))
        return View.around(x, y, cell / 2 or 0.5)

    def zoom(self, points: np.ndarray) -> View:
        """A view of the points of a mask and their surroundings; if there are none, of all."""
        if not (points := points & self.ocean).any():
            return self.domain
        x, y = self.longitude[points], self.latitude[points]
        domain, tight = self.domain, View.around(x, y)
        if domain.width < 360:  # The short way between the points may lead out of the domain.
            x = domain.wrap(x)
            tight = replace(tight, west=float(x.min()), east=float(x.max()))
        cell = domain.height / len(self.ocean)
        margin = max(0.04 * max(tight.width, tight.height), 3 * cell)
        south = max(tight.south - margin, domain.south)
        north = min(tight.north + margin, domain.north)
        if domain.width == 360:
            return replace(View.around(x, y, margin), south=south, north=north)
        west, east = max(tight.west - margin, domain.west), min(tight.east + margin, domain.east)
        return View(west, east, south, north)

    def locate(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        """The flat index of the cell that holds each position, or -1. The arguments broadcast."""
        if self._axes is None:
            return self._search(unit_vectors(*np.broadcast_arrays(longitude, latitude)))
        x, y = np.unwrap(self._axes.longitude, period=360), self._axes.latitude
        start = (x[0] + x[-1]) / 2 - 180
        i, j = _along(x, (longitude - start) % 360 + start), _along(y, latitude)
        return np.where((i < 0) | (j < 0), -1, j * len(x) + i)

    @cached_property
    def _points(self) -> np.ndarray:
        """Unit vectors, which are NaN on land."""
        return unit_vectors(np.where(self.ocean, self.longitude, np.nan), self.latitude)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._points[self.ocean], balanced_tree=False, compact_nodes=False)

    def _search(self, targets: np.ndarray) -> np.ndarray:
        """The nearest ocean point, unless the target is beyond that point's cell."""
        points, tree = self._points, self._tree
        some_rows = points[:: max(len(points) // 100, 1)]
        # The distances between neighbours in those rows show how far it is worth searching.
        usual = np.linalg.norm(np.diff(some_rows, axis=1), axis=-1)
        usual = usual[usual > 0] if (usual > 0).any() else np.array([0.01])
        distance, nearest = tree.query(targets, distance_upper_bound=2 * usual.max())
        found = np.isfinite(distance)
        flat = np.flatnonzero(self.ocean)[nearest[found]]
        j, i = np.unravel_index(flat, self.ocean.shape)
        here = points[j, i]
        offset, inside = targets[found] - here, np.ones(len(flat), bool)
        padded = np.pad(points, ((1, 1), (1, 1), (0, 0)), constant_values=np.nan)
        reach = np.zeros(len(flat))
        # Along each axis, a cell that has land beside it ends a little over half a step out.
        for dj, di in ((0, 1), (1, 0)):
            ahead, behind = (padded[j + 1 + s * dj, i + 1 + s * di] - here for s in (1, -1))
            step = np.where(np.isnan(ahead), behind, ahead)
            square = (step**2).sum(axis=-1)
            coastal = np.isnan(ahead + behind)[:, 0]
            inside &= ~(coastal & (np.abs((offset * step).sum(axis=-1)) > 0.6 * square))
            reach += np.where(square > 0, square, np.median(usual) ** 2)
        index = np.full(found.shape, -1)
        index[found] = np.where(inside & (distance[found] ** 2 < 0.5 * reach), flat, -1)
        return index


def sample(plane: np.ndarray, index: np.ndarray) -> np.ndarray:
    """A (y, x) field at the points that `Geography.locate` found; NaN where it found none."""
    return np.where(index < 0, np.nan, plane.ravel()[index])


def _along(axis: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The cell of a monotonic axis that holds each position, or -1."""
    order = np.argsort(axis)
    centres = axis[order]
    steps = np.diff(centres) if len(axis) > 1 else np.ones(1)
    # The cells at the ends, and beside a gap, reach a little over half an ordinary step out.
    open_sides = np.r_[True, is_gap(steps), True]
    ordinary = np.minimum(np.r_[steps[0], steps], np.r_[steps, steps[-1]])
    cell = np.searchsorted((centres[1:] + centres[:-1]) / 2, positions)
    offset = positions - centres[cell]
    side = np.where(offset > 0, cell + 1, cell)
    inside = ~open_sides[side] | (np.abs(offset) <= 0.51 * ordinary[cell])
    return np.where(inside, order[cell], -1)
