"""The model's side of an analysis: its grid, its background and their errors."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from pathlib import Path

import numpy as np

from oceanvar_mini.config import defaults
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.covariance.background import Covariance
from oceanvar_mini.covariance.horizontal import Horizontal
from oceanvar_mini.covariance.vertical import Vertical, gaussian_correlation
from oceanvar_mini.filters.design import Design
from oceanvar_mini.grid import Grid
from oceanvar_mini.io.models import StateReader, Statistics, load_grid
from oceanvar_mini.io.models.correlation import read_correlation
from oceanvar_mini.parallel.layout import Layout, choose_layout
from oceanvar_mini.parallel.slabs import Field, Slabs
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.state.kinds import (
    Kind,
    kind_labelled,
)
from oceanvar_mini.state.variables import T_AND_S


@dataclass(frozen=True, eq=False)
class Model:
    slabs: Slabs
    source: StateReader
    date: datetime | None
    """The analysis time: the setting, or else the background's."""

    @property
    def variables(self) -> tuple[str, ...]:
        return self.source.variables

    @property
    def kinds(self) -> dict[str, Kind]:
        return self.source.kinds

    def read(self, source: StateReader) -> Field:
        """A state, such as the background. Each slab is read by one rank."""
        names, grid = self.variables, self.slabs.grid
        with self.slabs.team.clock("read"):
            return self.slabs.field(lambda v, level: source.read_water(names[v], level, grid))


@contextmanager
def open_model(settings: Settings, team: Team) -> Iterator[Model]:
    """Open the background and share out the grid. No 3-D field is held yet."""
    with ExitStack() as stack:
        with team.clock("read"):
            with team.together():
                source = stack.enter_context(open_state(settings.background, settings))
                grid = None if settings.grid is None else load_grid(settings.grid)
            grid = grid or source.own_grid(team.map)
            with team.together():
                source.check(grid)
        slabs = stack.enter_context(share_out(grid, len(source.variables), settings, team))
        yield Model(slabs, source, settings.date or source.date)


def open_state(paths: Sequence[Path], settings: Settings) -> StateReader:
    labels = settings.temperature, settings.salinity
    temperature, salinity = (kind_labelled(label) if label else None for label in labels)
    return StateReader(paths, settings.variables or None, temperature, salinity, settings.date)


def share_out(grid: Grid, variables: int, settings: Settings, team: Team) -> closing[Slabs]:
    nz, ny, nx = grid.shape
    with team.together():
        wanted = settings.layout
        if settings.dry_run and wanted and Layout.parse(wanted).ranks != team.size:
            wanted = None  # it plans for another job
        layout = choose_layout(team.size, nz * variables, (ny, nx), wanted)
    return closing(Slabs(team, layout, grid, variables, settings.threads))


def build_covariance(
    slabs: Slabs, variables: Sequence[str], date: datetime | None, settings: Settings
) -> Covariance:
    """Each statistic comes from its own setting, else the statistics file, else the defaults."""
    grid, team = slabs.grid, slabs.team
    with ExitStack() as stack:
        with team.together():
            statistics = None
            if settings.statistics is not None:
                season = None if date is None else date.month % 12 // 3
                statistics = stack.enter_context(Statistics(settings.statistics, grid, season))
            height = defaults.scaled_depth(grid.depth, settings.vertical_scale)
            correlation = gaussian_correlation(height, len(variables))
            if statistics is not None and settings.vertical_scale is None:
                correlation = read_correlation(statistics, variables, correlation)

        @cache
        def for_all_levels(name: str) -> np.ndarray | None:
            return None if statistics is None else statistics.plane(name, 0)

        def stated(name: str, level: int, otherwise: np.ndarray | float) -> np.ndarray | float:
            with team.clock("read"):
                if statistics is not None and statistics.by_level(name):
                    plane = statistics.plane(name, level)
                else:
                    plane = for_all_levels(name)
            return otherwise if plane is None else plane

        def lengths(variable: int, level: int) -> tuple[np.ndarray | float, np.ndarray | float]:
            if settings.length_scale is not None:
                return settings.length_scale, settings.length_scale
            name = f"{variables[variable]}_length_"
            x, y = (stated(name + axis, level, defaults.LENGTH_SCALE) for axis in "xy")
            return x, y

        def error(variable: int, level: int) -> np.ndarray | float:
            which = T_AND_S.index(variables[variable])
            factor = settings.background_error_factor[which]
            if settings.background_error is not None:
                return factor * settings.background_error[which]
            usual = float(defaults.background_error(which, grid.depth[level]))
            return factor * stated(f"{variables[variable]}_error", level, usual)

        design = Design(settings.filter, settings.passes, settings.ends, settings.width)
        errors, horizontal = slabs.field(error), Horizontal(slabs, design, lengths)
    return Covariance(errors, Vertical(correlation, grid.patterns), horizontal)
