"""Could the observations have caused increments of this size?"""

import logging
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from oceanvar_mini.errors import InputError
from oceanvar_mini.observations.outcome import Outcome
from oceanvar_mini.observations.types import by_type
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.state.space import StateSpace
from oceanvar_mini.state.variables import T_AND_S, VARIABLES

log = logging.getLogger(__name__)

_FAR = 3.0
"""An increment of more than this many times the innovations cannot be right."""
_BALANCE = 5.0
"""A sharp thermocline or a low latitude can magnify this much what the balance passes on."""
_LARGEST = float(np.finfo(np.float32).max)


class Peak(NamedTuple):
    """The largest increment of a slab, without its sign, and the flat index of its column."""

    size: float
    point: int


def refuse_overflow(fields: Mapping[str, np.ndarray], what: str, columns: Columns) -> None:
    """`fields` holds each variable's (levels, columns) values. Every rank must call this."""
    grid = columns.slabs.grid
    with columns.slabs.team.together():
        for name, values in fields.items():
            bad = ~(np.abs(values) <= _LARGEST) & columns.wet[: len(values)]
            if bad.any():
                level, column = np.argwhere(bad)[0]
                point = columns.points[column]
                raise InputError(
                    f"{name}: the {what} overflows at {grid.longitude.flat[point]:.2f}°E "
                    f"{grid.latitude.flat[point]:.2f}°N, {grid.depth[level]:g} m, so nothing is "
                    "written; check the background errors there, and the observations' errors"
                )


def judge_sizes(space: StateSpace, peaks: Sequence[Peak], used: Outcome) -> dict[str, Any]:
    """For each variable, the increment that is largest for the innovations, and its place.

    `peaks` has an entry for each slab, and `used` holds the assimilated values.
    """
    if not len(used):
        return {}
    grid, result = space.grid, {}
    for name in space.variables:
        own = [peaks[row] for row in space.rows(name)]
        scale = _innovation_scale(name, grid.depth[: len(own)], used)
        sizes = np.array([peak.size for peak in own])
        level = int(np.argmax(sizes - _FAR * scale))
        peak = own[level]
        result[name] = {
            "increment": peak.size,
            "innovation": float(scale[level]),
            "excessive": bool(peak.size > _FAR * scale[level]),
            "longitude": float(grid.longitude.flat[peak.point]),
            "latitude": float(grid.latitude.flat[peak.point]),
            "depth": float(grid.depth[level]),
        }
    return result


def complain_of_sizes(sizes: Mapping[str, Mapping[str, Any]], for_a_model: bool) -> None:
    """Excessive increments may be looked at, but no model gets them."""
    for name, size in sizes.items():
        if size["excessive"]:
            complaint = (
                "the {name} increments far exceed the innovations: {increment:.4g} at "
                "{longitude:.2f}°E {latitude:.2f}°N, {depth:g} m, where the innovations account "
                "for {innovation:.3g}; look for observations near there whose errors are too small "
                "for their differences, or for a wrong background error"
            ).format(name=name, **size)
            if for_a_model:
                raise InputError(f"{complaint}; a model would start from them, so none is written")
            log.warning("%s", complaint)


def _innovation_scale(name: str, depth: np.ndarray, used: Outcome) -> np.ndarray:
    """The size of increment that the innovations account for, at each depth.

    B carries an innovation to other depths and variables, where it is rightly of another size.
    The usual errors translate it. The stated ones cannot, since they may be what is wrong.
    """
    innovation = np.abs(used.value - used.background)
    unit = np.hypot(used.error, used.background_error)
    measures = {variable: np.zeros(len(used), bool) for variable in VARIABLES}
    for obs_type, rows in by_type(used):
        measures[obs_type.variable][rows] = True
        if (row := VARIABLES[obs_type.variable]).errors:
            unit[rows] = row.usual_error(used.depth[rows])
    if not VARIABLES[name].errors:  # Only its own innovations say what size is usual.
        largest = innovation[measures[name]].max() if measures[name].any() else _LARGEST
        return np.full(len(depth), largest)
    relative, usual = innovation / unit, VARIABLES[name].usual_error(depth)
    own = measures[name]
    if own.any():
        scale = np.maximum(innovation[own].max(), usual * np.sqrt(np.mean(relative**2)))
    else:
        scale = usual * relative.max()
    direct = measures["temperature"] | measures["salinity"] if name in T_AND_S else own
    return np.maximum(scale, _BALANCE * usual * relative[~direct].max(initial=0))
