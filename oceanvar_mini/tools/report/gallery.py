"""Choose what to draw of a run, and draw it."""

from base64 import b64encode
from collections import defaultdict
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from oceanvar_mini.state.variables import T_AND_S, VARIABLES, VELOCITY
from oceanvar_mini.tools.plotting.currents import Arrows
from oceanvar_mini.tools.plotting.geography import Geography, Positions, View, sample
from oceanvar_mini.tools.plotting.increments import IncrementFile
from oceanvar_mini.tools.plotting.maps import colour_limit, degrees, pixel_index
from oceanvar_mini.tools.plotting.style import png, styled
from oceanvar_mini.tools.report import figures
from oceanvar_mini.tools.report.names import heading_of, misfit_units_of, typeset, units_of
from oceanvar_mini.tools.report.observations import Outcomes, surface_quantities
from oceanvar_mini.tools.report.summary import Summary

_DEPTHS = (0, 100, 1000)
_VISIBLE = 0.02
"""Maps zoom to the increments that pass this share of their variable's largest.

No colour scale is narrower, or it would show rounding errors.
"""


class Drawn(NamedTuple):
    part: str
    """The part of the page in which it is shown."""
    caption: str
    figure: Figure


class _Chart(NamedTuple):
    geography: Geography
    view: View
    points: np.ndarray
    """The grid point under each pixel."""


@dataclass(frozen=True)
class Picture:
    caption: str
    source: str
    """A data URL."""


def gallery(summary: Summary, file: IncrementFile, outcomes: Outcomes) -> dict[str, list[Picture]]:
    """The pictures for each part of the page."""
    return pictures_of(chain(_maps(summary, file, outcomes), _graphs(summary, outcomes)))


def pictures_of(drawings: Iterator[Drawn]) -> dict[str, list[Picture]]:
    """The figures must be drawn as they are asked for, so that they take our style."""
    pictures = defaultdict(list)
    with styled():
        for part, caption, figure in drawings:
            source = f"data:image/png;base64,{b64encode(png(figure, 170)).decode()}"
            pictures[part].append(Picture(caption, source))
    return dict(pictures)


def increment_maps(
    summary: Summary, file: IncrementFile, reach: tuple[float, float]
) -> Generator[Drawn, None, _Chart | None]:
    """`reach` holds the least and greatest depth worth a map. Gives their chart, if it has sea."""
    units, depths = units_of(summary), np.clip(_DEPTHS, *reach)
    units |= {n: typeset(file.units(n)) for n in summary.variables if VARIABLES[n].is_tracer}
    levels = dict.fromkeys(map(file.level_near, depths))
    deep = [name for name in summary.variables if not VARIABLES[name].surface]
    shown = [(name, 0) for name in summary.variables if name not in deep]
    shown += [(name, level) for level in levels for name in deep]
    planes = {(name, level): file.plane(f"{name}_increment", level) for name, level in shown}
    ocean = np.any([np.isfinite(plane) for plane in planes.values()], axis=0)
    geography = file.geography(ocean)
    if not geography.ocean.any():
        return None
    strength, largest = np.zeros(ocean.shape), {}
    for name in summary.variables:
        own = [np.abs(plane) for (variable, _), plane in planes.items() if variable == name]
        size = np.nan_to_num(np.fmax.reduce(own))
        largest[name] = size.max()
        strength = np.maximum(strength, size / (largest[name] or 1))
    view = geography.zoom(strength > _VISIBLE)
    index = pixel_index(geography, view)
    _, latitude = view.pixels(index.shape[1])
    # The sections follow the parallel on which the increments are strongest.
    energy = np.nansum(sample(strength, index) ** 2, axis=1) * np.cos(np.radians(latitude))
    row = int(energy.argmax())
    has_sections = deep and strength.any() and index[row].max() >= 0
    parallel = float(latitude[row]) if has_sections else None

    for (name, level), plane in planes.items():
        if not np.isfinite(plane).any():
            continue
        where = f" at {file.depth[level]:,.0f} m" if name in deep else ""
        caption, changed = heading_of(name) + where, summary.used and summary.iterations
        if changed and name == "u":
            images = Arrows(*(sample(part, index) for part in file.currents(level)))
            limit = max(colour_limit(images.speed), _VISIBLE * largest[name])
            yield Drawn("increments", f"Currents{where}", figures.current_map(images, view, limit))
        if changed and name not in VELOCITY:
            image = sample(plane, index)
            limit = max(colour_limit(image), _VISIBLE * largest[name])
            figure = figures.field_map(
                image, view, units[name], limit, signed=True, parallel=parallel
            )
            yield Drawn("increments", caption, figure)
        if f"{name}_analysis_error" in file:
            image = sample(file.plane(f"{name}_analysis_error", level), index)
            limit = 1.3 * colour_limit(image)  # or most of the map has the darkest colour
            figure = figures.field_map(image, view, units[name], limit, signed=False, parallel=None)
            yield Drawn("error", caption, figure)
    if parallel is not None:
        for name in deep:
            values = file.columns(f"{name}_increment", index[row])
            caption = f"{heading_of(name)} along {degrees(round(latitude[row], 1), 'SN')}"
            figure = figures.section(values, file.bounds, view, units[name])
            yield Drawn("sections", caption, figure)
    return _Chart(geography, view, index)


def _maps(summary: Summary, file: IncrementFile, outcomes: Outcomes) -> Iterator[Drawn]:
    chart = yield from increment_maps(summary, file, outcomes.depth_range())
    if chart is None:
        return
    geography, view, units = chart.geography, chart.view, misfit_units_of(summary)
    sea = sample(np.where(geography.ocean, 0.0, np.nan), chart.points)
    from_space = {name: outcomes.innovations(name) for name in surface_quantities()}
    from_space = {name: found for name, found in from_space.items() if len(found.size)}
    for quantity, found in from_space.items():
        figure = figures.scattered_map(sea, view, found, units[quantity], signed=True)
        yield Drawn("innovations", f"{heading_of(quantity)} observed", figure)
    for quantity in summary.observations if summary.fit and summary.fit.maps else ():
        if quantity != "v" and (errors := outcomes.background_errors(quantity)):
            found, depth = errors
            where = "" if quantity in from_space else f" near {depth:,.0f} m"
            figure = figures.scattered_map(sea, view, found, units[quantity], signed=False)
            yield Drawn("background", f"{heading_of(quantity)} background error{where}", figure)
    groups = outcomes.positions()
    if not from_space or any(len(group.longitude) for group in groups.values()):
        currents = summary.observations.get("u")
        what = "Profiles and currents" if currents and currents.read else "Profiles"
        figure = _positions(geography, view, groups)
        yield Drawn("positions", f"{what}, by what became of them", figure)


def _positions(geography: Geography, view: View, groups: dict[str, Positions]) -> Figure:
    """The view widens to hold profiles that changed nothing, such as those off the grid."""
    x = np.concatenate([group.longitude for group in groups.values()])
    y = np.concatenate([group.latitude for group in groups.values()])
    beyond = (view.wrap(x) < view.west) | (view.wrap(x) > view.east)
    if (beyond | (y < view.south) | (y > view.north)).any():
        x = np.append(x, np.linspace(view.west, view.east, 100))
        view = View.around(x, np.append(y, [view.south, view.north]), 0.04 * view.height)
    sea = sample(np.where(geography.ocean, 0.0, np.nan), pixel_index(geography, view))
    return figures.positions(sea, view, groups)


def _graphs(summary: Summary, outcomes: Outcomes) -> Iterator[Drawn]:
    for withheld, role in ((False, "assimilated"), (True, "withheld for verification")):
        for name in summary.variables:
            bands = outcomes.misfit(name, withheld)
            # The table says all that there is to say of sea level, and of currents at one depth.
            if bands is not None and (name in T_AND_S or len(bands.depth) > 1):
                figure = figures.misfit(bands, misfit_units_of(summary)[name])
                yield Drawn("misfit", f"{heading_of(name)}, {role}", figure)
    if summary.iterations:
        yield Drawn("convergence", "The cost", figures.history(summary.cost, "J"))
        figure = figures.history(summary.residual, "‖r‖ / ‖b‖", summary.settings.tolerance)
        yield Drawn("convergence", "The residual", figure)
