"""Read observations on all ranks, and screen them on the root."""

import logging
from collections.abc import Sequence

import numpy as np

from oceanvar_mini.config.settings import Settings
from oceanvar_mini.errors import InputError
from oceanvar_mini.grid import Grid, locate
from oceanvar_mini.io.observations import read_file
from oceanvar_mini.io.sources import Source
from oceanvar_mini.io.times import days_of
from oceanvar_mini.observations.placement import Screened
from oceanvar_mini.observations.screening import reject_dry, reject_duplicates, screen
from oceanvar_mini.observations.table import Observations
from oceanvar_mini.parallel.team import Team

log = logging.getLogger(__name__)


def read_observations(files: Sequence[Source], settings: Settings, team: Team) -> Observations:
    """All of them on the root, in the order of their files; none elsewhere."""
    with team.clock("read"):
        parts: list[Observations | str] = []
        with team.together():
            for path in files[team.rank :: team.size]:
                try:
                    parts.append(read_file(path, settings.accept_flags or None))
                except InputError as error:
                    if not settings.skip_unreadable:
                        raise
                    parts.append(str(error))
        by_rank = team.gather(parts)
        parts = []
        if team.root:
            parts = [by_rank[i % team.size][i // team.size] for i in range(len(files))]
        with team.together():
            readable = [part for part in parts if isinstance(part, Observations)]
            if parts and not readable:
                raise InputError(f"{parts[0]} (no observation file can be read)")
        for part in parts:
            if isinstance(part, str):
                log.warning("skipped %s", part)
        return Observations.concatenate(readable)


def screen_observations(
    observations: Observations, grid: Grid, variables: Sequence[str], settings: Settings
) -> Screened:
    """Reject what needs no background to be rejected, and find each profile's cell."""
    period = None
    if settings.date is not None and settings.window is not None:
        day, reach = days_of(settings.date), settings.window + 1e-8
        period = day - reach, day + reach
    screen(observations, variables, settings.exclude_platforms, period)
    cells = locate(grid, observations.profiles.longitude, observations.profiles.latitude)
    reject_dry(observations, grid, cells)
    with np.errstate(invalid="ignore"):
        reject_duplicates(observations)
    return Screened(observations, cells)
