"""The model grid: metrics, land and topology."""

from oceanvar_mini.grid.grid import Fold, Frame, Grid, mirror_columns

__all__ = ["Fold", "Frame", "Grid", "mirror_columns"]
