"""A forecast and an analysis in turn."""
