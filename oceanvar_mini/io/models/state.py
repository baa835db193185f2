"""The fields of a state of the ocean, as models and data centres write them."""

import logging
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime
from typing import Any, NamedTuple, Self
from weakref import WeakKeyDictionary

import numpy as np

from oceanvar_mini.errors import InputError
from oceanvar_mini.grid import Grid, regular_grid
from oceanvar_mini.grid.curvilinear import cell_widths, detect_topology, positions
from oceanvar_mini.grid.mask import Mask, layer_edges
from oceanvar_mini.grid.topology import assemble
from oceanvar_mini.io.models import axes, land, naming, restart, velocity
from oceanvar_mini.io.models.choice import Choice, Demand
from oceanvar_mini.io.models.field import StoredField, blaming
from oceanvar_mini.io.models.fitting import Fit, Spread, home_of
from oceanvar_mini.io.models.model import Change
from oceanvar_mini.io.models.records import Records, check_same_time
from oceanvar_mini.io.models.units import Conversion, without_fills
from oceanvar_mini.io.netcdf import open_dataset, problem
from oceanvar_mini.io.sources import Source, as_source
from oceanvar_mini.state.kinds import ALONG_X, ALONG_Y, ANOMALY, EASTWARD, NORTHWARD, Kind
from oceanvar_mini.state.variables import (
    SALINITY,
    SEA_LEVEL,
    T_AND_S,
    TEMPERATURE,
    VARIABLES,
    VELOCITY,
)

log = logging.getLogger(__name__)

MapLevels = Callable[[Callable[[int], Any], int], list[Any]]
Increment = Callable[[str, int], np.ndarray]
"""A variable's (y, x) on a level from the top, as our files store it, with NaN on land."""


def _in_turn(function: Callable[[int], Any], count: int) -> list[Any]:
    return [function(level) for level in range(count)]


class Stored(NamedTuple):
    """Where the files hold a variable of the state."""

    field: StoredField
    record: int


class StateReader:
    """One state of the ocean, in one file or several. Constructing one reads no field.

    It finds the variables of `VARIABLES`, or those of them that are `wanted`. A surface variable
    has the single level 0. Beside temperature or salinity, any other variable that cannot be used
    is left out, at the latest by `settle`, unless it is named or `required`. A sea level or
    velocity that is `required` and absent is zero. `anomaly` prefers that kind of sea level.

    With `survey`, no record is chosen and the kind of temperature may be unknown: `read` then
    takes the first record unless it is told another. `on_nemo_mesh` says that the fields are
    NEMO's, even if their files do not. `doubts` holds what the user should be warned of.
    """

    def __init__(
        self,
        paths: Sequence[Source | str] | Source | str,
        names: Sequence[str | None] | None = None,
        temperature: Kind | None = None,
        salinity: Kind | None = None,
        date: datetime | None = None,
        *,
        record: int | None = None,
        survey: bool = False,
        on_nemo_mesh: bool = False,
        wanted: Collection[str] | None = None,
        required: Collection[str] = (),
        anomaly: bool = False,
    ) -> None:
        files = dict.fromkeys(map(as_source, [paths] if isinstance(paths, Source | str) else paths))
        if not files:
            raise InputError("--background needs a file")
        with ExitStack() as stack:
            datasets = [stack.enter_context(open_dataset(path)) for path in files]
            demand = Demand(names or (), wanted or tuple(VARIABLES), required, anomaly)
            self._choice = choice = Choice(datasets, demand)
            self.doubts = choice.doubts
            self._stored: dict[str, StoredField] = {}
            self._records: dict[str, Records] = {}
            self._record: dict[str, int] = {}
            for name, variable in (choice.tracers | choice.fields).items():
                if name in choice.tracers or name in choice.fields:  # v leaves along with u
                    with choice.attempt(name):
                        self._stored[name] = StoredField(variable)
                        self._records[name] = Records.of(self._stored[name])

            given = {TEMPERATURE.name: temperature, SALINITY.name: salinity}
            marked = (choice.tracers or choice.fields).values()
            self._nemo = on_nemo_mesh or any(map(naming.is_nemo_output, marked))
            self._kinds = naming.kinds(choice.fields, given, nemo=self._nemo)
            if self._nemo and not survey:
                self.doubts += naming.doubt_of_nemo_kinds(choice.fields, given)
            if not survey:
                self._check_kinds(settable=given)
            for name, records in self._records.items():
                if name in choice.tracers or name in choice.fields:
                    with choice.attempt(name):
                        if survey:
                            self._check_equally_long(records)
                        self._record[name] = 0 if survey else records.choose(date, record)
            if not survey:
                check_same_time([(self._records[n], self._record[n]) for n in choice.fields])
            self._files = stack.pop_all()

        first = self.land_givers[0]
        self.lead = self._stored[first]
        """The field whose coordinates are the state's own."""
        self.records = self._records[first].months()
        """The month of each record, or None where it has no date."""
        self.date = self._records[first].date(self._record[first])
        self._fits: WeakKeyDictionary[Grid, dict[str, Fit]] = WeakKeyDictionary()
        self._velocities: WeakKeyDictionary[Grid, velocity.Velocity] = WeakKeyDictionary()
        self._conversions: dict[str, Conversion] = {}

    @property
    def fields(self) -> dict[str, StoredField]:
        """Those of `variables` that the files hold."""
        return {name: self._stored[name] for name in self._choice.fields}

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(name for name in VARIABLES if name in (*self.fields, *self._choice.zeros))

    @property
    def kinds(self) -> dict[str, Kind]:
        """What the files' fields measure, where that is known."""
        return {name: self._kinds[name] for name in self.fields if name in self._kinds}

    def kinds_on(self, grid: Grid) -> dict[str, Kind]:
        """What `read` gives for each variable."""
        components = (EASTWARD, NORTHWARD) if grid.frame.longitude.ndim == 1 else (ALONG_X, ALONG_Y)
        known = (
            {SEA_LEVEL.name: ANOMALY} | self.kinds | dict(zip(VELOCITY, components, strict=True))
        )
        return {name: known[name] for name in self.variables}

    def close(self) -> None:
        self._files.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def check(self, grid: Grid) -> None:
        """Refuse a grid that the fields are not on."""
        for name in self.fields:
            if name not in self._choice.optional:
                self._fit(name, grid)

    def settle(self, grid: Grid, map_levels: MapLevels = _in_turn) -> Grid:
        """Leave out the optional variables that are not on the grid, or that have gaps.

        Gives the grid, staggered if the files show it. `map_levels` is that of `own_grid`.
        """
        self.check(grid)
        for name in self.fields:
            if name in self._choice.optional and name in self.fields:
                with self._choice.attempt(name):
                    self._check_whole(name, grid, map_levels)
        if not grid.staggered and self._is_staggered(grid):
            return replace(grid, staggered=True)
        return grid

    def read(self, variable: str, level: int, grid: Grid, record: int | None = None) -> np.ndarray:
        """A (ny, nx) plane in the units of the variable's kind, NaN where missing.

        Velocities follow the grid's axes, and lie where the grid has them.
        """
        self.check(grid)
        if variable in self._choice.zeros:
            return np.zeros(grid.shape[1:])
        if variable not in VELOCITY or not self._velocity(grid).geographic_at_centres:
            return self._plane(variable, level, grid, record)
        if grid.frame.longitude.ndim == 1:
            plane = self._plane(variable, level, grid, record)
        else:
            eastward, northward = (self._plane(name, level, grid, record) for name in VELOCITY)
            plane = velocity.along_axis(variable, eastward, northward, grid)
        if grid.staggered:
            return velocity.on_faces(variable, plane, grid.wet(level), grid)
        return plane

    def read_water(
        self, variable: str, level: int, grid: Grid, record: int | None = None
    ) -> np.ndarray:
        """Like `read`, but land is 0 and no wet point may be missing."""
        if not grid.wet_points[level]:
            return np.zeros(grid.shape[1:])
        plane = np.where(grid.wet(level), self.read(variable, level, grid, record), 0.0)
        if (missing := ~np.isfinite(plane)).any():
            j, i = np.argwhere(missing)[0]
            which = "" if record is None else f"record {record} (counted from 0) "
            raise problem(
                self.fields[variable].variable,
                f"{which}is missing at "
                f"{missing.sum():,} of the grid's wet points at {grid.depth[level]:g} m, such as "
                f"{grid.longitude[j, i]:.2f}°E {grid.latitude[j, i]:.2f}°N; "
                "it must have the same land as the grid",
            )
        return plane

    def changes(self, variable: str, increment: Increment, grid: Grid) -> Iterator[Change]:
        """The inverse of `read`, for the variable and for the fields that must move with it."""
        field, record = self._stored[variable], self._record[variable]
        conversion, home = self.conversion(variable), home_of(field, grid)
        # Eastward and northward at a cell's centre are the same on both sides of a fold.
        turning = variable in VELOCITY and not self._velocity(grid).geographic_at_centres
        spread = Spread.of(field, home, variable if turning else None)
        steps, means = restart.other_steps(field), restart.depth_means(field)
        transport, depth = np.zeros(home.shape[1:]), np.zeros(home.shape[1:])
        for level, stored_level in enumerate(self._fit(variable, grid).levels):
            plane = self._as_filed(variable, level, increment, grid) / conversion.scale
            if home is not grid:
                plane = grid.on_whole(plane)
            # A velocity at a coast may be a fill value that the file does not declare.
            given = np.isfinite(conversion.apply(field.plane(stored_level, record)))
            values = np.where(given, spread.plane(plane), np.nan)
            for target in (field, *steps):
                yield Change(target, record, stored_level, values)
            if means:
                thickness = restart.face_thickness(variable, level, home)
                transport += thickness * np.nan_to_num(plane)
                depth += thickness
        for target in means:
            mean = transport / np.where(depth > 0, depth, np.nan)
            yield Change(target, record, 0, spread.plane(mean))

    def _as_filed(self, variable: str, level: int, increment: Increment, grid: Grid) -> np.ndarray:
        """A (ny, nx) increment. A velocity's lies and points as the file's own does."""

        def on_grid(name: str) -> np.ndarray:
            return np.where(grid.wet(level), grid.from_stored(increment(name, level)), np.nan)

        def centred(name: str) -> np.ndarray:
            plane = on_grid(name)
            return velocity.at_centres(name, plane, grid) if grid.staggered else plane

        if variable not in VELOCITY or not self._velocity(grid).geographic_at_centres:
            return on_grid(variable)
        if grid.frame.longitude.ndim == 1:
            return centred(variable)
        return velocity.toward_compass(variable, centred("u"), centred("v"), grid)

    def own_grid(
        self, map_levels: MapLevels = _in_turn, narrow: Callable[[Grid], Grid] | None = None
    ) -> Grid:
        """The grid of the fields' own coordinates, wet where temperature and salinity are given.

        `map_levels(function, n)` returns `function` of each level, and may share out the work.
        `narrow` gives the part of the grid that is wanted.
        """
        names, field = self.land_givers, self.lead
        if names[0] in VELOCITY and _lie_apart(*(self._stored[name] for name in VELOCITY)):
            cause = "is staggered, so it does not say where the cells and the land are; give --grid"
            raise problem(field.variable, cause)
        for other in (self._stored[name] for name in names[1:]):
            if other.shape != field.shape:
                raise _unlike(other, field, f"has the shape {other.shape}, not {field.shape}")
        coordinates, (depth, edges) = field.positions(), field.levels
        if depth is None and field.dimension("z") is None:
            depth = np.zeros(1)
        if coordinates is None or depth is None:
            lacking = "depths" if coordinates else "longitudes and latitudes"
            advice = "give --grid" + (f", or {axes.TO_DEPTHS}" if coordinates else "")
            raise problem(field.variable, f"the file gives no {lacking} for it; {advice}")

        def build(columns: Mask) -> Grid:
            with blaming(field.variable):
                return grid_of(*coordinates, depth, edges, columns, field.upward)

        # Files may order the same points differently, so the others are laid on the first.
        nz, ny, nx = field.shape
        first_file = field.variable.group()
        elsewhere = [
            name for name in names if self._stored[name].variable.group() is not first_file
        ]
        fits: dict[str, Fit] = {}
        if elsewhere and coordinates.longitude.ndim == 1:
            all_wet = build(Mask.from_range(0, np.full((ny, nx), nz), nz))
            fits = {name: Fit.of(self._stored[name], all_wet) for name in elsewhere}

        def stored_plane(name: str, level: int) -> np.ndarray:
            own, record = self._stored[name], self._record[name]
            if name in fits:
                plane = fits[name].plane(level, record).ravel()[all_wet.frame.source]
            else:
                plane = own.plane(own.stored_level(level), record)
            return without_fills(plane, self.conversion(name).quantity)

        def look(level: int) -> land.Level:
            planes = [stored_plane(name, level) for name in names]
            return land.Level.of(planes, [self.conversion(name).zero for name in names])

        wet = land.wet_planes(map_levels(look, nz), has_salinity=SALINITY.name in names)
        grid = build(Mask.from_planes(wet))
        grid = self.settle(narrow(grid) if narrow else grid, map_levels)
        if coordinates.longitude.ndim == 1:
            _warn_of_nominal_axes(field, grid)
        return grid

    @property
    def land_givers(self) -> list[str]:
        """Temperature and salinity; without them, the fields that have the most levels."""
        if self._choice.tracers:
            return list(self._choice.tracers)
        layered = [name for name, field in self.fields.items() if field.shape[0] > 1]
        return layered or list(self.fields)[:1]

    def stored(self, name: str) -> Stored:
        return Stored(self._stored[name], self._record[name])

    def _is_staggered(self, grid: Grid) -> bool:
        """NEMO's own output is, but not what has been interpolated from it."""
        if "u" in self.fields:
            components = self._velocity(grid)
            if components.on_faces or components.geographic:
                return components.on_faces
        return self._nemo and grid.frame.longitude.ndim == 2

    def _plane(self, name: str, level: int, grid: Grid, record: int | None) -> np.ndarray:
        record = self._record[name] if record is None else record
        plane = self.conversion(name).apply(self._fit(name, grid).plane(level, record))
        return velocity.zero_at_coasts(plane, grid.wet(level)) if name in VELOCITY else plane

    def _check_whole(self, name: str, grid: Grid, map_levels: MapLevels) -> None:
        """All ranks raise the same error, whichever of them came upon it."""

        def fault(level: int) -> str | None:
            try:
                self.read_water(name, level, grid)
            except InputError as error:
                return str(error)
            return None

        self._fit(name, grid)
        for found in map_levels(fault, 1 if VARIABLES[name].surface else len(grid.depth)):
            if found is not None:
                raise InputError(found)

    def _fit(self, name: str, grid: Grid) -> Fit:
        if name in VELOCITY:
            return self._velocity(grid).fits[name]
        fits = self._fits.setdefault(grid, {})
        if name not in fits:
            lay = Fit.at_surface if VARIABLES[name].surface else Fit.of
            fits[name] = lay(self._stored[name], grid)
        return fits[name]

    def _velocity(self, grid: Grid) -> velocity.Velocity:
        if grid not in self._velocities:
            self._velocities[grid] = velocity.Velocity.of(self._stored, self._kinds, grid)
        return self._velocities[grid]

    def conversion(self, name: str) -> Conversion:
        if name not in self._conversions:
            field, record = self._stored[name], self._record[name]
            top_level = field.stored_level(0) if name in T_AND_S else 0
            self._conversions[name] = Conversion.of(field, VARIABLES[name], record, top_level)
        return self._conversions[name]

    def _check_kinds(self, settable: Collection[str]) -> None:
        """Refuse a field of unknown kind. The variables in `settable` have a flag for theirs."""
        for name, field in self.fields.items():
            if name in self.kinds:
                continue
            options = VARIABLES[name].kinds
            if name in settable:
                *labels, last = (kind.label for kind in options)
                advice = f"give --{name} {', '.join(labels)} or {last}"
            else:
                advice = "give it " + " or ".join(kind.standard_name for kind in options)
            raise problem(field.variable, f"no standard_name says which {name} this is; {advice}")

    def _check_equally_long(self, records: Records) -> None:
        """The fields of one file must have the same records."""
        file = records.field.variable.group()
        first = next(own for own in self._records.values() if own.field.variable.group() is file)
        if len(records.days) != len(first.days):
            cause = f"has {len(records.days)} records, not {len(first.days)}"
            raise _unlike(records.field, first.field, cause)


def _lie_apart(u: StoredField, v: StoredField) -> bool:
    pairs = zip(u.positions() or (), v.positions() or (), strict=False)
    return any(not np.array_equal(ours, theirs, equal_nan=True) for ours, theirs in pairs)


def _warn_of_nominal_axes(field: StoredField, grid: Grid) -> None:
    if reason := axes.doubt_of_positions(field.variable, grid.latitude[grid.ocean].max()):
        log.warning(
            "%s: variable %s: %s, so wherever the model's grid is curved the observations are "
            "put in the wrong place; add the 2-D longitudes and latitudes to the file",
            field.variable.group().filepath(),
            field.variable.name,
            reason,
        )


def _unlike(field: StoredField, model: StoredField, cause: str) -> InputError:
    return problem(field.variable, f"{cause} like {model.variable.name}")


def grid_of(
    longitude: np.ndarray,
    latitude: np.ndarray,
    depth: np.ndarray,
    edges: np.ndarray | None,
    columns: Mask,
    upward: bool,
) -> Grid:
    """`depth` is in the file's order; `edges` and `columns` run downward."""
    if not columns.patterns.any():
        raise InputError("every value is missing")
    if longitude.ndim == 1:
        stored = Mask(columns.patterns[:, :: -1 if upward else 1], columns.pattern)
        return regular_grid(longitude, latitude, depth, stored, edges)
    ocean, depth = columns.pattern > 0, np.sort(depth)
    longitude, latitude = positions(longitude, latitude, ocean)
    dx, dy = cell_widths(longitude, latitude, ocean)
    return assemble(
        longitude=longitude,
        latitude=latitude,
        dx=dx,
        dy=dy,
        depth=depth,
        edges=layer_edges(depth, edges),
        columns=columns,
        topology=detect_topology(longitude, latitude, ocean),
        upward=upward,
    )
