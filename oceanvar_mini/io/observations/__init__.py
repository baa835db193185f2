"""Observations: one reader for each format, and our writer.

`formats` picks the reader. It fills a `table.FileTable` of columns, known by `spellings`, and
`table.interpret` decides what they mean. `assemble` converts the units and makes `Observations`.
Formats that leave nothing to decide skip the table.
"""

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
