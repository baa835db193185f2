"""The model grid: metrics, land and topology."""

from oceanvar_mini.grid.grid import Fold, Frame, Grid, mirror_columns
from oceanvar_mini.grid.locating import Cells, Locator, locate
from oceanvar_mini.grid.presets import PRESETS, preset
from oceanvar_mini.grid.regular import regular_grid

__all__ = [
    "PRESETS",
    "Cells",
    "Fold",
    "Frame",
    "Grid",
    "Locator",
    "locate",
    "mirror_columns",
    "preset",
    "regular_grid",
]
