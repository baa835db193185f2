"""Currents as arrows on a map."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from oceanvar_mini.tools.plotting.geography import View
from oceanvar_mini.tools.plotting.style import INK

_ARROWS = 40
"""Across the map."""


class Arrows(NamedTuple):
    east: np.ndarray
    north: np.ndarray

    @property
    def speed(self) -> np.ndarray:
        return np.hypot(self.east, self.north)


def geographic(u: np.ndarray, v: np.ndarray, longitude: np.ndarray, latitude: np.ndarray) -> Arrows:
    """From planes along a grid's axes, which point east and north if its coordinates are 1-D."""
    if longitude.ndim == 1:
        return Arrows(u, v)
    east, north = np.zeros(u.shape), np.zeros(u.shape)
    for component, axis in ((u, 1), (v, 0)):
        unwrapped = np.unwrap(np.nan_to_num(longitude), period=360, axis=axis)
        eastward = np.gradient(unwrapped, axis=axis) * np.cos(np.radians(latitude))
        heading = np.arctan2(np.gradient(latitude, axis=axis), eastward)
        east, north = east + component * np.cos(heading), north + component * np.sin(heading)
    return Arrows(east, north)


def draw_arrows(axes: Axes, images: Arrows, view: View, limit: float) -> None:
    """An arrow of the speed `limit` reaches past the next one."""
    longitude, latitude = view.pixels(images.east.shape[1])
    step = max(len(longitude) // _ARROWS, 1)
    some = slice(step // 2, None, step)
    x, y = np.meshgrid(longitude[some], latitude[some])
    east, north = (image[some, some] for image in images)
    shown = np.hypot(east, north) > 0.05 * limit
    if shown.any():
        arrows = x[shown], y[shown], east[shown], north[shown]
        axes.quiver(*arrows, color=INK, pivot="middle", scale=0.6 * _ARROWS * limit, width=0.0022)
