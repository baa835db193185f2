"""Observations: the table, its quality control and the operator H."""
