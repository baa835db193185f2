"""Observations: one small reader for each format, and our writer."""

from oceanvar_mini.io.observations.formats import READERS, Reader, read_file, recognise
from oceanvar_mini.io.observations.listing import list_files
from oceanvar_mini.io.observations.summary import describe
from oceanvar_mini.io.observations.writer import write_profiles

__all__ = [
    "READERS",
    "Reader",
    "describe",
    "list_files",
    "read_file",
    "recognise",
    "write_profiles",
]
