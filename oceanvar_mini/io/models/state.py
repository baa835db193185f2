"""The fields of a state of the ocean, as models and data centres write them."""

import logging
from collections.abc import Callable, Collection, Sequence
from contextlib import ExitStack
from datetime import datetime
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np

from oceanvar_mini.errors import InputError
from oceanvar_mini.grid import Grid, regular_grid
from oceanvar_mini.grid.curvilinear import cell_widths, detect_topology, positions
from oceanvar_mini.grid.mask import Mask, layer_edges
from oceanvar_mini.grid.topology import assemble
from oceanvar_mini.io.models import axes, land, naming
from oceanvar_mini.io.models.field import StoredField, blaming
from oceanvar_mini.io.models.fitting import Fit
from oceanvar_mini.io.models.records import Records
from oceanvar_mini.io.models.units import Conversion, without_fills
from oceanvar_mini.io.netcdf import open_dataset, problem
from oceanvar_mini.io.sources import Source, as_source
from oceanvar_mini.state.kinds import Kind
from oceanvar_mini.state.variables import SALINITY, TEMPERATURE, VARIABLES

log = logging.getLogger(__name__)

MapLevels = Callable[[Callable[[int], Any], int], list[Any]]


def _in_turn(function: Callable[[int], Any], count: int) -> list[Any]:
    return [function(level) for level in range(count)]


class StateReader:
    """One state of the ocean, in one file or several. Constructing one reads no field.

    It finds the variables of `VARIABLES`. A surface variable has the single level 0.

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
        survey: bool = False,
        on_nemo_mesh: bool = False,
    ) -> None:
        files = dict.fromkeys(map(as_source, [paths] if isinstance(paths, Source | str) else paths))
        if not files:
            raise InputError("--background needs a file")
        with ExitStack() as stack:
            datasets = [stack.enter_context(open_dataset(path)) for path in files]
            found = naming.select(datasets, names)
            self.doubts = [] if names else naming.passed_over(datasets, found)
            self.fields = {name: StoredField(variable) for name, variable in found.items()}
            self.variables = tuple(found)
            given = {TEMPERATURE.name: temperature, SALINITY.name: salinity}
            nemo = on_nemo_mesh or any(map(naming.is_nemo_output, found.values()))
            self.kinds = naming.kinds(found, given, nemo=nemo)
            if nemo and not survey:
                self.doubts += naming.doubt_of_nemo_kinds(found, given)
            records = {name: Records.of(field) for name, field in self.fields.items()}
            if survey:
                self._check_equally_long(records)
                self._record = dict.fromkeys(records, 0)
            else:
                self._check_kinds(settable=given)
                self._record = {name: own.choose(date) for name, own in records.items()}
            self._files = stack.pop_all()

        first = self.variables[0]
        self.records = records[first].months()
        self.climatology = bool(records[first].climatology)
        self.date = records[first].date(self._record[first])
        self._fits: WeakKeyDictionary[Grid, dict[str, Fit]] = WeakKeyDictionary()
        self._conversions: dict[str, Conversion] = {}

    def close(self) -> None:
        self._files.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def check(self, grid: Grid) -> None:
        """Refuse a grid that the fields are not on."""
        if grid not in self._fits:
            self._fits[grid] = {name: self._fit(name, grid) for name in self.variables}

    def read(self, variable: str, level: int, grid: Grid, record: int | None = None) -> np.ndarray:
        """A (ny, nx) plane in the units of the variable's kind, NaN where missing."""
        self.check(grid)
        record = self._record[variable] if record is None else record
        return self._conversion(variable).apply(self._fits[grid][variable].plane(level, record))

    def read_water(
        self, variable: str, level: int, grid: Grid, record: int | None = None
    ) -> np.ndarray:
        """Like `read`, but land is 0 and no wet point may be missing."""
        if not grid.wet_points[level]:
            return np.zeros(grid.shape[1:])
        plane = np.where(grid.wet(level), self.read(variable, level, grid, record), 0.0)
        if (missing := ~np.isfinite(plane)).any():
            j, i = np.argwhere(missing)[0]
            which = "" if record is None else f"record {record + 1} "
            raise problem(
                self.fields[variable].variable,
                f"{which}is missing at "
                f"{missing.sum():,} of the grid's wet points at {grid.depth[level]:g} m, such as "
                f"{grid.longitude[j, i]:.2f}°E {grid.latitude[j, i]:.2f}°N; "
                "it must have the same land as the grid",
            )
        return plane

    def own_grid(self, map_levels: MapLevels = _in_turn) -> Grid:
        """The grid of the fields' own coordinates, wet where every 3-D variable has a value.

        `map_levels(function, n)` returns `function` of each level, and may share out the work.
        """
        names = [name for name in self.variables if not VARIABLES[name].surface]
        names = names or list(self.variables)
        field = self.fields[names[0]]
        for other in (self.fields[name] for name in names[1:]):
            if other.shape != field.shape:
                raise _unlike(other, field, f"has the shape {other.shape}, not {field.shape}")
        coordinates, (depth, edges) = field.positions(), field.levels
        if depth is None and field.dimension("z") is None:
            depth = np.zeros(1)
        if coordinates is None or depth is None:
            lacking = "depths" if coordinates else "longitudes and latitudes"
            raise problem(field.variable, f"the file gives no {lacking} for it; give --grid")

        def build(columns: Mask) -> Grid:
            with blaming(field.variable):
                return _grid(*coordinates, depth, edges, columns, field.upward)

        # Files may order the same points differently, so the others are laid on the first.
        nz, ny, nx = field.shape
        first_file = field.variable.group()
        elsewhere = [name for name in names if self.fields[name].variable.group() is not first_file]
        fits: dict[str, Fit] = {}
        if elsewhere and coordinates.longitude.ndim == 1:
            all_wet = build(Mask.from_range(0, np.full((ny, nx), nz), nz))
            fits = {name: self._fit(name, all_wet) for name in elsewhere}

        def stored_plane(name: str, level: int) -> np.ndarray:
            own, record = self.fields[name], self._record[name]
            if name in fits:
                plane = fits[name].plane(level, record).ravel()[all_wet.frame.source]
            else:
                plane = own.plane(own.stored_level(level), record)
            return without_fills(plane, self._conversion(name).quantity)

        def look(level: int) -> land.Level:
            planes = [stored_plane(name, level) for name in names]
            return land.Level.of(planes, [self._conversion(name).zero for name in names])

        wet = land.wet_planes(map_levels(look, nz), has_salinity=SALINITY.name in names)
        grid = build(Mask.from_planes(wet))
        self.check(grid)
        if coordinates.longitude.ndim == 1:
            _warn_of_nominal_axes(field, grid)
        return grid

    def _fit(self, name: str, grid: Grid) -> Fit:
        if VARIABLES[name].surface:
            return Fit.at_surface(self.fields[name], grid)
        return Fit.of(self.fields[name], grid)

    def _conversion(self, name: str) -> Conversion:
        if name not in self._conversions:
            field, record = self.fields[name], self._record[name]
            self._conversions[name] = Conversion.of(field, VARIABLES[name], record)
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

    def _check_equally_long(self, records: dict[str, Records]) -> None:
        first, *others = records.values()
        for other in others:
            if len(other.days) != len(first.days):
                cause = f"has {len(other.days)} records, not {len(first.days)}"
                raise _unlike(other.field, first.field, cause)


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


def _grid(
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
