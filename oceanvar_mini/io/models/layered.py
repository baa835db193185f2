"""A model's own state, seen on depth levels. Its increments go back to the model's levels."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import cached_property
from typing import Self

import numpy as np

from oceanvar_mini.analysis.levels import Levels
from oceanvar_mini.errors import InputError
from oceanvar_mini.grid import PRESETS, Grid
from oceanvar_mini.grid.curvilinear import positions, usable_widths
from oceanvar_mini.grid.mask import Mask, layer_edges
from oceanvar_mini.grid.topology import assemble
from oceanvar_mini.grid.vectors import TOWARD
from oceanvar_mini.io.models import mitgcm, mom6, roms
from oceanvar_mini.io.models.cgrid import ModelReader, kinds_of
from oceanvar_mini.io.models.field import StoredField, blaming
from oceanvar_mini.io.models.layers import (
    Layers,
    Profiles,
    Scale,
    at_depths,
    depth_levels,
    reach_below,
)
from oceanvar_mini.io.models.model import Change, Model, Wishes
from oceanvar_mini.io.models.own_water import OwnWater
from oceanvar_mini.io.netcdf import open_dataset, problem
from oceanvar_mini.io.sources import Source, as_source
from oceanvar_mini.state.kinds import ANOMALY, Kind
from oceanvar_mini.state.variables import SEA_LEVEL, T_AND_S, VARIABLES, VELOCITY

MODELS: list[ModelReader] = [roms.READER, mom6.READER, mitgcm.READER]
"""The first that recognises a background reads it. Any other is read by `StateReader`."""


class LayeredState:
    """Every rank that reads a variable holds the whole of it, with the depths of its levels."""

    def __init__(
        self, model: Model, files: ExitStack, wanted: Collection[str], kinds: Mapping[str, Kind]
    ) -> None:
        self.model, self._files = model, files
        self.date, self.doubts = model.date, list(model.doubts)
        self.lead = next(iter(model.fields.values())).stored
        for name in wanted:
            if name in T_AND_S and name not in model.fields:
                raise InputError(f"{self.lead.variable.group().filepath()}: holds no {name}")
        self.variables = tuple(name for name in VARIABLES if name in (wanted or model.fields))
        stored = {name: own.stored for name, own in model.fields.items()}
        self._kinds = {SEA_LEVEL.name: ANOMALY} | kinds_of(stored, kinds)
        """A sea level that is asked for and absent is an anomaly of zero."""
        self._profiles: dict[str, Profiles] = {}

    @classmethod
    def open(
        cls,
        paths: Sequence[Source],
        grid: Source | str | None,
        wishes: Wishes,
        wanted: Collection[str],
        kinds: Mapping[str, Kind],
    ) -> Self | None:
        """None unless the files are a known model's. With no `wanted`, all that they hold is."""
        with ExitStack() as stack:
            files = [stack.enter_context(open_dataset(path)) for path in dict.fromkeys(paths)]
            geometry = None
            if grid is not None and str(grid) not in PRESETS:
                geometry = stack.enter_context(open_dataset(as_source(grid)))
            for reader in MODELS:
                if reader.recognise(files, geometry):
                    model = reader.read(files, geometry, wishes._replace(required=wanted))
                    state = cls(model, ExitStack(), wanted, kinds)
                    if grid is not None and geometry is None:
                        unused = f"--grid {grid} is not used, since {model.name} has its own grid"
                        state.doubts.append(unused)
                    state._files = stack.pop_all()
                    return state
        return None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._files.close()

    @property
    def fields(self) -> dict[str, StoredField]:
        held = self.model.fields
        return {name: held[name].stored for name in self.variables if name in held}

    def kinds_on(self, grid: Grid) -> dict[str, Kind]:
        return {name: self._kinds[name] for name in self.variables}

    def check(self, grid: Grid) -> None:
        """Refuse a grid whose columns are not the model's."""
        own, wanted = self.model.ocean.shape, grid.whole.stored_shape[1:]
        if own != wanted:
            sizes = "has {} × {} cells (y, x), but the analysis's grid has {} × {}"
            raise problem(self.lead.variable, sizes.format(*own, *wanted))

    def depth_grid(self, scale: Scale) -> Grid:
        """The model's columns, on depth levels that suit this vertical scale."""
        model, floor = self.model, self._floor
        ocean = model.ocean & (floor > 0)
        with blaming(self.lead.variable):
            if not ocean.any():
                raise InputError("every point is land")
            if not floor[ocean].max() < 12_000:
                raise InputError(
                    f"its levels reach to {floor[ocean].max():g} m, which no ocean does"
                )
            if model.levels is None:
                depth = depth_levels(floor[ocean].max(), scale)
                count = np.where(ocean, np.searchsorted(depth, reach_below(floor, scale)) + 1, 0)
                edges = layer_edges(depth)
                columns = Mask.from_range(0, count.clip(max=len(depth)), len(depth))
            else:
                depth, edges = model.levels
                columns = Mask.from_planes(ocean & (self.model.layers.thickness > 0))
            longitude, latitude = positions(model.longitude, model.latitude, ocean)
            return assemble(
                longitude=longitude,
                latitude=latitude,
                dx=usable_widths(model.dx, ocean),
                dy=usable_widths(model.dy, ocean),
                depth=depth,
                edges=edges,
                columns=columns,
                topology=model.topology,
                floor=floor if model.levels is None else None,
                staggered=True,
            )

    def read_water(self, variable: str, level: int, grid: Grid) -> np.ndarray:
        """A (ny, nx) plane on one of the grid's depth levels, with 0 on land."""
        plane, points = np.zeros(grid.shape[1:]), np.flatnonzero(grid.wet(level))
        plane.flat[points] = self.sample(variable, grid, points, grid.depth[level])
        return plane

    def sample(
        self, variable: str, grid: Grid, points: np.ndarray, depth: np.ndarray | float
    ) -> np.ndarray:
        """At some of the grid's wet points, each at its depth, from the model's own levels."""
        if variable not in self.model.fields:
            return np.zeros(len(points))
        return self._profiles_of(variable).at(self._stored(grid, points), depth)

    def own_levels(self, grid: Grid) -> Callable[[np.ndarray], Levels]:
        """Gives the water at some of the grid's points, even after the files are closed."""
        water = self._own_water()
        return lambda points: water.at(self._stored(grid, points))

    def changes(
        self, increments: Mapping[str, np.ndarray], grid: Grid, repair: bool
    ) -> Iterator[Change]:
        """Increments are (levels from the top, y, x) as our files store them, with NaN on land."""
        planes = {name: self._on_own_levels(name, increments[name], grid) for name in increments}
        if repair and self.model.levels is None and "temperature" in self.model.fields:
            self._own_water().mend(planes)
        for name, increment in planes.items():
            own, water = self.model.fields[name], self._water(name)
            for level, plane in enumerate(increment):
                yield from own.changes(level, plane)
            if own.depth_mean is not None:
                thickness = self._layers_of(name).thickness
                depth = np.where(water, thickness.sum(axis=0), np.nan)
                transport = np.nan_to_num(increment * thickness).sum(axis=0)
                yield from own.depth_mean.changes(0, transport / depth)

    def _on_own_levels(self, variable: str, increment: np.ndarray, grid: Grid) -> np.ndarray:
        if grid.part is not None:
            planes = (grid.on_whole(grid.from_stored(plane)) for plane in increment)
            increment = np.stack([plane.ravel()[grid.whole.frame.source] for plane in planes])
        depths = self._layers_of(variable).depth
        if self.model.levels is None:
            own = [at_depths(grid.depth[: len(increment)], increment, depth) for depth in depths]
        else:
            wet = (self._water_on_level(variable, level) for level in range(len(depths)))
            own = [np.where(w, plane, np.nan) for w, plane in zip(wet, increment, strict=True)]
        return np.where(self._water(variable), own, np.nan)

    def _own_water(self) -> OwnWater:
        held = [name for name in T_AND_S if name in self.model.fields]
        fields = {name: self._profiles_of(name).values for name in held}
        kinds = {name: self._kinds[name] for name in held}
        return OwnWater(self.model.layers, self._water("temperature"), fields, kinds)

    def _stored(self, grid: Grid, points: np.ndarray) -> np.ndarray:
        """Where the model's flattened planes hold these points of the grid."""
        row, column = np.divmod(points, grid.shape[2])
        return grid.model_rows[row] * self.model.ocean.shape[1] + grid.model_columns[column]

    @cached_property
    def _floor(self) -> np.ndarray:
        return np.nansum(np.where(self.model.ocean, self.model.layers.thickness, 0), axis=0)

    def _layers_of(self, variable: str) -> Layers:
        if VARIABLES[variable].surface:
            return Layers(*(np.full((1, *self._floor.shape), metres) for metres in (0.0, 1.0)))
        if variable not in VELOCITY:
            return self.model.layers

        def on_faces(field: np.ndarray) -> np.ndarray:
            own = np.where(self.model.ocean, field, np.nan)
            beyond = self._beyond(own, variable)
            return np.where(np.isnan(beyond), own, (own + beyond) / 2)

        return Layers(*map(on_faces, self.model.layers))

    def _water(self, variable: str) -> np.ndarray:
        """Where a variable has values: a velocity needs water on both sides of its face."""
        ocean = self.model.ocean & (self._floor > 0)
        if variable in VELOCITY:
            return ocean & self._beyond(ocean, variable)
        return ocean

    def _water_on_level(self, variable: str, level: int) -> np.ndarray:
        """The same on one level of a model on depth levels."""
        wet = self.model.layers.thickness[level] > 0
        return wet & self._beyond(wet, variable) if variable in VELOCITY else wet

    def _beyond(self, field: np.ndarray, component: str) -> np.ndarray:
        """A field in the next cell. At an open edge or a fold it is the cell's own."""
        axis = -1 if TOWARD[component].columns else -2
        following = np.arange(1, field.shape[axis] + 1)
        joined = axis == -1 and self.model.topology.cyclic
        return field.take(following, axis, mode="wrap" if joined else "clip")

    def _profiles_of(self, variable: str) -> Profiles:
        if variable not in self._profiles:
            own, water = self.model.fields[variable], self._water(variable)
            values = np.full((own.stored.shape[0], *water.shape), np.nan)
            layers = self._layers_of(variable)
            if len(values) != len(layers.depth):
                cause = f"has {len(values)} levels, but the model has {len(layers.depth)}"
                raise problem(own.stored.variable, cause)
            for level, plane in enumerate(values):
                stored = own.stored.plane(own.stored_level(level), own.record)[own.in_file]
                plane[own.on_grid] = own.conversion.apply(stored)
            if variable in VELOCITY and self.model.levels is not None:
                values = np.nan_to_num(values)  # a face against a step in the floor
            if variable in VELOCITY:  # models leave it missing at coasts and at their edges
                values[:, ~(water & np.isfinite(values).any(axis=0))] = 0
                layers = Layers(layers.depth, np.where(water, layers.thickness, 1))
            profiles = Profiles(layers, values)
            if (missing := water & ~profiles.known.reshape(water.shape)).any():
                at = np.unravel_index(missing.argmax(), missing.shape)
                raise problem(
                    own.stored.variable,
                    f"is missing in {missing.sum():,} columns of water, such as that at "
                    f"{self.model.longitude[at]:.2f}°E {self.model.latitude[at]:.2f}°N",
                )
            self._profiles[variable] = profiles
        return self._profiles[variable]
