"""Fields and observations as xarray Datasets, laid out as our files would be."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np
import xarray as xr

from oceanvar_mini.errors import InputError
from oceanvar_mini.grid import Grid
from oceanvar_mini.grid.folding import component_source
from oceanvar_mini.io.models.field import StoredField
from oceanvar_mini.io.models.fitting import home_of
from oceanvar_mini.io.models.table import open_state
from oceanvar_mini.io.netcdf import describe
from oceanvar_mini.io.output.fields import FieldFile, OutputField, Write
from oceanvar_mini.io.output.outcome import fill_outcome
from oceanvar_mini.io.output.stored import placement
from oceanvar_mini.observations.outcome import Ledger
from oceanvar_mini.parallel.chunks import Chunk
from oceanvar_mini.run.case import Case
from oceanvar_mini.run.output import increments_file
from oceanvar_mini.run.summary import Summary
from oceanvar_mini.state.variables import VARIABLES


class InMemory:
    """An output that keeps the results. Every rank gets the fields, and the root the table."""

    def __init__(self, case: Case) -> None:
        self._file, self._team = increments_file(Path(), case), case.domain.space.team
        self.increments, self.table = _empty(self._file), xr.Dataset()

    @contextmanager
    def fields(self) -> Iterator[Write]:
        grid = self._file.grid

        def write(chunk: Chunk, values: Mapping[str, np.ndarray]) -> None:
            wet, where = chunk.columns.wet, np.flatnonzero(chunk.ocean)
            where += chunk.first_row * grid.stored_shape[2]
            for name, columns in values.items():
                masked = np.where(wet[: len(columns)], columns + 0.0, np.nan)  # no -0.0
                planes = _downward(self.increments[name].values, grid)
                for places, part in self._team.allgather((where, masked)):
                    planes[:, places] = part

        yield write

    def observations(self, ledger: Ledger) -> None:
        self.table = observation_table(ledger, "obs_")

    def summary(self, summary: Summary) -> None:
        """The caller gets it as the result of the solve."""


class _Axes(NamedTuple):
    """Those of a field that the caller holds."""

    dimensions: list[str | None]
    """Its z, y and x. A field without levels has no z."""
    coordinates: dict[Hashable, xr.Variable]


class Coordinates:
    """The background's own dimensions and coordinates, so that results can be added to it."""

    def __init__(self, background: Any, case: Case) -> None:
        self._grid, self._kinds = case.domain.space.grid, case.domain.kinds
        self._sizes = {name: size for name, (_, size) in case.domain.units.items()}
        sources = background if isinstance(background, list | tuple) else [background]
        held = [s.to_dataset() if isinstance(s, xr.DataArray) else s for s in sources]
        self._held = [dataset for dataset in held if isinstance(dataset, xr.Dataset)]
        self._axes: dict[str, _Axes] = {}
        self._layered, self._repair = case.domain.layered, case.settings.enforce_stability
        if self._layered is not None:
            return
        with open_state(case.domain.analysed) as state:
            if state.given_grid and not _same_order(home_of(state.shape, self._grid), state.lead):
                return
            for name in self._kinds:
                own, surface = state.fields.get(name), VARIABLES[name].surface
                axes = None
                if own is not None and _runs_like(own, state.lead):
                    axes = self._axes_of(own, surface)
                if (axes := axes or self._axes_of(state.lead, surface)) is None:
                    self._axes = {}
                    return
                self._axes[name] = axes

    def _axes_of(self, field: StoredField, surface: bool) -> _Axes | None:
        """None unless the caller holds the field, and it has the shape of the results."""
        name, dimensions = field.name, [field.dimension(axis) for axis in "zyx"]
        like = next((dataset[name] for dataset in self._held if name in dataset), None)
        if like is None:
            return None
        grid, (nz, ny, nx) = self._grid, self._grid.stored_shape
        if grid.part is not None and field.shape[1:] == grid.whole.stored_shape[1:]:
            rows, columns = np.empty(ny, int), np.empty(nx, int)
            rows[grid.stored_rows], columns[grid.stored_columns] = grid.part.rows, grid.part.columns
            like = like.isel({field.dimension("y"): rows, field.dimension("x"): columns})
        if surface and field.shape[0] > 1:
            dimensions[0] = None
        if tuple(like.sizes.get(d, 1) for d in dimensions) != (1 if surface else nz, ny, nx):
            return None
        coordinates = {
            key: axis.variable
            for key, axis in like.coords.items()
            if axis.dims and set(axis.dims) <= set(dimensions)
        }
        return _Axes(dimensions, coordinates)

    def adopt(self, dataset: xr.Dataset) -> xr.Dataset:
        """The dataset's fields on the background's coordinates, if those follow the grid.

        Where several variables have a coordinate of one name, it is that of the first.
        """
        if not self._axes:
            return dataset
        fields, coordinates = {}, dict[Hashable, xr.Variable]()
        for key, array in dataset.data_vars.items():
            for name, axes in self._axes.items():
                if key == name or str(key).startswith(f"{name}_"):
                    sizes = dict(zip(axes.dimensions[::-1], array.shape[::-1], strict=False))
                    kept = [d for d in axes.dimensions if d is not None and d in sizes]
                    fields[key] = kept, array.values.reshape([sizes[d] for d in kept]), array.attrs
                    coordinates = axes.coordinates | coordinates
        return xr.Dataset(fields, coordinates, dataset.attrs)

    def result(self, increments: xr.Dataset) -> xr.Dataset:
        """The increments and their errors, on the model's own levels if it has such."""
        if self._layered is None:
            return self.adopt(increments)
        arrays = {}
        grid, held = self._grid, self._layered.fields
        for suffix, added in (("increment", True), ("analysis_error", False)):
            given = {n: increments[f"{n}_{suffix}"] for n in held if f"{n}_{suffix}" in increments}
            planes = {name: partial(self._plane, name, array) for name, array in given.items()}
            laid = self._layered.laid(planes, grid, added=added, repair=added and self._repair)
            for name, values in laid.items():
                dimensions = [d for axis in "zyx" if (d := held[name].dimension(axis))]
                array = values.reshape(values.shape[-len(dimensions) :])
                arrays[f"{name}_{suffix}"] = xr.Variable(dimensions, array, given[name].attrs)
        used = {dimension for array in arrays.values() for dimension in array.dims}
        coordinates = {
            key: axis.variable
            for dataset in self._held
            for key, axis in dataset.coords.items()
            if axis.dims and set(axis.dims) <= used
        }
        return xr.Dataset(arrays, coordinates, increments.attrs)

    def _plane(self, name: str, array: xr.DataArray, level: int) -> np.ndarray:
        """A level of a result, in the units of its kind."""
        planes = array.values.reshape(-1, *self._grid.stored_shape[1:])
        return self._sizes.get(name, 1.0) * planes[level]

    def dataset(self, planes: Mapping[str, np.ndarray]) -> xr.Dataset:
        """From each variable's (levels, grid points)."""
        grid = self._grid
        fields = {
            name: OutputField(
                {"long_name": f"{kind.label} {name}"} | placement(name, grid),
                VARIABLES[name].surface,
            )
            for name, kind in self._kinds.items()
        }
        dataset = _empty(FieldFile(Path(), grid, "state", "A state", fields, "f8"))
        for name, values in planes.items():
            stored = values[:, grid.frame.source.ravel()]
            if VARIABLES[name].face and grid.fold is not None:
                stored = _across_the_fold(name, values, stored, grid)
            _downward(dataset[name].values, grid)[:] = stored
        return self.adopt(dataset)

    def planes(self, dataset: xr.Dataset, template: xr.Dataset, name: str) -> np.ndarray:
        """One variable's (levels, grid points), from a dataset on the template's coordinates."""
        if name not in dataset:
            raise InputError(f"the Dataset must hold {name}")
        try:
            field = xr.align(template[name], dataset[name], join="left")[1]
            values = field.broadcast_like(template[name]).transpose(*template[name].dims).values
        except ValueError:
            raise InputError(f"{name}: must lie on {dict(template[name].sizes)}") from None
        rows, columns = self._grid.stored_rows, self._grid.stored_columns
        stored = _downward(values, self._grid).reshape(-1, *self._grid.stored_shape[1:])
        return stored[:, rows[:, None], columns].reshape(len(stored), -1)


def observation_table(ledger: Ledger, prefix: str) -> xr.Dataset:
    """The columns of observations.nc, with words in place of codes and indices."""
    observations = _built(lambda dataset: fill_outcome(dataset, ledger))
    table: dict[Hashable, Any] = {}
    for name, column in observations.variables.items():
        if column.dims == ("obs",):
            values, notes = column.values, dict(column.attrs)
            if meanings := notes.pop("flag_meanings", None):
                values, notes = np.array(meanings.split())[values], {}
            elif f"{name}_name" in observations:
                labels = np.array([str(label) for label in observations[f"{name}_name"].values])
                values, notes = labels[values], {}
            table[f"{prefix}{name}"] = "obs", values, notes
    return xr.Dataset(table)


def _empty(file: FieldFile) -> xr.Dataset:
    """The file as xarray would open it, with NaN in every field."""

    def define(dataset: netCDF4.Dataset) -> None:
        describe(dataset, file.content, file.title)
        dataset.setncatts(dict(file.attributes or {}))
        file.define(dataset)

    return _built(define)


def _built(fill: Callable[[netCDF4.Dataset], None]) -> xr.Dataset:
    with netCDF4.Dataset("result.nc", "w", memory=0) as dataset:
        fill(dataset)
        loaded = xr.open_dataset(xr.backends.NetCDF4DataStore(dataset)).load()
    loaded.set_close(None)
    return loaded


def _downward(stored: np.ndarray, grid: Grid) -> np.ndarray:
    """A view of a stored field as (levels from the surface down, stored points)."""
    planes = stored.reshape(-1, grid.frame.source.size)
    return planes[::-1] if grid.frame.upward else planes


def _across_the_fold(name: str, values: np.ndarray, stored: np.ndarray, grid: Grid) -> np.ndarray:
    """A point that has its own place in a vector keeps its value, so that none is lost."""
    source = component_source(grid, name)
    copied = source.turned.copy()
    copied[np.ix_(grid.stored_rows, grid.stored_columns)] &= ~grid.ocean
    opposite = -np.nan_to_num(values[:, source.points.ravel()])
    return np.where(copied.ravel() & np.isfinite(stored), opposite, stored)


def _runs_like(field: StoredField, lead: StoredField) -> bool:
    """Whether two fields, which may be staggered, list their points in the same order."""
    if min(field.shape[0], lead.shape[0]) > 1 and field.upward != lead.upward:
        return False
    for own, other in zip(field.positions() or (), lead.positions() or (), strict=False):
        if own.ndim == 1 and other.ndim == 1 and len(other) > 1:
            apart, step = ((a + 180) % 360 - 180 for a in (own[0] - other[0], other[1] - other[0]))
            if abs(apart) > 0.75 * abs(step):
                return False
    return True


def _same_order(grid: Grid, field: StoredField) -> bool:
    """Results follow the grid, whose axes may be reversed or rotated against the field's."""
    if field.shape[0] > 1 and field.upward != grid.frame.upward:
        return False
    axes = grid.frame.longitude, grid.frame.latitude
    for written, own in zip(axes, field.positions() or (), strict=False):
        if own.ndim == 1 and (
            written.shape != own.shape or np.abs((written - own + 180) % 360 - 180).max() > 1e-3
        ):
            return False
    return True
