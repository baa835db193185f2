"""Files with fixed names and arrays of (profile, level): Argo, EN4 and NEMO feedback."""

from collections.abc import Callable

import netCDF4
import numpy as np

from oceanvar_mini.io.netcdf import find, numbers, problem, require, strings
from oceanvar_mini.io.observations.flags import digits


class Rectangle:
    """Reads variables by name, and checks that their shapes agree with the vertical's."""

    def __init__(self, dataset: netCDF4.Dataset, vertical: str) -> None:
        variable = require(dataset, vertical)
        if variable.ndim != 2:
            raise problem(variable, "is not an array of profiles by levels")
        self.dataset = dataset
        self.shape: tuple[int, ...] = variable.shape
        self._level_dimension = variable.dimensions[1]
        self.profile = np.arange(self.shape[0])[:, None]

    def has(self, name: str) -> bool:
        return find(self.dataset, name) is not None

    def levels(self, name: str, read: Callable = numbers, absent: object = None) -> np.ndarray:
        """A value at each level. Without a value for `absent`, the variable must be there."""
        return self._array(name, self.shape, read, absent)

    def profiles(
        self, name: str, read: Callable = numbers, absent: object = None, each: tuple[int, ...] = ()
    ) -> np.ndarray:
        """A value for each profile, or an array of the shape `each`."""

        def once(variable: netCDF4.Variable) -> np.ndarray:
            values = read(variable)
            if self._level_dimension not in variable.dimensions[: values.ndim]:
                return values
            return _first_known(values, variable.dimensions.index(self._level_dimension))

        return self._array(name, (self.shape[0], *each), once, absent)

    def labels(self, name: str) -> np.ndarray:
        """A string for each profile; empty if the variable is absent."""
        return self.profiles(name, strings, "").astype(object)

    def flags(self, *names: str) -> dict[str, np.ndarray]:
        """Those of these flags that exist, each shaped to broadcast over the levels."""
        return {
            name: self.levels(name, digits)
            if found.shape[:2] == self.shape
            else self.profiles(name, digits)[:, None]
            for name in names
            if (found := find(self.dataset, name)) is not None
        }

    def _array(
        self, name: str, shape: tuple[int, ...], read: Callable, absent: object = None
    ) -> np.ndarray:
        if absent is not None and not self.has(name):
            return np.full(shape, absent)
        variable = require(self.dataset, name)
        values = read(variable)
        if values.shape == (*shape, 1):  # xarray saves each flag as a string of one character
            values = values[..., 0]
        if values.shape != shape:
            raise problem(variable, f"has the shape {values.shape}, where {shape} is expected")
        return values


def _first_known(values: np.ndarray, axis: int) -> np.ndarray:
    """xarray's `where` repeats a profile's value at each level, and blanks the levels it cuts."""
    known = np.isfinite(values) if values.dtype.kind == "f" else values.astype(bool)
    return np.take_along_axis(values, known.argmax(axis, keepdims=True), axis).squeeze(axis)
