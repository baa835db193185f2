"""A map of the correlation on the point's level, and vertical sections through the point."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from oceanvar_mini.grid import Grid
from oceanvar_mini.grid.sphere import distance, unit_vectors
from oceanvar_mini.tools.correlation.field import Correlation
from oceanvar_mini.tools.correlation.point import Point
from oceanvar_mini.tools.plotting.geography import sample
from oceanvar_mini.tools.plotting.maps import degrees
from oceanvar_mini.tools.plotting.style import GREY, ORANGE, POSITIVE, SIGNED, new_figure
from oceanvar_mini.tools.plotting.surroundings import LONGEST_REACH, PIXELS, Vicinity

_FAINT = 0.03
"""The picture reaches a little beyond the last correlation that is this strong."""
_MARK: Any = {"marker": "+", "color": ORANGE, "markersize": 9, "markeredgewidth": 1.4}


@dataclass(frozen=True, eq=False)
class Cuts:
    """The correlation under each pixel, with NaN where there is no water."""

    point: Point
    surroundings: Vicinity
    level: np.ndarray
    eastward: np.ndarray
    """(levels, pixels) along the map's middle row. Likewise `northward`, along its column."""
    northward: np.ndarray
    layer_edges: np.ndarray

    @property
    def colours(self) -> dict[str, Any]:
        least = min(
            np.nanmin(cut, initial=0) for cut in (self.level, self.eastward, self.northward)
        )
        if least < -_FAINT:
            return {"cmap": SIGNED, "vmin": -1, "vmax": 1}
        return {"cmap": POSITIVE, "vmin": 0, "vmax": 1}


def cut(correlation: Correlation, reach: float | None = None) -> Cuts | None:
    """All ranks take part, and only the root gets the cuts. `reach` is in km."""
    grid, team, point = correlation.space.grid, correlation.space.team, correlation.point
    plane = correlation.plane()
    if not team.root:
        correlation.section(np.empty(0, int))
        return None
    around = Vicinity(point.longitude, point.latitude, reach or _reach(grid, plane, point))
    index, middle = around.pixel_index(grid), PIXELS // 2
    both = correlation.section(np.concatenate([index[middle], index[:, middle]]))
    eastward, northward = np.hsplit(both, 2)
    return Cuts(point, around, sample(plane, index), eastward, northward, grid.edges)


def _reach(grid: Grid, plane: np.ndarray, point: Point) -> float:
    strong = np.abs(plane) > _FAINT
    centre = unit_vectors(np.array(point.longitude), np.array(point.latitude))
    metres = distance(unit_vectors(grid.longitude[strong], grid.latitude[strong]), centre).max()
    cell = max(grid.dx.flat[point.column], grid.dy.flat[point.column])
    return float(min((1.1 * metres + 3 * cell) / 1000, LONGEST_REACH))


def picture(cuts: Cuts) -> Figure:
    figure = new_figure(11.5, 5.6)
    figure.set_layout_engine("constrained")
    panels = figure.subplot_mosaic([["map", "east"], ["map", "north"]])
    drawn = draw_level(panels["map"], cuts)
    longitude, latitude, depth = cuts.point.longitude, cuts.point.latitude, cuts.point.depth
    where = f"{degrees(round(longitude, 2), 'WE')}, {degrees(round(latitude, 2), 'SN')}"
    name = cuts.point.slab.variable.replace("_", " ").capitalize()
    panels["map"].set_title(f"{name} at {where}, {depth:.0f} m")
    _draw_section(panels["east"], cuts, cuts.eastward, "From west to east", "km east")
    _draw_section(panels["north"], cuts, cuts.northward, "From south to north", "km north")
    sections = [panels["east"], panels["north"]]
    bar = figure.colorbar(drawn, ax=sections, label="correlation with the marked point", aspect=35)
    bar.ax.spines[:].set_visible(False)
    figure.supxlabel("Grey is land, or lies beyond the grid.", color=GREY, size=8.5)
    return figure


def draw_level(axes: Axes, cuts: Cuts) -> AxesImage:
    reach = cuts.surroundings.reach
    extent = -reach, reach, -reach, reach
    drawn = axes.imshow(
        cuts.level, origin="lower", extent=extent, interpolation="nearest", **cuts.colours
    )
    cuts.surroundings.draw_graticule(axes)
    axes.plot(0, 0, **_MARK)
    axes.set(xlabel="km east", ylabel="km north")
    axes.spines[:].set_visible(True)
    return drawn


def _draw_section(axes: Axes, cuts: Cuts, values: np.ndarray, title: str, label: str) -> None:
    edges = cuts.layer_edges[: len(values) + 1]
    axes.pcolormesh(cuts.surroundings.edges, edges, values, **cuts.colours)
    axes.plot(0, cuts.point.depth, **_MARK)
    strong = (np.abs(cuts.eastward) > _FAINT) | (np.abs(cuts.northward) > _FAINT)
    levels = np.append(np.flatnonzero(strong.any(axis=1)), cuts.point.slab.level)
    top, bottom = edges[max(levels.min() - 1, 0)], edges[min(levels.max() + 2, len(values))]
    axes.set(title=title, xlabel=label, ylabel="depth (m)", ylim=(bottom, top))
    axes.spines[:].set_visible(True)
