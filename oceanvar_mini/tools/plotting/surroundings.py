"""Maps centred on one place, on which distances and bearings from it are true.

They need no special case for a pole, a seam or a fold.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from oceanvar_mini.grid import Grid
from oceanvar_mini.grid.sphere import EARTH_RADIUS
from oceanvar_mini.tools.plotting.geography import Geography, Positions
from oceanvar_mini.tools.plotting.maps import degrees
from oceanvar_mini.tools.plotting.style import GREY, INK

PIXELS = 601
"""Along each side. The number is odd, so that the middle row and column run through the centre."""
LONGEST_REACH = 12_000.0
"""In km. The corners of a wider map would lie near or beyond the antipode."""
_STEPS = 0.001, 0.005, 0.01, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60
_LINES: Any = {"colors": GREY, "linewidths": 0.4, "linestyles": "solid"}
_LABELS: Any = {"size": 7.5, "color": INK, "alpha": 0.7, "ha": "center", "va": "center"}


@dataclass(frozen=True)
class Vicinity:
    """A square that reaches `reach` km east, west, north and south of a position."""

    longitude: float
    latitude: float
    reach: float

    @property
    def edges(self) -> np.ndarray:
        """Of the pixels along either side, in km from the centre."""
        return np.linspace(-self.reach, self.reach, PIXELS + 1)

    @property
    def centres(self) -> np.ndarray:
        return (self.edges[1:] + self.edges[:-1]) / 2

    def positions(self) -> Positions:
        """Of the pixels, from the south-west. Longitudes are within half a turn of the centre's."""
        east, north = np.meshgrid(self.centres, self.centres)
        arc, bearing = np.hypot(east, north) * 1000 / EARTH_RADIUS, np.arctan2(east, north)
        phi, northward = np.radians(self.latitude), np.sin(arc) * np.cos(bearing)
        x = np.cos(arc) * np.cos(phi) - northward * np.sin(phi)
        y = np.sin(arc) * np.sin(bearing)
        z = np.cos(arc) * np.sin(phi) + northward * np.cos(phi)
        return Positions(
            self.longitude + np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))
        )

    def pixel_index(self, grid: Grid) -> np.ndarray:
        """The flat index of the grid point under each pixel, or -1."""
        frame = grid.frame
        geography = Geography(frame.longitude, frame.latitude, grid.ocean.ravel()[frame.source])
        stored = geography.locate(*self.positions())
        return np.where(stored < 0, -1, frame.source.ravel()[stored])

    def draw_graticule(self, axes: Axes) -> None:
        longitude, latitude = self.positions()
        # Longitudes jump by a whole turn beyond a pole, where a contour would draw every meridian.
        meridians = np.ma.masked_where(np.abs(longitude - self.longitude) > 170, longitude)
        for angles, sides in ((meridians, "WE"), (latitude, "SN")):
            low, high = float(angles.min()), float(angles.max())
            step = next(step for step in _STEPS if (high - low) / step <= 6)
            ticks = step * np.arange(np.floor(low / step) + 1, np.ceil(high / step))
            lines = axes.contour(self.centres, self.centres, angles, ticks, **_LINES)
            for tick, line in zip(ticks, lines.get_paths(), strict=True):
                self._label(axes, np.asarray(line.vertices), degrees(tick, sides), sides == "WE")

    def _label(self, axes: Axes, vertices: np.ndarray, text: str, meridian: bool) -> None:
        """Meridians are named toward the bottom and parallels toward the left, inside the frame."""
        inside = vertices[(np.abs(vertices) < 0.9 * self.reach).all(axis=1)]
        if len(inside):
            east, north = inside.T
            chosen = (np.hypot(east, north) - (north if meridian else east) / 2).argmax()
            axes.text(east[chosen], north[chosen], text, **_LABELS)
