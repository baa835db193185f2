"""The correlation of B around one point, as a picture or as numbers."""
