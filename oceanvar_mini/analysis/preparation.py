"""All that can be checked before the work starts, so that a bad case fails early."""

import logging
import os
from pathlib import Path

from oceanvar_mini.analysis import memory
from oceanvar_mini.analysis.increments import INCREMENTS, NEMO_INCREMENTS
from oceanvar_mini.analysis.ingest import read_observations, screen_observations
from oceanvar_mini.analysis.model import Model, open_state
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.errors import InputError
from oceanvar_mini.grid import Cells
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
    inputs = (*settings.background, *settings.obs, *settings.verify, settings.grid)
    read = {os.path.realpath(p) for p in (*inputs, settings.statistics, settings.truth) if p}
    for name in (INCREMENTS, NEMO_INCREMENTS, OBSERVATIONS):
        if os.path.realpath(settings.output / name) in read:
            raise InputError(f"{settings.output / name}: is an input, so choose another --output")
    check_writable(settings.output)


def check_writable(folder: Path) -> None:
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"{folder}: cannot write there: {nearest} is not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{folder}: cannot write there: {nearest} is read-only")


def prepare(model: Model, settings: Settings) -> list[tuple[Observations, Cells]]:
    """The screened observations to assimilate, and those to verify against if there are any."""
    slabs, team = model.slabs, model.slabs.team
    with team.together():
        if settings.format == "nemo" and model.date is None:
            raise InputError("format: nemo needs the analysis time; give --date")
    memory.check_fits(memory.estimate(slabs, settings), slabs, settings)
    sources = [settings.obs, settings.verify] if settings.verify else [settings.obs]
    tables = [read_observations(paths, settings, team) for paths in sources]
    with team.clock("observations"):
        screened = [
            (table, screen_observations(table, slabs.grid, model.variables, settings))
            for table in tables
        ]
    profiles, values = team.broadcast(
        (sum(len(t.profiles) for t in tables), sum(len(t.values) for t in tables))
    )
    announce(slabs, settings, profiles, values)
    return screened


def announce(slabs: Slabs, settings: Settings, profiles: int, values: int) -> None:
    """Say how the case is laid out, or refuse it if it cannot fit."""
    need = memory.check_fits(memory.estimate(slabs, settings, profiles, values), slabs, settings)
    grid, (groups, bands) = slabs.grid, slabs.layout
    shape = " × ".join(map(str, grid.stored_shape))
    log.info("grid: %s, %s wet points", shape, f"{grid.wet_points.sum():,}")
    log.info("observations: %s profiles, %s values", f"{profiles:,}", f"{values:,}")
    log.info("layout: %dx%d, %s transposes", groups, bands, "with" if bands > 1 else "without")
    log.info("memory: %s", need)


def read_truth(model: Model, settings: Settings) -> Field | None:
    if settings.truth is None:
        return None
    with model.slabs.team.together():
        source = open_state([settings.truth], settings)
        if not set(model.variables) <= set(source.variables):
            raise InputError(f"{settings.truth}: must hold {' and '.join(model.variables)}")
    with source:
        return model.read(source)
