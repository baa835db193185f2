"""The report across the dates of a cycle."""
