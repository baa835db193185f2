"""Files that are refused from their header: those too large, and one rank's tile."""

import math

import netCDF4
import numpy as np

from oceanvar_mini.io.netcdf import attribute, problem

MAX_COLUMNS = 500_000_000
"""A global 1/36° grid has 140 million."""
MAX_LEVELS = 2_000
MAX_POINTS = 100_000_000_000
MAX_AXIS = 1_000_000
"""The most rows, columns or records."""


def check_size(variable: netCDF4.Variable, shape: tuple[int, int, int], records: int = 1) -> None:
    nz, ny, nx = shape
    for count, limit, what in (
        (nz, MAX_LEVELS, "levels"),
        (max(ny, nx), MAX_AXIS, "points along an axis"),
        (ny * nx, MAX_COLUMNS, "points on a level"),
        (math.prod(shape), MAX_POINTS, "points"),
        (records, MAX_AXIS, "records"),
    ):
        if count > limit:
            raise problem(variable, f"has {count:,} {what}; the limit is {limit:,}")


def check_whole(variable: netCDF4.Variable, shape: tuple[int, ...]) -> None:
    """Rebuilt files may keep some of a tile's attributes, so the sizes decide."""
    tiles, whole = (
        np.ravel(attribute(variable.group(), name, "")).tolist()
        for name in ("DOMAIN_number_total", "DOMAIN_size_global")
    )
    local = np.ravel(attribute(variable.group(), "DOMAIN_size_local", [])).tolist()
    if tiles not in ([""], [1]) and local and local != whole and whole != list(shape[:0:-1]):
        raise problem(
            variable,
            f"is one rank's tile out of {tiles[0]}, not the whole domain; "
            "join the tiles first with rebuild_nemo",
        )
