"""The settings of an analysis, and the case files that hold them."""
