"""The statistics that hold where the user gives none. They suit a climatology as background."""

from typing import NamedTuple

import numpy as np

from oceanvar_mini.config.settings import Settings
from oceanvar_mini.grid import Grid

LENGTH_SCALE = 300.0
"""In km: release 1.0's only scale, and that of a variable which a statistics file leaves out."""


class UsualScale(NamedTuple):
    x: np.ndarray
    """(ny, nx) in km. Likewise `y`."""
    y: np.ndarray
    share: float


class UsualErrors(NamedTuple):
    size: float
    """An observation's error over the background's."""
    correlation: float
    """The share of its variance that is common to a profile."""


def scales(grid: Grid) -> list[UsualScale]:
    """Eddies, and the errors of fronts and gyres. Near the equator they stretch along it."""
    zonal = 1 + 1.5 * np.exp(-((grid.latitude / 12) ** 2))
    eddy = np.full(grid.latitude.shape, 100.0)
    return [UsualScale(eddy * zonal, eddy, 0.5), UsualScale(6 * eddy * zonal, 6 * eddy, 0.5)]


def observation_errors(settings: Settings) -> UsualErrors:
    """They are mostly what a point measures and B does not hold.

    The default scales hold the eddies. A user's own may not, and the errors are then larger.
    """
    if settings.defaults == 1:
        return UsualErrors(1.2, 0.0)
    if settings.length_scale or settings.statistics is not None:
        return UsualErrors(1.2, 0.3)
    return UsualErrors(0.6, 0.3)


def scaled_depth(depth: np.ndarray, scale: float | None) -> np.ndarray:
    """Depth in units of the vertical scale, which by default is 25 m plus 15% of the depth."""
    if scale is None:
        return np.log1p(0.15 * np.maximum(depth, 0) / 25) / 0.15
    return depth / max(scale, 1e-9)
