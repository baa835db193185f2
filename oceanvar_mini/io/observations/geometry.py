"""CF's discrete sampling geometries: which element of any variable belongs to a given sample."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import netCDF4
import numpy as np

from oceanvar_mini.io.netcdf import is_characters, numbers, problem, text
from oceanvar_mini.io.pieces import Elements

Index = dict[str, np.ndarray]
"""For a set of samples, the position of each along every dimension that it belongs to."""
_ZEROS = ""
"""The key under which every index holds a 0 for each sample, even if it has no dimensions."""


def count_of(index: Index) -> int:
    """The number of its samples."""
    return len(index[_ZEROS])


class Located(NamedTuple):
    flat: np.ndarray
    """The place of each sample in the flattened array."""
    at: Index


def row_sizes(variable: netCDF4.Variable, total: int) -> np.ndarray:
    """The lengths of the rows of a contiguous ragged array of `total` samples."""
    sizes = np.nan_to_num(numbers(variable)).ravel()
    if (sizes < 0).any() or (sizes > total).any() or sizes.sum() > total:
        raise problem(variable, f"the row sizes do not fit the {total} samples")
    return sizes.astype(np.int64)


class SamplingGeometry:
    """Follows the count and index variables that tie one dimension to another."""

    def __init__(self, dataset: netCDF4.Dataset, aliases: Mapping[str, str]) -> None:
        """`aliases` maps a dimension to another for which it stands."""
        self.sizes = {name: len(dimension) for name, dimension in dataset.dimensions.items()}
        self._aliases = aliases
        self._links: dict[tuple[str, str], netCDF4.Variable] = {}
        for variable in dataset.variables.values():
            if variable.ndim == 1:
                if (child := text(variable, "sample_dimension")) in self.sizes:
                    self._links[child, variable.dimensions[0]] = variable
                elif (parent := text(variable, "instance_dimension")) in self.sizes:
                    self._links[variable.dimensions[0], parent] = variable

    def dimensions(self, variable: netCDF4.Variable, ndim: int | None = None) -> list[str]:
        """Those of the first `ndim` dimensions that tell samples apart, or lead to a parent."""
        names = [self._aliases.get(name, name) for name in variable.dimensions[:ndim]]
        children = [child for child, _ in self._links]
        return [name for name in names if self.sizes[name] != 1 or name in children]

    def reach(self, dimensions: Iterable[str]) -> set[str]:
        """These dimensions, and those that they belong to."""
        reached = set(dimensions)
        for _ in self._links:
            reached |= {parent for child, parent in self._links if child in reached}
        return reached

    def locate(self, dimensions: list[str], flat: np.ndarray) -> Located:
        """The elements at these flat positions, less those in no row."""
        shape = [self.sizes[name] for name in dimensions]
        index = dict(zip(dimensions, np.unravel_index(flat, shape or [1]), strict=False))
        for _ in self._links:
            for child, parent in self._links:
                if child in index and parent not in index:
                    index[parent] = self._parents(child, parent)[index[child]]
                    owned = index[parent] >= 0
                    flat, index = flat[owned], {name: at[owned] for name, at in index.items()}
        return Located(flat, index | {_ZEROS: np.zeros(len(flat), np.int64)})

    def gather(
        self, variable: netCDF4.Variable, index: Index, read: Callable = numbers
    ) -> np.ndarray:
        """The variable's value at each sample. Its characters make strings."""
        ndim = max(0, variable.ndim - 1) if is_characters(variable) else variable.ndim
        dimensions = self.dimensions(variable, ndim)
        if not set(dimensions) <= set(index):
            raise problem(variable, "its dimensions do not fit those of the measurements")
        flat = self.position(dimensions, index)
        if (size := math.prod(variable.shape[:ndim])) < len(flat):  # Each is decoded only once.
            return read(variable, Elements(np.arange(size), ndim))[flat]
        return read(variable, Elements(flat, ndim))

    def position(self, dimensions: list[str], index: Index) -> np.ndarray:
        """Each sample's flat position in an array with these dimensions."""
        flat = index[_ZEROS]
        for name in dimensions:
            flat = flat * self.sizes[name] + index[name]
        return flat

    def _parents(self, child: str, parent: str) -> np.ndarray:
        variable, total = self._links[child, parent], self.sizes[child]
        if variable.dimensions[0] == parent:
            parents = np.repeat(np.arange(self.sizes[parent]), row_sizes(variable, total))
            return np.pad(parents, (0, total - len(parents)), constant_values=-1)
        parents = np.nan_to_num(numbers(variable), nan=-1).clip(-1)
        if (parents >= self.sizes[parent]).any():
            raise problem(variable, f"points past the end of dimension {parent}, counting from 0")
        return parents.astype(np.int64)
