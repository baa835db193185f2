"""Files that hold fields: grids, backgrounds, statistics and relief."""

from oceanvar_mini.io.models.climatology import SEASONS
from oceanvar_mini.io.models.coordinates import field_attributes, write_coordinates
from oceanvar_mini.io.models.gridfile import write_grid
from oceanvar_mini.io.models.loading import load_grid
from oceanvar_mini.io.models.relief import read_relief
from oceanvar_mini.io.models.statistics import Statistics

__all__ = [
    "SEASONS",
    "Statistics",
    "field_attributes",
    "load_grid",
    "read_relief",
    "write_coordinates",
    "write_grid",
]
