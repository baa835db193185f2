"""Write a twin experiment. Its truth is the background plus a draw from B."""

from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from oceanvar_mini.config.case import write_case
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.grid import PRESETS, Grid
from oceanvar_mini.io.models import field_attributes, load_grid, write_coordinates, write_grid
from oceanvar_mini.io.models.statistics import scale_suffix
from oceanvar_mini.io.netcdf import create_dataset
from oceanvar_mini.io.observations import write_profiles
from oceanvar_mini.io.output.fields import FieldFile, OutputField
from oceanvar_mini.io.ownership import check_replaceable
from oceanvar_mini.io.staging import check_writable, staged_folder, writing
from oceanvar_mini.io.times import days_of
from oceanvar_mini.observations.placement import Placement
from oceanvar_mini.observations.types import StatedErrors, observation_errors, observation_matrix
from oceanvar_mini.parallel.chunks import chunks
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.run import memory
from oceanvar_mini.run.background import Domain, share_out
from oceanvar_mini.run.covariance import build_covariance
from oceanvar_mini.run.ingest import screen_observations
from oceanvar_mini.run.preparation import announce
from oceanvar_mini.state.kinds import POTENTIAL, PRACTICAL
from oceanvar_mini.state.space import State
from oceanvar_mini.state.variables import VARIABLES
from oceanvar_mini.twin import ocean, platforms

DATE = datetime(2020, 7, 1)
FILES = {
    "background.nc": "background",
    "truth.nc": "truth",
    "profiles.nc": "profiles",
    "statistics.nc": "twin's statistics",
    "grid.nc": "grid",
    "case.toml": "twin's case",
}
"""The files of a twin, and the content by which each is known as ours."""
_KINDS = {"temperature": POTENTIAL, "salinity": PRACTICAL}


def synthesise(
    settings: Settings, folder: Path, team: Team, stated: ocean.StatedScales | None = None
) -> Settings:
    """Write the twin into `folder`, and return the settings that name its files.

    Of `settings` it takes the grid, profiles, seed, date and defaults, and how to share the work.
    Its length-scales are the analysis's: only `stated` changes those of the truth.
    """
    name, date = settings.grid or "global-1deg", settings.date or DATE
    release: dict[str, Any] = {"defaults": 1} if settings.defaults == 1 else {}
    case = Settings(
        grid=name if name in PRESETS else str(folder / "grid.nc"),  # so that the folder can move
        background=(folder / "background.nc",),
        obs=(folder / "profiles.nc",),
        statistics=folder / "statistics.nc",
        truth=folder / "truth.nc",
        date=date,
        **release,
    )
    with team.together():
        check_writable(folder)
        for file, content in FILES.items():
            if team.root and (file != "grid.nc" or name not in PRESETS):
                check_replaceable(folder / file, content)
        grid = load_grid(name)
        scales = ocean.scales(grid, stated or ocean.StatedScales(), settings.defaults)
    count = settings.profiles or platforms.usual_count(grid)
    space = share_out(grid, list(_KINDS), settings, team)
    with threadpool_limits(1):
        planned = settings.model_copy(update={"truth": case.truth})
        size = memory.Size(70 * count, 70 * count, 4 * count)
        if settings.dry_run:
            announce(space, planned, size)
            return case
        memory.check_fits(memory.estimate(space, planned, size), space, settings)
        with team.on_root(lambda: staged_folder(folder, seal="case.toml")) as stage:
            with team.together():
                if team.root:
                    _write_statistics(stage / "statistics.nc", grid, scales)
                    with writing(stage / "case.toml"):
                        write_case(stage / "case.toml", case, "A twin experiment.", folder)
                    if name not in PRESETS:
                        with writing(stage / "grid.nc"):
                            write_grid(stage / "grid.nc", grid)
            domain = Domain(space, _KINDS, date)
            B = build_covariance(domain, Settings(statistics=stage / "statistics.nc", **release))
            error = B.draw(settings.seed)
            _write_states(stage, domain, error)
            _write_profiles(stage, domain, error, count, np.random.default_rng(settings.seed))
    return case


def _write_states(folder: Path, domain: Domain, error: State) -> None:
    space, fields = domain.space, {}
    for name, kind in domain.kinds.items():
        notes = {"standard_name": kind.standard_name, "long_name": f"{kind.label} {name}"}
        fields[name] = OutputField(notes | {"units": kind.units})
    background, truth = (
        FieldFile(folder / f"{n}.nc", space.grid, n, f"A twin's {n}", fields, date=domain.date)
        for n in ("background", "truth")
    )
    with background.open(space.team) as write_background, truth.open(space.team) as write_truth:
        for chunk in chunks(space):
            state = ocean.background(space.grid, chunk.columns.points)
            write_background(chunk, state)
            write_truth(chunk, space.split(space.join(state) + error(chunk.columns)))


def _write_profiles(
    folder: Path, domain: Domain, error: State, count: int, generator: np.random.Generator
) -> None:
    space, team, day = domain.space, domain.space.team, days_of(domain.date or DATE)
    observations = platforms.deploy(space.grid, count if team.root else 0, day, generator)
    screened = screen_observations(observations, space.grid, space.variables, Settings())
    placement, values = Placement(space, screened), observations.values
    columns = placement.columns
    truth = space.join(ocean.background(space.grid, columns.points)) + error(columns)
    seen = observation_matrix(placement, placement.share.values) @ truth.ravel()
    for rows, part in team.gather((placement.share.rows, seen)):
        values.value[rows] = part
    values.error = observation_errors(observations.profiles, values, StatedErrors()).deviation
    values.value += values.error * generator.standard_normal(len(values))
    observations.values = values.take(values.used)
    with team.together(), writing(folder / "profiles.nc"):
        if team.root:
            write_profiles(folder / "profiles.nc", observations)


def _write_statistics(path: Path, grid: Grid, scales: list[ocean.TrueScale]) -> None:
    with writing(path), create_dataset(path, "statistics", "A twin's true statistics") as dataset:
        dimensions, (nz, ny, nx) = write_coordinates(dataset, grid), grid.stored_shape

        def add(name: str, rank: int, units: str) -> np.ndarray:
            variable = dataset.createVariable(
                name, "f4", dimensions[-rank:], "zlib", complevel=1, chunksizes=(1, ny, nx)[-rank:]
            )
            notes = {"long_name": name.replace("_", " "), "units": units}
            variable.setncatts(notes | field_attributes(grid))
            return variable  # type: ignore[return-value]

        for name, kind in _KINDS.items():
            for number, scale in enumerate(scales, 1):
                suffix = scale_suffix(number)
                for axis, length in (("x", scale.x), ("y", scale.y)):
                    stored = length.ravel()[grid.frame.source]
                    add(f"{name}_length_{axis}{suffix}", 2, "km")[:] = stored
                if number > 1:
                    add(f"{name}_share{suffix}", 2, "1")[:] = np.full((ny, nx), scale.share)
            errors = VARIABLES[name].usual_error(grid.depth[:: -1 if grid.frame.upward else 1])
            field = add(f"{name}_error", 3, VARIABLES[name].difference_units or kind.units)
            for level in range(nz):
                field[level] = np.full((ny, nx), errors[level], np.float32)
