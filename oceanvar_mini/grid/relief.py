"""The height of the Earth's surface, on a raster."""

from dataclasses import dataclass

import numpy as np

from oceanvar_mini.errors import InputError
from oceanvar_mini.grid.regular import bracket, seam


@dataclass(frozen=True, eq=False)
class Relief:
    longitude: np.ndarray
    """(x,) monotonic, with no repeated column."""
    latitude: np.ndarray
    height: np.ndarray
    """(y, x) metres above sea level."""
    origin: str = "the relief"
    """What to call it in an error."""

    def at(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        """Bilinear heights, at positions whose arrays broadcast together."""
        cyclic = seam(self.longitude).cyclic
        i, s, within_x = bracket(self.longitude, longitude, longitudes=True, cyclic=cyclic)
        j, t, within_y = bracket(self.latitude, latitude)
        # Global relief may stop a little short of the poles.
        within_y |= cyclic & (np.abs(latitude - self.latitude[j]) < 5) & (np.abs(latitude) > 85)
        if not (within_x.all() and within_y.all()):
            raise InputError(
                f"{self.origin} does not cover the grid: it spans longitudes "
                f"{self.longitude.min():.1f} to {self.longitude.max():.1f} and latitudes "
                f"{self.latitude.min():.1f} to {self.latitude.max():.1f}"
            )
        beside = (i + 1) % len(self.longitude)
        below, above = (
            (1 - s) * self.height[r, i] + s * self.height[r, beside] for r in (j, j + 1)
        )
        return (1 - t) * below + t * above
