"""The commands that are built on an analysis, or beside it."""
