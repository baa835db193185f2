"""The twin's background and its true length-scales."""

from typing import NamedTuple

import numpy as np

from oceanvar_mini.config.scales import shares_of
from oceanvar_mini.errors import InputError
from oceanvar_mini.grid import Grid
from oceanvar_mini.grid.sphere import EARTH_RADIUS
from oceanvar_mini.grid.vectors import neighbours, orientation
from oceanvar_mini.io.models.statistics import MAX_SCALES

_WIDER, _WIDE_SHARE = 3, 0.3
"""The second scale's lengths over the first's, and its share of the variance."""


class StatedScales(NamedTuple):
    """What the user asks of the truth. Either may be empty."""

    lengths: tuple[float, ...] = ()
    weights: tuple[float, ...] = ()


class TrueScale(NamedTuple):
    x: np.ndarray
    """(ny, nx) in km. Likewise `y`."""
    y: np.ndarray
    share: float


def background(
    grid: Grid, points: np.ndarray, whole: bool = False, levels: slice = slice(None)
) -> dict[str, np.ndarray]:
    """(levels, points) of potential temperature and practical salinity, stably layered.

    The `whole` state also has a mixed layer, a sea level and currents.
    """
    latitude, longitude = (np.radians(a.ravel()[points]) for a in (grid.latitude, grid.longitude))
    warmth, depth = np.cos(latitude) ** 2, grid.depth[levels, None]
    if whole:
        depth = np.maximum(depth, 30 + 60 * np.sin(latitude) ** 2)
    thermocline = 450 + 200 * np.sin(2 * latitude) ** 2 + 60 * warmth * np.cos(longitude)
    upper = np.exp(-depth / thermocline)
    fields = {
        "temperature": 1 + 2 * np.exp(-depth / 2500) + (1.5 + 24 * warmth) * upper,
        "salinity": 34.75 + (1.6 * warmth - 0.9) * upper,
    }
    if whole:
        # The sea stands high over a thick warm layer, and flows west in the tropics.
        fields["sea_level"] = 1.5e-4 * (1.5 + 24 * warmth)[None] * thermocline - 1.2
        eastward = -0.15 * np.cos(4 * latitude) * np.cos(latitude) * upper
        turn = orientation(grid)
        fields["u"] = turn.cos[points] * eastward * _open(grid, points, levels, 0, 1)
        fields["v"] = -turn.hand * turn.sin[points] * eastward * _open(grid, points, levels, 1, 0)
    return {name: values.astype(np.float32) for name, values in fields.items()}


def _open(grid: Grid, points: np.ndarray, levels: slice, rows: int, columns: int) -> np.ndarray:
    """(levels, points): 1 where water can flow along this axis, and 0 at a coast."""
    sides = (1,) if grid.staggered else (1, -1)
    beside = [neighbours(grid, points, side * rows, side * columns).points for side in sides]
    wet = np.all([grid.patterns[grid.pattern.ravel()[other], levels] for other in beside], axis=0)
    return np.where(wet.T, 1.0, 0.0)


def scales(grid: Grid, stated: StatedScales) -> list[TrueScale]:
    if len(stated.lengths) > MAX_SCALES:
        raise InputError(
            f"length_scale: a twin's statistics file holds at most {MAX_SCALES} lengths, "
            f"not {len(stated.lengths)}"
        )
    if stated.lengths:
        planes = [np.full(grid.ocean.shape, length, np.float32) for length in stated.lengths]
        found = [TrueScale(plane, plane, 1 / len(planes)) for plane in planes]
    else:
        eddies = _eddies(grid)._replace(share=1 - _WIDE_SHARE)
        found = [eddies, TrueScale(_WIDER * eddies.x, _WIDER * eddies.y, _WIDE_SHARE)]
    if not stated.weights:
        return found
    shares = shares_of(stated.weights, len(found))
    pairs = zip(found, shares, strict=True)
    return [scale._replace(share=share) for scale, share in pairs if share > 0]


def cell_width(grid: Grid) -> float:
    """That of a typical cell of the ocean, in metres."""
    return float(np.median(np.sqrt(grid.dx * grid.dy)[grid.ocean]))


def _eddies(grid: Grid) -> TrueScale:
    """The lengths are longest at the equator, where they stretch from east to west.

    They span a few cells, as those of a model's errors do.
    """
    cell = cell_width(grid) / 1000
    typical = min(2 * cell + 150 * (cell / 100) ** 0.5, EARTH_RADIUS / 2000)
    latitude, longitude = np.radians(grid.latitude), np.radians(grid.longitude)
    along_y = typical * (0.8 + 0.3 * np.cos(latitude) ** 2 * (1 + 0.3 * np.sin(3 * longitude)))
    along_x = along_y * (1 + 0.5 * np.exp(-((grid.latitude / 12) ** 2)))
    return TrueScale(along_x.astype(np.float32), along_y.astype(np.float32), 1.0)
