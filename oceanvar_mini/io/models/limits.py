"""Files that are refused from their header: those too large, and one rank's tile."""

import math
import re

import netCDF4
import numpy as np

from oceanvar_mini.io.netcdf import attribute, listed_numbers, problem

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
    partition = listed_numbers(attribute(variable.group(), "partition", ""))
    if len(partition) == 4 and partition[1] > 1:
        cause = f"is one tile out of {partition[1]:g}; join the tiles first with ncjoin"
        raise problem(variable, cause)
    if _is_tile_of_fms(variable):
        cause = "is one tile of a split file; join the tiles first with mppnccombine"
        raise problem(variable, cause)
    _, ny, nx = shape
    tile, domain = (
        [attribute(variable.group(), name) for name in names]
        for names in (("sNy", "sNx"), ("Ny", "Nx"))
    )
    if None not in (*tile, *domain) and tile != domain and ny <= tile[0] + 1 and nx <= tile[1] + 1:
        raise problem(
            variable,
            "is one tile of MITgcm's {} × {} cells; join the tiles first with gluemncbig".format(
                *domain
            ),
        )


def _is_tile_of_fms(variable: netCDF4.Variable) -> bool:
    """MOM's axes state the first and last index of the domain, and then those of the file."""
    group = variable.group()
    axes = [group[name] for name in variable.dimensions if name in group.variables]
    extents = [np.ravel(attribute(axis, "domain_decomposition", [])) for axis in axes]
    stated = [(axis, ends) for axis, ends in zip(axes, extents, strict=True) if len(ends) == 4]
    if not stated:
        return re.search(r"\.nc\.\d{4,6}$", group.filepath()) is not None and any(
            re.fullmatch(r"(lon|x)[hq]", name) for name in variable.dimensions
        )
    return any(axis.size == ends[3] - ends[2] + 1 < ends[1] - ends[0] + 1 for axis, ends in stated)
