"""MITgcm: the NetCDF files of its mnc package. Its levels are depths."""

from collections.abc import Sequence

import netCDF4
import numpy as np

from oceanvar_mini.errors import InputError
from oceanvar_mini.grid.mask import encloses
from oceanvar_mini.io.models import axes
from oceanvar_mini.io.models.cgrid import Geometry, ModelFiles, ModelReader
from oceanvar_mini.io.models.dialect import Dialect
from oceanvar_mini.io.models.loading import is_grid
from oceanvar_mini.io.models.model import Model, Wishes
from oceanvar_mini.io.netcdf import attribute, find, numbers, problem

MITGCM = Dialect(
    name="MITgcm",
    x="X|Xp1",
    y="Y|Yp1",
    fields={
        "temperature": ("Temp", "THETA", "Ttave"),
        "salinity": ("S", "SALT", "Stave"),
        "sea_level": ("Eta", "ETAN", "ETAtave"),
        "u": ("U", "UVEL", "uVeltave"),
        "v": ("V", "VVEL", "vVeltave"),
    },
    grid_files="the model's grid.nc",
    faces_follow_cells=False,
)


def _is_marked(file: netCDF4.Dataset) -> bool:
    has_faces = bool({"Xp1", "Yp1", "Zp1"} & set(file.dimensions))
    return has_faces or attribute(file, "MITgcm_version") is not None


def _recognise(files: Sequence[netCDF4.Dataset], grid: netCDF4.Dataset | None) -> bool:
    if grid is not None and is_grid(grid):
        return False
    marked = any(map(_is_marked, files if grid is None else [grid, *files]))
    return marked and MITGCM.with_levels(files) is not None


def _is_grid(file: netCDF4.Dataset) -> bool:
    return MITGCM.field([file], "XC") is not None


def _read(files: Sequence[netCDF4.Dataset], grid: netCDF4.Dataset | None, wishes: Wishes) -> Model:
    if grid is not None and not _is_grid(grid):
        raise InputError(f"{grid.filepath()}: is not a grid of MITgcm: it has no XC")
    source = ModelFiles(MITGCM, files, grid, wishes)
    if (open_share := source.on_grid("HFacC")) is None:
        wet = source.wet_levels()
    else:
        wet = np.array([open_share.plane(level) > 0 for level in range(open_share.shape[0])])
    geometry = Geometry(*map(source.plane, ("XC", "YC", "dxF", "dyF")))
    return source.on_depth_levels(_levels(source), wet, geometry)


def _levels(source: ModelFiles) -> axes.Levels:
    """A file of diagnostics only numbers its levels, and leaves their depths to the grid."""
    for file in source.grid_files:
        if (axis := find(file, "Z", "RC")) is None:
            continue
        if (numbers(axis) > 0).all() and (np.diff(numbers(axis)) < 0).any():
            raise problem(axis, "the levels are pressures; interpolate the fields to depths")
        depth, faces = axes.depths(axis).depth, find(file, "Zp1", "RF")
        if depth is None or faces is None:
            return axes.Levels(depth, None)
        edges = np.abs(numbers(faces))
        return axes.Levels(depth, edges if encloses(edges, depth) else None)
    return axes.Levels(None, None)


READER = ModelReader(MITGCM, _recognise, _is_grid, _read)
