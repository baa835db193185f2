"""The version, for the build and for the files that we write."""

__version__ = "1.2.0"
