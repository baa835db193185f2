"""The twin's background and its true length-scales."""

import numpy as np

from oceanvar_mini.grid import Grid
from oceanvar_mini.grid.sphere import EARTH_RADIUS


def background(grid: Grid, points: np.ndarray) -> dict[str, np.ndarray]:
    """(levels, points) of potential temperature and practical salinity, stably layered."""
    latitude, longitude = (np.radians(a.ravel()[points]) for a in (grid.latitude, grid.longitude))
    warmth, depth = np.cos(latitude) ** 2, grid.depth[:, None]
    thermocline = 450 + 200 * np.sin(2 * latitude) ** 2 + 60 * warmth * np.cos(longitude)
    upper = np.exp(-depth / thermocline)
    temperature = 1 + 2 * np.exp(-depth / 2500) + (1.5 + 24 * warmth) * upper
    salinity = 34.75 + (1.6 * warmth - 0.9) * upper
    return {"temperature": temperature.astype(np.float32), "salinity": salinity.astype(np.float32)}


def length_scales(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Along x and y in km: longest at the equator, where they stretch from east to west.

    They span a few cells, as those of a model's errors do.
    """
    cell = np.median(np.sqrt(grid.dx * grid.dy)[grid.ocean]) / 1000
    typical = min(2 * cell + 150 * (cell / 100) ** 0.5, EARTH_RADIUS / 2000)
    latitude, longitude = np.radians(grid.latitude), np.radians(grid.longitude)
    along_y = typical * (0.8 + 0.3 * np.cos(latitude) ** 2 * (1 + 0.3 * np.sin(3 * longitude)))
    along_x = along_y * (1 + 0.5 * np.exp(-((grid.latitude / 12) ** 2)))
    return along_x.astype(np.float32), along_y.astype(np.float32)
