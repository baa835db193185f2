"""Small files for the tests, and their contents as plain rows."""

import netCDF4
import numpy as np

from oceanvar_mini.io.observations import read_file


def write(path, variables, form="NETCDF4", **attributes):
    """`variables` maps a name to ("its dimensions", data) or ("...", data, attributes)."""
    with netCDF4.Dataset(path, "w", format=form) as dataset:
        dataset.setncatts(attributes)
        for name, (dimensions, data, *rest) in variables.items():
            data = np.asarray(data)
            data = data.astype("i4") if data.dtype == np.int64 else data
            for dimension, size in zip(dimensions.split(), data.shape, strict=True):
                if dimension not in dataset.dimensions:
                    dataset.createDimension(dimension, size)
            dtype = str if data.dtype.kind == "U" else data.dtype
            variable = dataset.createVariable(name, dtype, dimensions.split())
            variable[...] = data
            variable.setncatts(rest[0] if rest else {})
    return path


def characters(*texts):
    width = max(map(len, texts))
    return np.array([list(text.ljust(width)) for text in texts], "S1")


def rows(path, flags=None):
    """The sorted (longitude, latitude, time, depth, value) of the values that pass."""
    observations = read_file(path, flags)
    values = observations.values.take(observations.values.used)
    profiles = observations.profiles.take(values.profile)
    columns = (profiles.longitude, profiles.latitude, profiles.time, values.depth, values.value)
    return sorted(map(tuple, np.round(columns, 5).T.tolist()))


def passed(path, flags=None):
    return sorted(row[-1] for row in rows(path, flags))
