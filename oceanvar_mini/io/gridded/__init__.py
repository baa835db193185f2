"""Files that hold fields: grids, backgrounds, statistics and relief."""

from oceanvar_mini.io.gridded.background import Background
from oceanvar_mini.io.gridded.coordinates import field_attributes, write_coordinates
from oceanvar_mini.io.gridded.gridfile import write_grid
from oceanvar_mini.io.gridded.loading import load_grid
from oceanvar_mini.io.gridded.relief import read_relief
from oceanvar_mini.io.gridded.statistics import SEASONS, Statistics

__all__ = [
    "SEASONS",
    "Background",
    "Statistics",
    "field_attributes",
    "load_grid",
    "read_relief",
    "write_coordinates",
    "write_grid",
]
