"""From changes of temperature and salinity to the height of the water, and to its pressure."""

from collections.abc import Mapping

import gsw
import numpy as np

from oceanvar_mini.grid import Grid
from oceanvar_mini.operators import Operator
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.state import seawater
from oceanvar_mini.state.kinds import CONSERVATIVE, PRACTICAL, Kind


def expansion(
    columns: Columns, fields: Mapping[str, np.ndarray], kinds: Mapping[str, Kind], reference: float
) -> dict[str, np.ndarray]:
    """By variable, the metres that each layer above the reference depth grows for a unit change.

    `fields` holds the background's (levels, columns) of temperature, of salinity, or of both.
    """
    grid = columns.slabs.grid
    base = np.minimum(
        np.minimum(grid.edges[1:], reference)[:, None], grid.floor.flat[columns.points]
    )
    thickness = np.where(columns.wet, base - grid.edges[:-1, None], 0).clip(min=0)
    counted = thickness > 0
    pressure = np.broadcast_to(seawater.pressure(grid.depth, 45.0)[:, None], counted.shape)[counted]
    per_unit = seawater.REFERENCE if kinds.get("salinity", PRACTICAL) == PRACTICAL else 1.0
    salinity = per_unit * (
        fields["salinity"][counted].clip(min=0)
        if "salinity" in fields
        else np.full(len(pressure), 35.0)
    )
    heat, per_kelvin = np.full(len(pressure), 10.0), 1.0
    if "temperature" in fields:
        temperature, kind = fields["temperature"][counted], kinds["temperature"]
        heat = seawater.convert_temperature(temperature, kind, CONSERVATIVE, salinity, pressure)
        if kind != CONSERVATIVE:
            per_kelvin = gsw.CT_first_derivatives(salinity, heat)[1]
    _, alpha, beta = gsw.specvol_alpha_beta(salinity, heat, pressure)
    growth = {}
    for name, rate in (("temperature", alpha * per_kelvin), ("salinity", -beta * per_unit)):
        if name in fields:
            growth[name] = np.zeros(counted.shape)
            growth[name][counted] = rate * thickness[counted]
    return growth


def steric(
    shape: tuple[int, int], rows: list[np.ndarray], growth: list[np.ndarray], levels: int
) -> Operator:
    """From (slabs, columns) to each layer's growth, given some variables' slabs and expansions."""

    def apply(values: np.ndarray) -> np.ndarray:
        heights = np.zeros((levels, shape[1]))
        for own, rate in zip(rows, growth, strict=True):
            heights += rate * values[own]
        return heights

    def adjoint(heights: np.ndarray) -> np.ndarray:
        values = np.zeros(shape)
        for own, rate in zip(rows, growth, strict=True):
            values[own] = rate * heights
        return values

    return Operator(apply, adjoint, (levels * shape[1], shape[0] * shape[1]))


def hydrostatic(grid: Grid, count: int) -> Operator:
    """From each layer's growth to the pressure in metres of water: at the surface, then by level.

    It is the growth of all the water below, so it is zero at the reference depth.
    """
    below = ((grid.edges[1:] - grid.depth) / np.diff(grid.edges))[:, None]
    levels = len(grid.depth)

    def apply(heights: np.ndarray) -> np.ndarray:
        from_base = np.cumsum(heights[::-1], axis=0)[::-1]
        return np.vstack([from_base[:1], from_base - (1 - below) * heights])

    def adjoint(pressure: np.ndarray) -> np.ndarray:
        return pressure[0] + np.cumsum(pressure[1:], axis=0) - (1 - below) * pressure[1:]

    return Operator(apply, adjoint, ((levels + 1) * count, levels * count))
