"""Temperature and salinity fields, as models and data centres write them."""

from collections.abc import Callable, Sequence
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
from oceanvar_mini.io.models import land, naming
from oceanvar_mini.io.models.field import StoredField, blaming
from oceanvar_mini.io.models.fitting import Fit
from oceanvar_mini.io.models.records import Records
from oceanvar_mini.io.models.units import Conversion, without_fills
from oceanvar_mini.io.netcdf import open_dataset, problem
from oceanvar_mini.io.sources import Source, as_source
from oceanvar_mini.state.kinds import (
    Kind,
)

MapLevels = Callable[[Callable[[int], Any], int], list[Any]]


def _in_turn(function: Callable[[int], Any], count: int) -> list[Any]:
    return [function(level) for level in range(count)]


class StateReader:
    """One state of the ocean, in one file or two. Constructing one reads no field.

    With `survey`, no record is chosen and the kind of temperature may be unknown: `read` then
    takes the first record unless it is told another.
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
    ) -> None:
        files = dict.fromkeys(map(as_source, [paths] if isinstance(paths, Source | str) else paths))
        if not files:
            raise InputError("--background needs a file")
        with ExitStack() as stack:
            found = naming.select([stack.enter_context(open_dataset(p)) for p in files], names)
            self.fields = {role: StoredField(variable) for role, variable in found.items()}
            self.variables = tuple(found)
            self.kinds = naming.kinds(found, temperature, salinity)
            if not survey and len(self.kinds) < len(found):
                raise problem(
                    found["temperature"],
                    "no standard_name says which temperature this is; "
                    "give --temperature in-situ, potential or conservative",
                )
            records = {role: Records.of(field) for role, field in self.fields.items()}
            self._record = {role: 0 if survey else r.choose(date) for role, r in records.items()}
            first, last = records[self.variables[0]], records[self.variables[-1]]
            if survey and len(first.days) != len(last.days):
                raise self._unlike(f"has {len(last.days)} records, not {len(first.days)}")
            self._files = stack.pop_all()

        self.records = first.months()
        self.climatology = bool(first.climatology)
        self.date = first.date(self._record[self.variables[0]])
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
            self._fits[grid] = {role: Fit.of(field, grid) for role, field in self.fields.items()}

    def read(self, variable: str, level: int, grid: Grid, record: int | None = None) -> np.ndarray:
        """A (ny, nx) plane in °C or as salinity near 35, NaN where missing."""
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
            raise problem(
                self.fields[variable].variable,
                f"{'' if record is None else f'record {record + 1} '}is missing at "
                f"{missing.sum():,} of the grid's wet points at {grid.depth[level]:g} m, such as "
                f"{grid.longitude[j, i]:.2f}°E {grid.latitude[j, i]:.2f}°N; "
                "it must have the same land as the grid",
            )
        return plane

    def own_grid(self, map_levels: MapLevels = _in_turn) -> Grid:
        """The grid of the fields' own coordinates, wet where every variable has a value.

        `map_levels(function, n)` returns `function` of each level, and may share out the work.
        """
        field, other = self.fields[self.variables[0]], self.fields[self.variables[-1]]
        if field.shape != other.shape:
            raise self._unlike(f"has the shape {other.shape}, not {field.shape}")
        coordinates, (depth, edges) = field.positions(), field.levels
        if depth is None and field.dimension("z") is None:
            depth = np.zeros(1)
        if coordinates is None or depth is None:
            lacking = "depths" if coordinates else "longitudes and latitudes"
            raise problem(field.variable, f"the file gives no {lacking} for it; give --grid")

        def build(columns: Mask) -> Grid:
            with blaming(field.variable):
                return _grid(*coordinates, depth, edges, columns, field.upward)

        # Two files may order the same points differently, so the second is laid on the first.
        nz, ny, nx = field.shape
        fits: dict[str, Fit] = {}
        if other.variable.group() is not field.variable.group() and coordinates[0].ndim == 1:
            ocean = build(Mask.from_range(0, np.full((ny, nx), nz), nz))
            fits = {"salinity": Fit.of(other, ocean)}

        def look(level: int) -> land.Level:
            planes = [
                fits[role].plane(level, record).ravel()[ocean.frame.source]
                if role in fits
                else self.fields[role].plane(
                    nz - 1 - level if self.fields[role].upward else level, record
                )
                for role, record in self._record.items()
            ]
            zeros = [self._conversion(role).zero for role in self.variables]
            return land.Level.of([without_fills(plane) for plane in planes], zeros)

        wet = land.wet_planes(map_levels(look, nz), has_salinity="salinity" in self.variables)
        grid = build(Mask.from_planes(wet))
        self.check(grid)
        return grid

    def _conversion(self, role: str) -> Conversion:
        if role not in self._conversions:
            self._conversions[role] = Conversion.of(self.fields[role], role, self._record[role])
        return self._conversions[role]

    def _unlike(self, cause: str) -> InputError:
        temperature, salinity = (field.variable for field in self.fields.values())
        return problem(salinity, f"{cause} like {temperature.name}")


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
