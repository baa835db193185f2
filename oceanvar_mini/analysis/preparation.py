"""All that can be checked before the work starts, so that a bad case fails early."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from oceanvar_mini.analysis import memory
from oceanvar_mini.analysis.increments import INCREMENTS, NEMO_INCREMENTS
from oceanvar_mini.analysis.ingest import read_observations, screen_observations
from oceanvar_mini.analysis.minimise import CHECKPOINT
from oceanvar_mini.analysis.model import Model, open_state
from oceanvar_mini.analysis.summary import SUMMARY
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.errors import InputError
from oceanvar_mini.grid import Cells
from oceanvar_mini.io.models import Statistics
from oceanvar_mini.io.observations import list_files
from oceanvar_mini.io.staging import check_not_input, check_writable
from oceanvar_mini.observations.screening import named
from oceanvar_mini.observations.table import Observations
from oceanvar_mini.parallel.slabs import Field, Slabs

log = logging.getLogger(__name__)

OBSERVATIONS = "observations.nc"


def check_settings(settings: Settings) -> None:
    """Settings that are each valid but do not go together."""
    if not settings.background:
        raise InputError("background: observations need one; give --background")
    if not (settings.obs or settings.verify):
        raise InputError("obs: there is nothing to assimilate; give --obs")
    if settings.window is not None and settings.date is None:
        raise InputError("window: it needs the analysis time; give --date")
    _protect([*_gridded(settings), *settings.obs, *settings.verify], settings.output)
    check_writable(settings.output)


def _gridded(settings: Settings) -> list[Path]:
    others = settings.grid, settings.statistics, settings.truth
    return [*settings.background, *(Path(name) for name in others if name)]


def _protect(inputs: Sequence[Path], output: Path) -> None:
    for name in (INCREMENTS, NEMO_INCREMENTS, OBSERVATIONS):
        check_not_input(output / name, inputs)


def _observation_files(settings: Settings) -> list[list[Path]]:
    """Those of --obs and of any --verify, less the results and other inputs in their folders."""

    def listed(paths: Sequence[Path], taken: Sequence[Path]) -> list[Path]:
        files = list_files(paths)
        taken = [*taken, *filter(_is_result, files)]
        others = set(map(os.path.realpath, taken)) - set(map(os.path.realpath, paths))
        return [file for file in files if os.path.realpath(file) not in others] or files

    verify = listed(settings.verify, _gridded(settings))
    obs = listed(settings.obs, [*_gridded(settings), *verify])
    _protect([*obs, *verify], settings.output)
    if both := set(map(os.path.realpath, obs)) & set(map(os.path.realpath, verify)):
        log.warning("%s is given to --verify but is also assimilated", min(both))
    return [obs, verify] if verify else [obs]


def _is_result(path: Path) -> bool:
    """Whether a run wrote the file. A user's own file may be called observations.nc too."""
    if path.name == OBSERVATIONS:
        return path.with_name(INCREMENTS).exists() and path.with_name(SUMMARY).exists()
    return path.name in (INCREMENTS, NEMO_INCREMENTS, SUMMARY, CHECKPOINT)


def prepare(model: Model, settings: Settings) -> list[tuple[Observations, Cells]]:
    """The screened observations to assimilate, and those to verify against if there are any."""
    slabs, team = model.slabs, model.slabs.team
    with team.together():
        if settings.format == "nemo" and model.date is None:
            raise InputError("format: nemo needs the analysis time; give --date")
        fields = _fields_by_level(model, settings)
    memory.check_fits(memory.estimate(slabs, settings, memory.Size(fields=fields)), slabs, settings)
    with team.together():
        sources = _observation_files(settings) if team.root else []
    tables = [read_observations(files, settings, team) for files in team.broadcast(sources)]
    excluded = settings.exclude_platforms
    if team.root and excluded and not any(named(t.profiles, excluded).any() for t in tables):
        log.warning("--exclude-platforms names none of the platforms that were read")
    with team.clock("observations"):
        screened = [
            (table, screen_observations(table, slabs.grid, model.variables, settings))
            for table in tables
        ]
    columns = 0
    for table, cells in screened:
        columns += 4 * len(np.unique(cells.corners[table.values.profile[table.values.used], 0]))
    counts = sum(len(t.values) for t in tables), sum(t.values.used.sum() for t in tables), columns
    read, values, columns = team.broadcast(counts)
    announce(slabs, settings, memory.Size(read, values, columns, fields))
    return screened


def _fields_by_level(model: Model, settings: Settings) -> int:
    if settings.statistics is None:
        return 0
    with Statistics(settings.statistics, model.slabs.grid, None) as statistics:
        return sum(map(statistics.by_level, statistics.names))


def announce(slabs: Slabs, settings: Settings, size: memory.Size) -> None:
    """Say how the case is laid out, or refuse it if it cannot fit."""
    need, layout = memory.estimate(slabs, settings, size), memory.planned_layout(slabs, settings)
    memory.check_fits(need, slabs, settings)
    shape = " × ".join(map(str, slabs.grid.stored_shape))
    log.info("grid: %s, %s wet points", shape, f"{slabs.grid.wet_points.sum():,}")
    log.info("observations: %s values, %s to check further", f"{size.read:,}", f"{size.values:,}")
    log.info("layout: %s, %s transposes", layout, "with" if layout.bands > 1 else "without")
    log.info("memory: %s", need.describe(layout.ranks))


def read_truth(model: Model, settings: Settings) -> Field | None:
    if settings.truth is None:
        return None
    with model.slabs.team.together():
        source = open_state([settings.truth], settings)
        if not set(model.variables) <= set(source.variables):
            raise InputError(f"{settings.truth}: must hold {' and '.join(model.variables)}")
    with source:
        return model.read(source)
