"""Read from increments.nc only the levels and rows that a figure shows."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import netCDF4
import numpy as np

from oceanvar_mini.errors import InputError
from oceanvar_mini.io.netcdf import numbers, open_dataset, problem, require
from oceanvar_mini.state.variables import VARIABLES, VELOCITY
from oceanvar_mini.tools.plotting.currents import Arrows, geographic
from oceanvar_mini.tools.plotting.geography import Geography, sample


class IncrementFile:
    """Levels are numbered as in the file, and land is NaN."""

    def __init__(self, dataset: netCDF4.Dataset) -> None:
        self._dataset = dataset
        self.depth, self.bounds, self._longitude, self._latitude = (
            numbers(require(dataset, name))
            for name in ("depth", "depth_bounds", "longitude", "latitude")
        )
        x, y = self._longitude, self._latitude
        plane_shape = y.shape + x.shape if x.ndim == 1 else x.shape
        self._shape = (self.depth.size, *plane_shape)
        if self.bounds.shape != (self.depth.size, 2) or not np.isfinite(self.bounds).all():
            raise problem(dataset["depth_bounds"], "does not bound the levels")

    def __contains__(self, name: str) -> bool:
        return name in self._dataset.variables

    def units(self, variable: str) -> str:
        """Those of its increment. A tracer's are the background's."""
        return str(getattr(require(self._dataset, f"{variable}_increment"), "units", ""))

    def level_near(self, depth: float) -> int:
        return int(np.abs(self.depth - depth).argmin())

    def plane(self, name: str, level: int, rows: slice = slice(None)) -> np.ndarray:
        """A surface field has the same plane whatever the level."""
        variable = require(self._dataset, name)
        at_surface = any(name.startswith(f"{n}_") for n, row in VARIABLES.items() if row.surface)
        if at_surface and variable.shape == self._shape[1:]:
            return numbers(variable, (rows,))
        if variable.shape != self._shape:
            raise problem(variable, "is not shaped as the file's coordinates")
        return numbers(variable, (level, rows))

    def columns(self, name: str, index: np.ndarray) -> np.ndarray:
        """(levels, points) at flat indices of a plane, of which some must be found."""
        _, _, nx = self._shape
        found = index[index >= 0]
        rows = slice(found.min() // nx, found.max() // nx + 1)
        local = np.maximum(index - rows.start * nx, -1)
        return np.array([sample(self.plane(name, k, rows), local) for k in range(len(self.depth))])

    def currents(self, level: int) -> Arrows:
        """Their increments, eastward and northward."""
        u, v = (self.plane(f"{name}_increment", level) for name in VELOCITY)
        land = np.isnan(u) & np.isnan(v)
        u, v = (np.where(land, np.nan, np.nan_to_num(plane)) for plane in (u, v))
        return geographic(u, v, self._longitude, self._latitude)

    def geography(self, ocean: np.ndarray) -> Geography:
        return Geography(self._longitude, self._latitude, ocean)


class MeanIncrements(IncrementFile):
    """The mean of many files on the grid of `dataset`. They are opened one at a time."""

    def __init__(self, dataset: netCDF4.Dataset, paths: Sequence[Path]) -> None:
        super().__init__(dataset)
        self._paths = paths

    def __contains__(self, name: str) -> bool:
        return name.endswith("_increment") and super().__contains__(name)

    def plane(self, name: str, level: int, rows: slice = slice(None)) -> np.ndarray:
        return self._mean(lambda file: file.plane(name, level, rows))

    def columns(self, name: str, index: np.ndarray) -> np.ndarray:
        return self._mean(lambda file: file.columns(name, index))

    def _mean(self, read: Callable[[IncrementFile], np.ndarray]) -> np.ndarray:
        total = np.zeros(())
        for path in self._paths:
            with open_increments(path) as file:
                if file._shape != self._shape:
                    raise InputError(f"{path}: is on another grid than the other dates")
                total = total + read(file)
        return total / len(self._paths)


@contextmanager
def open_increments(path: Path) -> Iterator[IncrementFile]:
    with open_dataset(path) as dataset:
        yield IncrementFile(dataset)
