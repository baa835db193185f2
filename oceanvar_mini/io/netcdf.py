"""What every NetCDF reader and writer needs: opening, names in any case, numbers, versions."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from oceanvar_mini.errors import InputError
from oceanvar_mini.version import __version__

FORMAT_VERSION = 1


@contextmanager
def open_dataset(path: Path) -> Iterator[netCDF4.Dataset]:
    """Open a file for reading, with the library's own masking and unpacking off."""
    try:
        dataset = netCDF4.Dataset(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read as NetCDF: {error.strerror}") from None
    with dataset:
        dataset.set_auto_maskandscale(False)
        dataset.set_auto_chartostring(False)
        version = attribute(dataset, "oceanvar_format_version", FORMAT_VERSION)
        if version > FORMAT_VERSION:
            raise InputError(f"{path}: format version {version} needs a later oceanvar_mini")
        yield dataset


@contextmanager
def create_dataset(path: Path, content: str, title: str) -> Iterator[netCDF4.Dataset]:
    """Create one of our files. `content` says which, such as "grid" or "increments"."""
    with netCDF4.Dataset(path, "w") as dataset:
        dataset.setncatts(
            {
                "Conventions": "CF-1.8",
                "title": title,
                "source": f"oceanvar_mini {__version__}",
                "history": f"written by oceanvar_mini {__version__}",
                "oceanvar_content": content,
                "oceanvar_version": __version__,
                "oceanvar_format_version": np.int32(FORMAT_VERSION),
            }
        )
        yield dataset


def find(dataset: netCDF4.Dataset, *names: str) -> netCDF4.Variable | None:
    """The first of these variables that the file holds, in any letter case."""
    lowered = {name.lower(): variable for name, variable in dataset.variables.items()}
    for name in names:
        if (variable := dataset.variables.get(name, lowered.get(name.lower()))) is not None:
            return variable
    return None


def require(dataset: netCDF4.Dataset, *names: str) -> netCDF4.Variable:
    if (variable := find(dataset, *names)) is None:
        raise InputError(f"{dataset.filepath()}: variable {' or '.join(names)} is missing")
    return variable


def attribute(owner: netCDF4.Dataset | netCDF4.Variable, name: str, default: Any = None) -> Any:
    """An attribute, in any letter case."""
    for key in owner.ncattrs():
        if key.lower() == name.lower():
            return owner.getncattr(key)
    return default


def problem(variable: netCDF4.Variable, cause: str) -> InputError:
    """An error that names the file, the variable and the cause."""
    return InputError(f"{variable.group().filepath()}: variable {variable.name}: {cause}")


def numbers(variable: netCDF4.Variable, index: Any = Ellipsis) -> np.ndarray:
    """Unpacked float64 values, NaN where missing.

    `valid_min` and `valid_range` are ignored: real files state them wrongly.
    """
    try:
        stored = np.asarray(variable[index])
    except (OSError, RuntimeError) as error:
        raise problem(variable, f"the data are damaged ({error})") from None
    if stored.dtype.kind not in "iuf":
        raise problem(variable, "holds text where numbers are expected")
    values = stored.astype(np.float64)
    default = netCDF4.default_fillvals[stored.dtype.str[1:]] if stored.itemsize > 1 else None
    for fill in (attribute(variable, "_FillValue", default), attribute(variable, "missing_value")):
        if fill is not None and not isinstance(fill, str | bytes):
            for one in np.atleast_1d(fill):
                values[stored == one.astype(stored.dtype)] = np.nan
    if (scale := attribute(variable, "scale_factor")) is not None:
        values *= float(scale)
    if (offset := attribute(variable, "add_offset")) is not None:
        values += float(offset)
    return values
