import itertools

import netCDF4
import numpy as np
import pytest


@pytest.fixture
def write(tmp_path):
    """Write a file from `name=(dimensions, values, attributes)`; the attributes are optional."""
    count = itertools.count()

    def write(attributes=(), **variables):
        path = tmp_path / f"file{next(count)}.nc"
        with netCDF4.Dataset(path, "w") as dataset:
            dataset.setncatts(dict(attributes))
            for name, (dimensions, values, *notes) in variables.items():
                values, notes = np.asarray(values), dict(*notes)
                for dimension, size in zip(dimensions.split(), values.shape, strict=True):
                    if dimension not in dataset.dimensions:
                        dataset.createDimension(dimension, size)
                variable = dataset.createVariable(
                    name, values.dtype, dimensions.split(), fill_value=notes.pop("_FillValue", None)
                )
                variable[...] = values
                variable.setncatts(notes)
        return path

    return write


@pytest.fixture
def contents():
    """Read a file into the form that `write` takes, cut by a slice for each named dimension."""

    def contents(path, only=None, **cuts):
        with netCDF4.Dataset(path) as dataset:
            dataset.set_auto_maskandscale(False)
            return {
                name: (
                    " ".join(v.dimensions),
                    v[tuple(cuts.get(d, slice(None)) for d in v.dimensions)],
                    v.__dict__,
                )
                for name, v in dataset.variables.items()
                if only is None or name in only
            }

    return contents
