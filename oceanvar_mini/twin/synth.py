"""Write a twin experiment. Its truth is the background plus a draw from B."""

from datetime import datetime
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from oceanvar_mini.analysis import memory
from oceanvar_mini.analysis.ingest import screen_observations
from oceanvar_mini.analysis.model import build_covariance, share_out
from oceanvar_mini.analysis.network import observation_errors
from oceanvar_mini.analysis.placement import Placement
from oceanvar_mini.analysis.preparation import announce
from oceanvar_mini.config import defaults
from oceanvar_mini.config.case import write_case
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.covariance.background import Covariance
from oceanvar_mini.grid import PRESETS, Grid
from oceanvar_mini.io.models import field_attributes, load_grid, write_coordinates, write_grid
from oceanvar_mini.io.netcdf import create_dataset
from oceanvar_mini.io.observations import write_profiles
from oceanvar_mini.io.output.fields import FieldFile
from oceanvar_mini.io.staging import check_writable, staged_folder, writing
from oceanvar_mini.io.times import days_of
from oceanvar_mini.parallel.chunks import chunks
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.parallel.slabs import Slabs
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.state.kinds import (
    POTENTIAL,
    PRACTICAL,
)
from oceanvar_mini.state.variables import T_AND_S
from oceanvar_mini.twin import ocean, platforms

DATE = datetime(2020, 7, 1)
FILES = ("background.nc", "truth.nc", "profiles.nc", "statistics.nc", "grid.nc", "case.toml")
_KINDS = POTENTIAL, PRACTICAL


def synthesise(settings: Settings, folder: Path, team: Team) -> Settings:
    """Write the twin into `folder`, and return the settings that name its files.

    Of `settings` it takes the grid, profiles, seed and date, and how to share the work.
    """
    name, date = settings.grid or "global-1deg", settings.date or DATE
    case = Settings(
        grid=name if name in PRESETS else str(folder / "grid.nc"),  # so that the folder can move
        background=(folder / "background.nc",),
        obs=(folder / "profiles.nc",),
        statistics=folder / "statistics.nc",
        truth=folder / "truth.nc",
        date=date,
    )
    with team.together():
        check_writable(folder)
        grid = load_grid(name)
    count = settings.profiles or platforms.usual_count(grid)
    with threadpool_limits(1), share_out(grid, len(T_AND_S), settings, team) as slabs:
        planned = settings.model_copy(update={"truth": case.truth})
        size = memory.Size(70 * count, 70 * count, 4 * count)
        if settings.dry_run:
            announce(slabs, planned, size)
            return case
        memory.check_fits(memory.estimate(slabs, planned, size), slabs, settings)
        with team.on_root(lambda: staged_folder(folder)) as stage:
            with team.together():
                if team.root:
                    _write_statistics(stage / "statistics.nc", grid)
                    with writing(stage / "case.toml"):
                        write_case(stage / "case.toml", case, "A twin experiment.", folder)
                    if name not in PRESETS:
                        with writing(stage / "grid.nc"):
                            write_grid(stage / "grid.nc", grid)
            true_statistics = Settings(statistics=stage / "statistics.nc")
            covariance = build_covariance(slabs, T_AND_S, date, true_statistics)
            smooth = covariance.horizontal.root(None)(covariance.horizontal.noise(settings.seed))
            _write_states(stage, slabs, covariance, smooth, date)
            generator = np.random.default_rng(settings.seed)
            _write_profiles(stage, slabs, covariance, smooth, (count, days_of(date), generator))
    return case


def _states(
    covariance: Covariance, smooth: np.ndarray, columns: Columns
) -> tuple[np.ndarray, np.ndarray]:
    """The background and the truth in these columns."""
    background = ocean.background(columns.slabs.grid, columns.points)
    error = covariance.outer(columns)(smooth.take(columns.entries, 1))
    return background, background + error.reshape(background.shape)


def _write_states(
    folder: Path, slabs: Slabs, covariance: Covariance, smooth: np.ndarray, date: datetime
) -> None:
    fields = {
        kind.quantity: {
            "standard_name": kind.standard_name,
            "long_name": f"{kind.label} {kind.quantity}",
            "units": kind.units,
        }
        for kind in _KINDS
    }
    background, truth = (
        FieldFile(folder / f"{name}.nc", slabs.grid, name, f"A twin's {name}", fields, date=date)
        for name in ("background", "truth")
    )
    with background.open(slabs.team) as write_background, truth.open(slabs.team) as write_truth:
        for chunk in chunks(slabs):
            state, true_state = _states(covariance, smooth, chunk.columns)
            write_background(chunk, list(state.swapaxes(0, 1)))
            write_truth(chunk, list(true_state.swapaxes(0, 1)))


def _write_profiles(
    folder: Path,
    slabs: Slabs,
    covariance: Covariance,
    smooth: np.ndarray,
    plan: tuple[int, float, np.random.Generator],
) -> None:
    team, (count, day, generator) = slabs.team, plan
    observations = platforms.deploy(slabs.grid, count if team.root else 0, day, generator)
    cells = screen_observations(observations, slabs.grid, T_AND_S, Settings())
    placement, values = Placement(slabs, observations, cells), observations.values
    _, truth = _states(covariance, smooth, placement.columns)
    seen = placement.interpolation(placement.share.values) @ truth.ravel()
    for rows, part in team.gather((placement.share.rows, seen)):
        values.value[rows] = part
    values.error = observation_errors(observations.profiles, values, Settings())
    values.value += values.error * generator.standard_normal(len(values))
    observations.values = values.take(values.used)
    with team.together(), writing(folder / "profiles.nc"):
        if team.root:
            write_profiles(folder / "profiles.nc", observations)


def _write_statistics(path: Path, grid: Grid) -> None:
    with writing(path), create_dataset(path, "statistics", "A twin's true statistics") as dataset:
        dimensions, (nz, ny, nx) = write_coordinates(dataset, grid), grid.stored_shape

        def add(name: str, rank: int, units: str) -> np.ndarray:
            variable = dataset.createVariable(
                name, "f4", dimensions[-rank:], "zlib", complevel=1, chunksizes=(1, ny, nx)[-rank:]
            )
            notes = {"long_name": name.replace("_", " "), "units": units}
            variable.setncatts(notes | field_attributes(grid))
            return variable  # type: ignore[return-value]

        lengths = dict(zip("xy", ocean.length_scales(grid), strict=True))
        for index, name in enumerate(T_AND_S):
            for axis, length in lengths.items():
                add(f"{name}_length_{axis}", 2, "km")[:] = length.ravel()[grid.frame.source]
            errors = defaults.background_error(index, grid.depth[:: -1 if grid.frame.upward else 1])
            field = add(f"{name}_error", 3, ("K", "1")[index])
            for level in range(nz):
                field[level] = np.full((ny, nx), errors[level], np.float32)
