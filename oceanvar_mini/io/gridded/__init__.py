"""Files that hold fields: grids, backgrounds, statistics and relief."""

from oceanvar_mini.io.gridded.coordinates import field_attributes, write_coordinates

__all__ = ["field_attributes", "write_coordinates"]
