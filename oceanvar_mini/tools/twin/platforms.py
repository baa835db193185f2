"""Where the twin is observed: Argo floats, XBT lines, CTD sections and moorings."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from oceanvar_mini.grid import Grid
from oceanvar_mini.observations.table import INSTRUMENTS, Observations, Profiles, Status, Values
from oceanvar_mini.state.kinds import POTENTIAL, PRACTICAL, Kind


class _Fleet(NamedTuple):
    instrument: str
    share: float
    stations: int
    """Profiles that one platform takes, along a line."""
    depth: float
    level_step: int
    kinds: tuple[Kind, ...]


class _Stations(NamedTuple):
    point: np.ndarray
    """The grid point of each profile."""
    platform: np.ndarray
    """The number of the platform that took it."""


_BOTH = POTENTIAL, PRACTICAL
_FLEETS = (
    _Fleet("xbt", 0.12, 20, 800, 1, (POTENTIAL,)),
    _Fleet("ctd", 0.07, 12, 6000, 1, _BOTH),
    _Fleet("mooring", 0.06, 1, 500, 3, _BOTH),
    _Fleet("argo", 1.0, 1, 2000, 1, _BOTH),  # all that remain
)


def usual_count(grid: Grid) -> int:
    """About what ten days bring, on a global grid."""
    return int(np.clip(grid.ocean.sum() // 14, 20, 3000))


def deploy(grid: Grid, count: int, day: float, generator: np.random.Generator) -> Observations:
    """`count` profiles whose values are still zero, with at most one value in a layer."""
    parts, left = [], count
    for fleet in _FLEETS:
        number = min(left, round(fleet.share * count))
        left -= number
        point, platform = _stations(grid, fleet, number, generator)
        longitude, latitude = within_cell(grid, point, generator)
        times = day + generator.uniform(-5, 5, number)
        profiles = Profiles(
            longitude,
            latitude,
            times[np.lexsort((times, platform))],  # a ship takes its stations in order
            np.array([f"{fleet.instrument}-{i + 1:05d}" for i in platform], object),
            np.full(number, INSTRUMENTS.index(fleet.instrument), np.int8),
            np.full(number, "", object),
        )
        parts.append(Observations(profiles, _levels(grid, fleet, point, generator)))
    return Observations.concatenate(parts)


def _stations(grid: Grid, fleet: _Fleet, number: int, generator: np.random.Generator) -> _Stations:
    area = np.where(grid.ocean, grid.dx * grid.dy, 0).ravel()
    if fleet.instrument == "mooring":
        area = area * (1e-3 + np.where(np.abs(grid.latitude.ravel()) < 10, 1.0, 0.0))
    starts = generator.choice(area.size, number, p=area / area.sum())
    visits = [
        (point, platform)
        for platform, start in enumerate(starts)
        for point in _line(grid, start, fleet.stations, generator)
    ][:number]
    return _Stations(*np.array(visits, np.int64).reshape(-1, 2).T)


def _line(grid: Grid, start: int, stations: int, generator: np.random.Generator) -> Iterator[int]:
    """Stations a cell and a half apart, until the ship meets land or the grid's edge."""
    _, ny, nx = grid.shape
    heading = generator.uniform(0, 2 * np.pi)
    for step in range(stations):
        j = start // nx + round(1.5 * step * np.sin(heading))
        i = start % nx + round(1.5 * step * np.cos(heading))
        if not (0 <= j < ny and 0 <= i < nx and grid.ocean[j, i]):
            return
        yield j * nx + i


def within_cell(
    grid: Grid, point: np.ndarray, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The longitudes and latitudes of random places near these grid points."""
    size = np.minimum(grid.dx, grid.dy).ravel()[point] / 111_200
    east, north = generator.uniform(-0.33, 0.33, (2, len(point))) * size
    latitude = grid.latitude.ravel()[point]
    longitude = grid.longitude.ravel()[point] + east / np.cos(np.radians(latitude)).clip(min=1e-3)
    return (longitude + 180) % 360 - 180, (latitude + north).clip(-90, 90)


def _levels(grid: Grid, fleet: _Fleet, point: np.ndarray, generator: np.random.Generator) -> Values:
    sampled = (grid.depth <= fleet.depth) & (np.arange(len(grid.depth)) % fleet.level_step == 0)
    profile, level = np.nonzero(grid.patterns[grid.pattern.ravel()[point]] & sampled)
    room = np.minimum(grid.depth - grid.edges[:-1], grid.edges[1:] - grid.depth)[level]
    depth = grid.depth[level] + room * generator.uniform(-0.3, 0.3, len(level))
    # NEMO 5 leaves the point of a partial cell on its level, which may lie below the floor.
    lowest = np.minimum(grid.deepest, grid.floor).ravel()
    depth = np.minimum(depth, lowest[point[profile]])
    copies, size = len(fleet.kinds), len(fleet.kinds) * len(level)
    return Values(
        np.repeat(profile, copies),
        np.tile(np.array(fleet.kinds, np.int8), len(level)),
        np.repeat(depth, copies),
        np.zeros(size),
        np.full(size, np.nan),
        np.full(size, Status.USED, np.int8),
    )
