"""Recognises a file by its content, and hands it to the reader of that format."""

import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from types import ModuleType

import netCDF4
import numpy as np

from oceanvar_mini.errors import InputError
from oceanvar_mini.io.netcdf import LIBRARY_ERRORS, is_netcdf, open_dataset, problem, text
from oceanvar_mini.io.observations import argo, cf, copernicus, en4, feedback, seadatanet, wod
from oceanvar_mini.io.observations.csv import reader as csv
from oceanvar_mini.io.sources import Source
from oceanvar_mini.observations.table import Observations

MAX_ELEMENTS = 250_000_000
"""In one variable, padding included. A month of EN4 has a tenth of this."""

_READERS = (argo, en4, feedback, wod, seadatanet, copernicus, cf)


def recognise(path: Source) -> str | None:
    """The name of the file's format; None if it can be read but holds no observations."""
    if not is_netcdf(path):
        return csv.NAME if csv.matches(path) else None
    with _one_line(path), open_dataset(path) as dataset:
        reader = _reader(dataset)
        return None if reader is None else reader.NAME


def read_file(path: Source, flags: Collection[int] | None = None) -> Observations:
    """Every temperature and salinity in a file, with those that fail its flags marked.

    `flags` are the accepted flags on Argo's scale; by default each format has its own.
    """
    if not is_netcdf(path):
        with _one_line(path):
            return csv.read(path, flags)
    with _one_line(path), open_dataset(path) as dataset:
        if (reader := _reader(dataset)) is None:
            raise InputError(f"{path}: {_refusal(dataset)}")
        for variable in dataset.variables.values():
            if (size := math.prod(n or 1 for n in variable.shape)) > MAX_ELEMENTS:
                cause = f"has {size:,} elements, above the limit of {MAX_ELEMENTS:,}"
                raise problem(variable, f"{cause}: split the file")
        observations = reader.read(dataset, flags)
    # Data centres state a sensor's accuracy; whoever writes plain CF or CSV states the whole error.
    observations.profiles.sensor_errors[:] = reader is not cf
    return observations


@contextmanager
def _one_line(path: Source) -> Iterator[None]:
    """The libraries read lazily, so damage can surface at any step."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        raise InputError(" ".join(str(error).splitlines())) from None
    except MemoryError:
        raise InputError(f"{path}: does not fit in memory: split the file") from None
    except (*LIBRARY_ERRORS, ValueError, TypeError, IndexError) as error:
        raise InputError(f"{path}: is damaged or malformed ({error!r:.120})") from error


def _reader(dataset: netCDF4.Dataset) -> ModuleType | None:
    if text(dataset, "oceanvar_content") not in ("", "profiles"):
        return None
    return next((reader for reader in _READERS if reader.matches(dataset)), None)


def _refusal(dataset: netCDF4.Dataset) -> str:
    if (content := text(dataset, "oceanvar_content")) == "observations":
        return "is the output of an earlier run, not input: give the original observation files"
    if content:
        return f"is oceanvar_mini's {content} file, not observations"
    if cf.is_gridded(dataset):
        return "holds gridded fields, not observations: a background goes with --background"
    return (
        "holds no profiles in a known format: it needs longitude, latitude, depth or pressure, "
        "and temperature or salinity, each with its standard_name"
    )
