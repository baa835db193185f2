"""Read observations on all ranks, and screen them on the root."""

import logging
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from oceanvar_mini.config.settings import Settings
from oceanvar_mini.errors import InputError
from oceanvar_mini.grid import Grid, locate
from oceanvar_mini.io.observations import read_file
from oceanvar_mini.io.sources import Source
from oceanvar_mini.io.times import days_of
from oceanvar_mini.observations.duplicates import reject_duplicates
from oceanvar_mini.observations.placement import Screened
from oceanvar_mini.observations.screening import reject_dry, screen
from oceanvar_mini.observations.table import Observations
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.run.warnings import collected_warnings

log = logging.getLogger(__name__)

_INSTANT = 1e-8
"""Days. Times this close are the same, whatever their rounding."""


class _Reading(NamedTuple):
    observations: Observations | None
    failure: str | None
    warnings: list[str]


def read_observations(files: Sequence[Source], settings: Settings, team: Team) -> Observations:
    """All of them on the root, in the order of their files; none elsewhere."""
    with team.clock("read"):
        with team.together():
            mine = [_read(path, settings) for path in files[team.rank :: team.size]]
        by_rank, readings = team.gather(mine), []
        if team.root:
            readings = [by_rank[i % team.size][i // team.size] for i in range(len(files))]
        tables = [reading.observations for reading in readings if reading.observations is not None]
        with team.together():
            if readings and not tables:
                raise InputError(f"{readings[0].failure} (no observation file can be read)")
        _pass_on_warnings(files, readings)
        return Observations.concatenate(tables)


def _read(path: Source, settings: Settings) -> _Reading:
    with collected_warnings("oceanvar_mini.io", withhold=True) as warnings:
        try:
            return _Reading(read_file(path, settings.accept_flags or None), None, warnings)
        except InputError as error:
            if not settings.skip_unreadable:
                raise
            return _Reading(None, str(error), [])


def _pass_on_warnings(files: Sequence[Source], readings: Sequence[_Reading]) -> None:
    """Warnings that differ only in their file and their numbers make one line.

    In any large download the flags reject a few files whole. That is news, and no fault of the run.
    """
    tables = [(r.observations, r.warnings) for r in readings if r.observations is not None]
    rejected = [notes for table, notes in tables if not table.values.used.any()]
    news = set().union(*rejected) if len(rejected) < len(tables) / 5 else set()
    alike: dict[str, dict[str, str]] = defaultdict(dict)
    for path, reading in zip(files, readings, strict=False):
        if reading.failure is not None:
            log.warning("skipped %s", reading.failure)
        for warning in reading.warnings:
            gist = re.sub(r"\b\d[\d,.]*", "", warning.replace(str(path), ""))
            if str(path) in alike[gist]:
                gist = warning
            alike[gist][str(path)] = warning
    for by_file in alike.values():
        first, *others = by_file.values()
        more = f" (likewise in {len(others):,} more files)" if others else ""
        level = logging.INFO if first in news and "rejected" in first else logging.WARNING
        log.log(level, "%s%s", first, more)


def screen_observations(
    observations: Observations, grid: Grid, variables: Sequence[str], settings: Settings
) -> Screened:
    """Reject what needs no background to be rejected, and find each profile's cell."""
    period = None
    if settings.date is not None and settings.window is not None:
        day = days_of(settings.date)
        period = day - max(settings.window - _INSTANT, _INSTANT), day + settings.window + _INSTANT
    screen(observations, variables, settings.exclude_platforms, period)
    cells = locate(grid, observations.profiles.longitude, observations.profiles.latitude)
    reject_dry(observations, grid, cells)
    reject_duplicates(observations)
    return Screened(observations, cells)
