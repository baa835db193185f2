"""The built-in grids."""

from typing import NamedTuple

import numpy as np

from oceanvar_mini.errors import InputError
from oceanvar_mini.grid.continents import ISTHMUS, along, idealised_earth
from oceanvar_mini.grid.grid import Grid
from oceanvar_mini.grid.mask import Mask
from oceanvar_mini.grid.region import Box
from oceanvar_mini.grid.regular import regular_grid
from oceanvar_mini.grid.relief import Relief
from oceanvar_mini.grid.sphere import EARTH_RADIUS, Positions
from oceanvar_mini.grid.topology import Topology, assemble
from oceanvar_mini.suggestions import did_you_mean


class _Rows(NamedTuple):
    """Some rows of the tripolar grid."""

    longitude: np.ndarray
    latitude: np.ndarray
    width: np.ndarray
    height: np.ndarray
    """Of the ground, above sea level."""


SPACING = {"tiny": 0.5, "global-1deg": 1.0, "west-pacific": 0.25, "global-025": 0.25}
"""In degrees."""
PRESETS = tuple(SPACING)
BOXES = {
    "tiny": Box(-30, -12, 20, 32),
    "global-1deg": Box(-180, 180, -90, 90),
    "west-pacific": Box(100, 180, -10, 50),
}
"""The extent of each regular preset."""
MOST_CELLS = 30_000_000
"""On a level of a regular grid that is made to order."""
_WALL_PIECE = 512
"""How many points of the wall along Central America are placed at a time."""
POLE_LONGITUDE, POLE_LATITUDE = 73.0, 62.0
"""One northern pole of the tripolar grid, in Siberia. The other is opposite it, in Canada."""


def _stretched_edges() -> np.ndarray:
    """50 layers down to 6000 m, from 5 m thick at the surface to 400 m at the bottom."""
    thickness = 4.7 + 430 / (1 + np.exp((36 - np.arange(50)) / 5))
    return np.append(0, np.cumsum(thickness) * 6000 / thickness.sum()).round(1)


EDGES = _stretched_edges()
DEPTH = (EDGES[:-1] + EDGES[1:]) / 2


def spacing(name: str) -> float:
    if name not in SPACING:
        advice = did_you_mean(name, PRESETS)
        raise InputError(f"{name} is not a grid preset: they are {', '.join(PRESETS)}{advice}")
    return SPACING[name]


def preset(name: str, relief: Relief | None = None) -> Grid:
    """A built-in grid, with idealised land unless `relief` is given."""
    step = spacing(name)
    if name not in BOXES:
        return tripolar(1440, 1020, relief or idealised_earth())
    if relief is None and name == "tiny":
        longitude, latitude = cell_centres(BOXES[name], step)
        height = _coast_and_island(len(longitude), len(latitude))
        return regular_grid(longitude, latitude, DEPTH, _columns(height, None), EDGES)
    return regular_box(BOXES[name], step, relief)


def cell_centres(box: Box, step: float) -> Positions:
    """Of the square cells that fill a box from its south-west corner."""
    nx, ny = (extent / step + 0.01 for extent in (box.width, box.north - box.south))
    if min(nx, ny) < 2:
        raise InputError(f"--region {box} is less than two cells of {step:g}° across")
    if nx * ny > MOST_CELLS:
        raise InputError(
            f"--region {box} would have {nx * ny:.2g} cells of {step:g}°; "
            f"the limit is {MOST_CELLS:,}"
        )
    return Positions(
        box.west + step * (np.arange(int(nx)) + 0.5), box.south + step * (np.arange(int(ny)) + 0.5)
    )


def regular_box(box: Box, step: float, relief: Relief | None = None) -> Grid:
    """A regular grid on the presets' levels, with idealised land unless `relief` is given."""
    longitude, latitude = cell_centres(box, step)
    height = (relief or idealised_earth()).at(longitude, latitude[:, None])
    if relief is None and not (height < -DEPTH[0]).any():
        raise InputError(f"--region {box} is all land on the idealised Earth; give --bathymetry")
    x, y = np.meshgrid(longitude, latitude)
    _close_isthmus(height, (x + 180) % 360 - 180, y, step)
    return regular_grid(longitude, latitude, DEPTH, _columns(height, relief), EDGES)


def tripolar(nx: int, ny: int, relief: Relief) -> Grid:
    """A grid of square cells with a T fold, framed by NEMO's halos."""
    topology = Topology(cyclic=True, fold="T", west=1, east=1, north=1)
    longitude, latitude, width, height = planes = [np.zeros((ny + 1, nx + 2)) for _ in range(4)]
    for start in range(0, ny, 32):  # a few rows at a time saves memory, on every rank
        rows = np.arange(start, min(start + 32, ny))
        for plane, values in zip(planes, _tripolar_rows(nx, ny - 1 - rows, relief), strict=True):
            topology.core(plane)[rows] = values
    _close_isthmus(height, longitude, latitude, 360 / nx)
    source = topology.source(height.shape)
    for plane in planes:
        plane[:] = topology.core(plane).ravel()[source]
    return assemble(
        longitude=longitude,
        latitude=latitude,
        dx=width,
        dy=width,
        depth=DEPTH,
        edges=EDGES,
        columns=_columns(height, relief),
        topology=topology,
        staggered=True,
    )


def _tripolar_rows(nx: int, from_fold: np.ndarray, relief: Relief) -> _Rows:
    """The longitudes, latitudes, cell widths and heights of rows counted from the fold.

    In the polar stereographic plane the point (μ, θ) lies at f cosh(μ + iθ). Rows are ellipses
    whose foci ±f are the two northern poles: the last, μ = 0, is the fold between them, and
    those far south are nearly parallels. The map is conformal, so the grid is orthogonal.
    """
    step, focus = 2 * np.pi / nx, np.tan(np.radians(90 - POLE_LATITUDE) / 2)
    mu, theta = step * from_fold[:, None], step * np.arange(nx)
    x, y = focus * np.cosh(mu) * np.cos(theta), focus * np.sinh(mu) * np.sin(theta)
    longitude = (POLE_LONGITUDE + np.degrees(np.arctan2(y, x)) + 180) % 360 - 180
    radius = np.hypot(x, y)
    latitude = 90 - 2 * np.degrees(np.arctan(radius))
    stretch = np.hypot(np.sinh(mu), np.sin(theta)).clip(min=step)  # |sinh(μ + iθ)|
    width = 2 * EARTH_RADIUS * focus * step * stretch / (1 + radius**2)
    height = relief.at(longitude, latitude)
    height[stretch < 0.25] = 1  # within about 100 km of a pole, whatever the relief says
    return _Rows(longitude, latitude, width, height)


def _columns(height: np.ndarray, relief: Relief | None) -> Mask:
    levels = np.searchsorted(DEPTH, -height)
    if relief and not levels.any():
        raise InputError(f"{relief.origin} has no sea where the grid lies")
    return Mask.from_range(0, levels, len(DEPTH))


def _coast_and_island(nx: int, ny: int) -> np.ndarray:
    """A wavy coast in the east, a slope down to the abyss, and an island."""
    j, i = np.ogrid[:ny, :nx]
    offshore = np.minimum(nx - 5.5 + 2 * np.sin(j / 3) - i, 2 * (np.hypot(i - 12, j - 14) - 2.1))
    return -np.sign(offshore) * (30 + (5900 - 40 * j) * np.tanh(offshore / 6) ** 2)


def _close_isthmus(
    height: np.ndarray, longitude: np.ndarray, latitude: np.ndarray, step: float
) -> None:
    """Raise a wall along Central America whose cells share edges, so no corner leaks either."""
    whole_line = along(ISTHMUS, step / 4)
    for start in range(0, len(whole_line), _WALL_PIECE):
        line = whole_line[start : start + _WALL_PIECE + 1]
        (west, south), (east, north) = line.min(axis=0) - step, line.max(axis=0) + step
        j, i = np.nonzero(
            (longitude > west) & (longitude < east) & (latitude > south) & (latitude < north)
        )
        if not len(j):
            continue
        line_x, line_y = line.T
        gaps = np.hypot(longitude[j, i] - line_x[:, None], latitude[j, i] - line_y[:, None])
        j, i = j[gaps.argmin(axis=1)], i[gaps.argmin(axis=1)]
        held = gaps.min(axis=1) <= step  # a regional grid may hold only a part of the line
        height[j[held], i[held]] = 1
        pairs = held[:-1] & held[1:]
        height[j[:-1][pairs], i[1:][pairs]] = 1  # the cell that joins two which only share a corner
