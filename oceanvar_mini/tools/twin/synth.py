"""Write a twin experiment. Its truth is the background plus a draw from B."""

from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from oceanvar_mini.config.case import write_case
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.covariance.terms import draw
from oceanvar_mini.errors import InputError
from oceanvar_mini.grid import PRESETS, Grid
from oceanvar_mini.grid.channel import joined
from oceanvar_mini.io.models import field_attributes, write_coordinates, write_grid
from oceanvar_mini.io.models.statistics import scale_suffix
from oceanvar_mini.io.netcdf import create_dataset
from oceanvar_mini.io.output.fields import FieldFile, OutputField
from oceanvar_mini.io.output.stored import as_stored
from oceanvar_mini.io.ownership import check_replaceable
from oceanvar_mini.io.staging import check_writable, staged_folder, writing
from oceanvar_mini.io.times import days_of
from oceanvar_mini.parallel.chunks import chunks
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.parallel.slabs import Field
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.run import memory
from oceanvar_mini.run.background import share_out, shared_grid
from oceanvar_mini.run.domain import Domain
from oceanvar_mini.run.errors import build_covariance
from oceanvar_mini.run.preparation import announce
from oceanvar_mini.state.kinds import ALONG_X, ALONG_Y, DYNAMIC, POTENTIAL, PRACTICAL, Kind
from oceanvar_mini.state.space import Slab, State, StateSpace
from oceanvar_mini.state.variables import VARIABLES
from oceanvar_mini.tools.twin import ocean
from oceanvar_mini.tools.twin.observing import Observer, Surface
from oceanvar_mini.tools.twin.systems import (
    ALTIMETRY,
    DRIFTERS,
    EVERYTHING,
    PROFILES,
    SST_FILES,
    Systems,
    has_whole_state,
)

DATE = datetime(2020, 7, 1)
FILES = {
    "background.nc": "background",
    "truth.nc": "truth",
    PROFILES: "profiles",
    ALTIMETRY: "altimetry",
    **dict.fromkeys(SST_FILES, "sst"),
    DRIFTERS: "profiles",
    "statistics.nc": "twin's statistics",
    "grid.nc": "grid",
    "case.toml": "twin's case",
}
"""The files that a twin may have, and the content by which each is known as ours."""
_KINDS = {"temperature": POTENTIAL, "salinity": PRACTICAL}
_WHOLE_KINDS = _KINDS | {"sea_level": DYNAMIC, "u": ALONG_X, "v": ALONG_Y}


def synthesise(
    settings: Settings, folder: Path, team: Team, stated: ocean.StatedScales | None = None
) -> Settings:
    """Write the twin into `folder`, and return the settings that name its files.

    Of `settings` it takes the grid, variables, counts, seed and date, and how to share the work.
    Its length-scales are the analysis's: only `stated` changes those of the truth.
    """
    name, date = settings.grid or "global-1deg", settings.date or DATE
    whole = has_whole_state(settings)
    kinds = _WHOLE_KINDS if whole else _KINDS
    with team.together():
        check_writable(folder)
    grid = shared_grid(name, team)
    with team.together():
        grid = joined(grid) if settings.cyclic else grid
        systems = Systems.of(settings, grid)
        if not systems.files:
            raise InputError("the twin would have no observations; give a count that is not 0")
        written = ["background.nc", "truth.nc", *systems.files, "statistics.nc", "case.toml"]
        if team.root:
            for file in written if name in PRESETS else [*written, "grid.nc"]:
                check_replaceable(folder / file, FILES[file])
        scales = ocean.scales(grid, stated or ocean.StatedScales())
    chosen: dict[str, Any] = {}
    if whole or settings.analyse:
        chosen["analyse"] = settings.analyse or EVERYTHING
    if settings.cyclic:
        chosen["cyclic"] = True
    case = Settings(
        grid=name if name in PRESETS else str(folder / "grid.nc"),  # so that the folder can move
        background=(folder / "background.nc",),
        obs=tuple(folder / file for file in systems.files),
        statistics=folder / "statistics.nc",
        truth=folder / "truth.nc",
        date=date,
        **chosen,
    )
    space = share_out(grid, list(kinds), settings, team)
    with threadpool_limits(1):
        planned = settings.model_copy(update={"truth": case.truth})
        size = _size(systems, grid)
        if settings.dry_run:
            announce(space, planned, size)
            return case
        memory.check_fits(memory.estimate(space, planned, size), space, settings)
        with team.on_root(lambda: staged_folder(folder, seal="case.toml")) as stage:
            with team.together():
                if team.root:
                    _write_statistics(stage / "statistics.nc", grid, kinds, scales)
                    with writing(stage / "case.toml"):
                        write_case(stage / "case.toml", case, "A twin experiment.", folder)
                    if name not in PRESETS:
                        with writing(stage / "grid.nc"):
                            write_grid(stage / "grid.nc", grid)
            domain = Domain(space, kinds, date, observed=systems.quantities)
            domain = replace(domain, background=_background_field(space, whole))
            B = build_covariance(domain, Settings(statistics=stage / "statistics.nc"))
            error = draw(B, settings.seed)

            def truth(columns: Columns) -> np.ndarray:
                return space.join(ocean.background(grid, columns.points, whole)) + error(columns)

            surface = _write_states(stage, domain, truth, whole)
            Observer(space, truth, surface, days_of(date), settings.seed).write(stage, systems)
    return case


def _size(systems: Systems, grid: Grid) -> memory.Size:
    """Roughly what the analysis will hold."""
    cells = int(grid.ocean.sum())
    means = min(systems.sea_levels // 3, cells) + min(systems.sst_pixels, cells)
    values = 70 * systems.profiles + 2 * systems.drifter_currents + means
    return memory.Size(values, values, 4 * (systems.profiles + systems.drifter_currents))


def _background_field(space: StateSpace, whole: bool) -> Field:
    grid, ocean_points = space.grid, np.flatnonzero(space.grid.ocean)

    def read(slab: Slab) -> np.ndarray:
        levels = slice(slab.level, slab.level + 1)
        plane = np.zeros(grid.ocean.shape, np.float32)
        plane.flat[ocean_points] = ocean.background(grid, ocean_points, whole, levels)[
            slab.variable
        ]
        return np.where(grid.wet(slab.level), plane, 0)

    return space.field_of(read)


def _write_states(folder: Path, domain: Domain, truth: State, whole: bool) -> Surface:
    """Write the background and the truth, and keep of them what satellites see."""
    space, team, fields = domain.space, domain.space.team, {}
    for name, kind in domain.kinds.items():
        notes = {"standard_name": kind.standard_name, "long_name": f"{kind.label} {name}"}
        fields[name] = OutputField(notes | {"units": kind.units}, VARIABLES[name].surface)
    background_file, truth_file = (
        FieldFile(folder / f"{n}.nc", space.grid, n, f"A twin's {n}", fields, date=domain.date)
        for n in ("background", "truth")
    )
    surface = Surface(*np.zeros((3, space.grid.ocean.size if whole and team.root else 0)))
    with background_file.open(team) as write_background, truth_file.open(team) as write_truth:
        for chunk in chunks(space):
            state = ocean.background(space.grid, chunk.columns.points, whole)
            true = as_stored(space, chunk, truth(chunk.columns), truth)
            write_background(chunk, state)
            write_truth(chunk, true)
            if whole:
                seen = Surface(true["temperature"][0], true["sea_level"][0], state["sea_level"][0])
                for points, part in team.gather((chunk.columns.points, seen)):
                    for plane, values in zip(surface, part, strict=True):
                        plane[points] = values
    return surface


def _write_statistics(
    path: Path, grid: Grid, kinds: dict[str, Kind], scales: list[ocean.TrueScale]
) -> None:
    with writing(path), create_dataset(path, "statistics", "A twin's true statistics") as dataset:
        dimensions, (nz, ny, nx) = write_coordinates(dataset, grid), grid.stored_shape

        def add(name: str, rank: int, units: str) -> np.ndarray:
            variable = dataset.createVariable(
                name, "f4", dimensions[-rank:], "zlib", complevel=1, chunksizes=(1, ny, nx)[-rank:]
            )
            notes = {"long_name": name.replace("_", " "), "units": units}
            variable.setncatts(notes | field_attributes(grid))
            return variable  # type: ignore[return-value]

        for name, kind in kinds.items():
            for number, scale in enumerate(scales, 1):
                suffix = scale_suffix(number)
                for axis, length in (("x", scale.x), ("y", scale.y)):
                    stored = length.ravel()[grid.frame.source]
                    add(f"{name}_length_{axis}{suffix}", 2, "km")[:] = stored
                if number > 1:
                    add(f"{name}_share{suffix}", 2, "1")[:] = np.full((ny, nx), scale.share)
            errors = VARIABLES[name].usual_error(grid.depth[:: -1 if grid.frame.upward else 1])
            units = VARIABLES[name].difference_units or kind.units
            if VARIABLES[name].surface:
                add(f"{name}_error", 2, units)[:] = np.full((ny, nx), errors[0], np.float32)
                continue
            field = add(f"{name}_error", 3, units)
            for level in range(nz):
                field[level] = np.full((ny, nx), errors[level], np.float32)
