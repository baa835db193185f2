"""A grid from whatever `--grid` names."""

import os
from pathlib import Path

import netCDF4

from oceanvar_mini.errors import InputError
from oceanvar_mini.grid import PRESETS, Grid, preset
from oceanvar_mini.io.models.axes import note
from oceanvar_mini.io.models.gridfile import read_grid
from oceanvar_mini.io.models.nemo import MASKS, read_mesh
from oceanvar_mini.io.netcdf import find, open_dataset
from oceanvar_mini.io.sources import Source, as_source


def load_grid(name_or_path: Source | str) -> Grid:
    """A preset, one of our grid files, or a NEMO mesh_mask or domain_cfg."""
    if str(name_or_path) in PRESETS:
        return preset(str(name_or_path))
    path = as_source(name_or_path)
    if isinstance(path, Path) and not os.path.lexists(path):
        raise InputError(f"{path}: no such file, and not one of the presets {', '.join(PRESETS)}")
    with open_dataset(path) as dataset:
        if not is_grid(dataset):
            raise InputError(
                f"{path}: is not a grid: it is not a file from `oceanvar-mini grid`, "
                f"and has none of NEMO's variables {', '.join(MASKS)}. "
                "A grid of ROMS, MOM6 or MITgcm goes only with a background of that model"
            )
        ours = note(dataset, "oceanvar_content") == "grid"
        return read_grid(dataset) if ours else read_mesh(dataset)


def is_nemo_mesh(name_or_path: Source | str) -> bool:
    """Of something that `load_grid` accepts."""
    if str(name_or_path) in PRESETS:
        return False
    with open_dataset(name_or_path) as dataset:
        return note(dataset, "oceanvar_content") != "grid"


def is_grid(dataset: netCDF4.Dataset) -> bool:
    return note(dataset, "oceanvar_content") == "grid" or find(dataset, *MASKS) is not None
