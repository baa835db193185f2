"""Grids whose columns are meridians and whose rows are parallels."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from oceanvar_mini.errors import InputError
from oceanvar_mini.grid.gaps import is_gap
from oceanvar_mini.grid.grid import Grid
from oceanvar_mini.grid.mask import Mask, layer_edges
from oceanvar_mini.grid.sphere import EARTH_RADIUS
from oceanvar_mini.grid.topology import Topology, assemble


def regular_grid(
    longitude: ArrayLike,
    latitude: ArrayLike,
    depth: ArrayLike,
    wet: Iterable[np.ndarray] | Mask,
    edges: ArrayLike | None = None,
) -> Grid:
    """A grid from its axes, in degrees and metres, and a (y, x) mask for each of `depth`.

    Axes may run either way and be unevenly spaced. Longitudes that go round the Earth make the
    grid cyclic, and columns past a full turn are taken as repeats.
    """
    longitude, latitude = longitude_axis(longitude), latitude_axis(latitude)
    columns = wet if isinstance(wet, Mask) else Mask.from_planes(wet)
    if columns.pattern.shape != (len(latitude), len(longitude)):
        raise InputError(
            f"the mask's planes are {columns.pattern.shape}, "
            f"but there are {len(latitude)} latitudes and {len(longitude)} longitudes"
        )
    depth = np.array(depth, np.float64, ndmin=1)
    upward = bool(len(depth) > 1 and depth[0] > depth[-1])
    if upward:
        depth, columns = depth[::-1].copy(), Mask(columns.patterns[:, ::-1], columns.pattern)

    topology = seam(longitude)
    east = np.abs(longitude - longitude[0])
    widths = np.gradient(east)
    if topology.cyclic:
        turn = east[: len(east) - topology.east]
        widths[: len(turn)] = np.gradient(np.r_[turn[-1] - 360, turn, 360])[1:-1]
    heights = np.radians(np.abs(np.gradient(latitude)))
    # A row at a pole has the width that its half cell has halfway to the pole.
    cosine = np.maximum(np.cos(np.radians(latitude)), np.sin(heights / 4))
    return assemble(
        longitude=longitude,
        latitude=latitude,
        dx=EARTH_RADIUS * cosine[:, None] * np.radians(widths),
        dy=EARTH_RADIUS * heights[:, None],
        depth=depth,
        edges=layer_edges(depth, None if edges is None else np.sort(np.asarray(edges, float))),
        columns=columns,
        topology=topology,
        upward=upward,
    )


def longitude_axis(values: ArrayLike) -> np.ndarray:
    """Longitudes made monotonic, where they jump at 180° or 360°."""
    longitude = np.array(values, np.float64)
    if not (np.abs(longitude) <= 1080).all():
        raise InputError("the longitudes are missing or are not in degrees")
    if longitude.ndim == 1 and (np.abs(np.diff(longitude)) > 180).any():
        unwrapped = np.unwrap(longitude, period=360)
        # Otherwise the jump is a gap, between the two parts of a region cut across the seam.
        if _is_monotonic(unwrapped):
            longitude = unwrapped
    return _monotonic(longitude, "longitudes")


def latitude_axis(values: ArrayLike) -> np.ndarray:
    latitude = np.array(values, np.float64)
    if not (np.abs(latitude) <= 90.01).all():  # a sum of rounded steps may overshoot the pole
        raise InputError("the latitudes are missing or are not between -90 and 90")
    return _monotonic(latitude.clip(-90, 90), "latitudes")


def _monotonic(axis: np.ndarray, what: str) -> np.ndarray:
    if axis.ndim != 1 or len(axis) < 2:
        raise InputError(f"a grid needs two or more {what}")
    if not _is_monotonic(axis):
        raise InputError(f"the {what} are repeated or out of order")
    return axis


def _is_monotonic(axis: np.ndarray) -> bool:
    return bool((np.diff(axis) > 0).all() or (np.diff(axis) < 0).all())


def seam(longitude: np.ndarray) -> Topology:
    """Whether monotonic longitudes close round the Earth, and how many then repeat."""
    east = np.abs(longitude - longitude[0])
    slack = 0.25 * np.diff(east).min()
    distinct = int(np.searchsorted(east, 360 - slack))
    repeats = east[distinct:] - 360
    if distinct < 2 or (np.abs(repeats - east[: len(repeats)]) > slack).any():
        raise InputError("the longitudes overlap by more than a turn without repeating")
    steps = np.diff(east[:distinct])
    steps = steps[~is_gap(steps)]
    step = max(steps[0], steps[-1])
    cyclic = len(repeats) > 0 or 360 - east[-1] < 1.5 * step
    return Topology(cyclic=bool(cyclic), east=len(repeats))


class Bracket(NamedTuple):
    """Where some values lie on an axis."""

    before: np.ndarray
    """The index of the node before each value."""
    fraction: np.ndarray
    """How far the value is on the way to the next node."""
    inside: np.ndarray


def bracket(
    axis: np.ndarray, values: np.ndarray, *, longitudes: bool = False, cyclic: bool = False
) -> Bracket:
    """Place values between the nodes of a monotonic axis.

    The outer half cells are inside, and clamped. On a cyclic axis the last index leads to 0.
    """
    sign = np.sign(axis[1] - axis[0])
    nodes, along = sign * (axis - axis[0]), sign * (values - axis[0])
    if cyclic:
        nodes, along = np.append(nodes, 360), along % 360
    elif longitudes:
        middle = nodes[-1] / 2
        along = along - 360 * np.round((along - middle) / 360)
    index = (np.searchsorted(nodes, along, side="right") - 1).clip(0, len(nodes) - 2)
    fraction = (along - nodes[index]) / np.diff(nodes)[index]
    return Bracket(index, snapped(fraction), np.abs(fraction - 0.5) <= 1 + ROUNDING)


ROUNDING = 1e-9
"""A position within this fraction of a cell of a grid line is on it."""


def snapped(fraction: np.ndarray) -> np.ndarray:
    """Fractions of a cell, clamped to it and exact on its edges."""
    return np.where(fraction > 1 - ROUNDING, 1.0, np.where(fraction > ROUNDING, fraction, 0.0))
