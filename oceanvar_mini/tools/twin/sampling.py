"""Where the twin's surface is observed: along altimeters' tracks, between clouds, by drifters."""

from typing import NamedTuple

import numpy as np

from oceanvar_mini.grid import Grid, Locator
from oceanvar_mini.grid.sphere import EARTH_RADIUS, unit_vectors
from oceanvar_mini.observations.interpolation import nearest_corner
from oceanvar_mini.tools.twin.ocean import cell_width
from oceanvar_mini.tools.twin.platforms import within_cell

_CLOUD_COVER = 0.4
_DRIFTER_FIXES = 10


class SamplePoints(NamedTuple):
    longitude: np.ndarray
    latitude: np.ndarray
    days: np.ndarray
    """The time of each, counted from the analysis time."""
    group: np.ndarray
    """The number of each place's track or drifter."""


def along_tracks(grid: Grid, count: int, generator: np.random.Generator) -> SamplePoints:
    """Arcs of great circles, ascending and descending in turn, with some three values to a cell."""
    step = max(min(7000.0, cell_width(grid)), cell_width(grid) / 3) / EARTH_RADIUS
    reach = min(np.pi / 2, grid.dy.sum(axis=0).max() / EARTH_RADIUS)
    angle = step * np.arange(-int(reach / step), int(reach / step) + 1)
    tracks: list[SamplePoints] = []
    left, locate = count, Locator(grid)
    while left > 0:
        for start in _random_points(grid, grid.ocean, 64, generator):
            x, y = within_cell(grid, np.array([start]), generator)
            heading = np.radians(155 if len(tracks) % 2 else 25)
            longitude, latitude = _great_circle(x[0], y[0], heading, angle)
            at_sea = np.flatnonzero(_at_sea(locate, longitude, latitude))[:left]
            # A satellite goes round in a thirteenth of a day.
            days = generator.uniform(-4.9, 4.9) + angle[at_sea] / (2 * np.pi * 13)
            number = np.full(len(at_sea), len(tracks) + 1)
            tracks.append(SamplePoints(longitude[at_sea], latitude[at_sea], days, number))
            left -= len(at_sea)
            if left == 0:
                break
    places = SamplePoints(*map(np.concatenate, zip(*tracks, strict=True)))
    in_time = np.argsort(places.days, kind="stable")
    return SamplePoints(*(column[in_time] for column in places))


def between_clouds(grid: Grid, count: int, generator: np.random.Generator) -> SamplePoints:
    """The clear pixels of one day. Clouds are a sum of waves, some fifteen cells long."""
    ocean = np.flatnonzero(grid.ocean)
    place = unit_vectors(grid.longitude.ravel()[ocean], grid.latitude.ravel()[ocean])
    cloud = np.zeros(len(ocean))
    for wave in generator.normal(0, 0.25 * EARTH_RADIUS / cell_width(grid), (12, 3)):
        cloud += np.sin((place * wave).sum(axis=1) + generator.uniform(0, 2 * np.pi))
    clear = np.zeros(grid.ocean.shape, bool)
    clear.flat[ocean] = cloud <= np.quantile(cloud, 1 - _CLOUD_COVER)
    points = np.sort(_random_points(grid, clear, count, generator))
    days = np.linspace(-0.3, 0.3, count)
    return SamplePoints(*within_cell(grid, points, generator), days, np.zeros(count, np.int64))


def of_drifters(grid: Grid, count: int, generator: np.random.Generator) -> SamplePoints:
    """Each drifter reports once a day, and wanders by up to a cell between its reports."""
    _, ny, nx = grid.shape
    drifters = -(-count // _DRIFTER_FIXES)
    visited = [_random_points(grid, grid.ocean, drifters, generator)]
    drift = generator.uniform(-1, 1, (2, drifters))
    for _ in range(_DRIFTER_FIXES - 1):
        north, east = np.sign(drift + generator.uniform(-0.7, 0.7, drift.shape)).astype(int)
        row, column = np.divmod(visited[-1], nx)
        ahead = (row + north).clip(0, ny - 1) * nx + (column + east).clip(0, nx - 1)
        visited.append(np.where(grid.ocean.ravel()[ahead], ahead, visited[-1]))
    points = np.stack(visited, axis=1).ravel()[:count]
    drifter, fix = np.divmod(np.arange(count), _DRIFTER_FIXES)
    return SamplePoints(*within_cell(grid, points, generator), fix - 4.5, drifter + 1)


def _random_points(
    grid: Grid, allowed: np.ndarray, count: int, generator: np.random.Generator
) -> np.ndarray:
    area = np.where(allowed, grid.dx * grid.dy, 0).ravel()
    return generator.choice(area.size, count, p=area / area.sum())


def _great_circle(
    longitude: float, latitude: float, heading: float, angle: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The longitudes and latitudes at these angles from a place. The heading is in radians."""
    sin, cos = np.sin(np.radians(latitude)), np.cos(np.radians(latitude))
    height = (sin * np.cos(angle) + cos * np.sin(angle) * np.cos(heading)).clip(-1, 1)
    east = np.arctan2(np.sin(heading) * np.sin(angle) * cos, np.cos(angle) - sin * height)
    return (longitude + np.degrees(east) + 180) % 360 - 180, np.degrees(np.arcsin(height))


def _at_sea(locate: Locator, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    grid, cells = locate.grid, locate(longitude, latitude)
    _, nearest = nearest_corner(grid, cells.corners, cells.weights)
    return cells.inside & grid.ocean.ravel()[nearest]
