"""Choose what to draw of a run, and draw it."""

from base64 import b64encode
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from oceanvar_mini.plotting.geography import Geography, View, sample
from oceanvar_mini.plotting.increments import IncrementFile
from oceanvar_mini.plotting.maps import degrees, pixel_index
from oceanvar_mini.plotting.style import png, styled
from oceanvar_mini.report import figures
from oceanvar_mini.report.observations import Outcomes
from oceanvar_mini.report.summary import Summary

_DEPTHS = (0, 100, 1000)
_VISIBLE = 0.02
"""Maps zoom to the increments that pass this share of their level's largest."""

_Drawn = Iterator[tuple[str, str, Figure]]
"""The part of the page, the caption and the figure."""


@dataclass(frozen=True)
class Picture:
    caption: str
    source: str
    """A data URL."""


def units_of(summary: Summary) -> dict[str, str]:
    absolute = summary.variables.get("salinity") == "absolute"
    return {"temperature": "°C", "salinity": "g/kg" if absolute else "PSS-78"}


def gallery(summary: Summary, file: IncrementFile, outcomes: Outcomes) -> dict[str, list[Picture]]:
    """By part of the page."""
    pictures = defaultdict(list)
    with styled():
        for drawn in (_maps(summary, file, outcomes), _graphs(summary, outcomes)):
            for part, caption, figure in drawn:
                source = f"data:image/png;base64,{b64encode(png(figure, 170)).decode()}"
                pictures[part].append(Picture(caption, source))
    return dict(pictures)


def _maps(summary: Summary, file: IncrementFile, outcomes: Outcomes) -> _Drawn:
    units, levels = units_of(summary), dict.fromkeys(map(file.level_near, _DEPTHS))
    planes = {(n, k): file.plane(f"{n}_increment", k) for k in levels for n in summary.variables}
    ocean = np.any([np.isfinite(plane) for plane in planes.values()], axis=0)
    geography = file.geography(ocean)
    if not geography.ocean.any():
        return
    strength = np.zeros(ocean.shape)
    for plane in planes.values():
        size = np.nan_to_num(np.abs(plane))
        strength = np.maximum(strength, size / (size.max() or 1))
    view = geography.zoom(strength > _VISIBLE)
    index = pixel_index(geography, view)
    latitude = view.pixels(index.shape[1])[1]
    row = int(np.nansum(sample(strength, index) ** 2, axis=1).argmax())
    parallel = float(latitude[row]) if strength.any() and index[row].max() >= 0 else None

    for (name, level), plane in planes.items():
        if not np.isfinite(plane).any():
            continue
        caption = f"{name.capitalize()} at {file.depth[level]:,.0f} m"
        if summary.used and summary.iterations:
            image = sample(plane, index)
            yield "increments", caption, figures.field_map(image, view, units[name], True, parallel)
        if f"{name}_analysis_error" in file:
            image = sample(file.plane(f"{name}_analysis_error", level), index)
            yield "error", caption, figures.field_map(image, view, units[name], False)
    for name in summary.variables if parallel is not None else ():
        values = file.columns(f"{name}_increment", index[row])
        caption = f"{name.capitalize()} along {degrees(round(latitude[row], 1), 'SN')}"
        yield "sections", caption, figures.section(values, file.bounds, view, units[name])
    yield "positions", "Profiles, by what became of them", _positions(geography, view, outcomes)


def _positions(geography: Geography, view: View, outcomes: Outcomes) -> Figure:
    """The view widens to hold profiles that changed nothing, such as those off the grid."""
    groups = outcomes.positions()
    x, y = (np.concatenate(part) for part in zip(*groups.values(), strict=True))
    beyond = (view.wrap(x) < view.west) | (view.wrap(x) > view.east)
    if (beyond | (y < view.south) | (y > view.north)).any():
        x = np.append(x, np.linspace(view.west, view.east, 100))
        view = View.around(x, np.append(y, [view.south, view.north]), 0.04 * view.height)
    sea = sample(np.where(geography.ocean, 0.0, np.nan), pixel_index(geography, view))
    return figures.positions(sea, view, groups)


def _graphs(summary: Summary, outcomes: Outcomes) -> _Drawn:
    for withheld, role in ((False, "assimilated"), (True, "withheld for verification")):
        for name in summary.variables:
            if (bands := outcomes.misfit(name, withheld)) is not None:
                figure = figures.misfit(bands, units_of(summary)[name])
                yield "misfit", f"{name.capitalize()}, {role}", figure
    if summary.iterations:
        yield "convergence", "The cost", figures.history(summary.cost, "J")
        figure = figures.history(summary.residual, "‖r‖ / ‖b‖", summary.settings.tolerance)
        yield "convergence", "The residual", figure
