"""A cycle's dates, and the observation files and settings of each."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from oceanvar_mini.config.settings import CYCLE_ONLY, Settings
from oceanvar_mini.errors import InputError
from oceanvar_mini.io.observations import read_file
from oceanvar_mini.io.sources import Source
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.run.preparation import observation_files
from oceanvar_mini.run.surface import period_of
from oceanvar_mini.run.warnings import collected_warnings

log = logging.getLogger(__name__)

MOST_CYCLES = 100_000


class _Span(NamedTuple):
    """The times in an observation file, in days since 1950."""

    path: Source
    first: float = np.inf
    last: float = -np.inf
    undated: int = 0
    failure: str | None = None


def dates_of(settings: Settings) -> list[datetime]:
    """From --start to --end, both included. It refuses settings that do not go together."""
    start, end, step = settings.start, settings.end, settings.step
    if start is None or end is None or step is None:
        raise InputError("cycle: give --start, --end and --step")
    if end < start:
        raise InputError(f"end: {end:%Y-%m-%d} lies before the start, {start:%Y-%m-%d}")
    if settings.window is not None and settings.window > step / 2 * (1 + 1e-9):
        raise InputError(
            f"window: {settings.window:g} days is more than half the step, so an observation "
            "would be used twice"
        )
    if settings.relax is not None and settings.forecast is not None:
        raise InputError("relax: it applies to persistence, so it does not go with --forecast")
    length = timedelta(seconds=round(step * 86400))
    if (count := (end - start) // length + 1) > MOST_CYCLES:
        raise InputError(f"step: it makes {count:,} cycles; the limit is {MOST_CYCLES:,}")
    return [start + number * length for number in range(count)]


def folder_of(date: datetime, settings: Settings) -> Path:
    day = date.date().isoformat()
    return settings.output / (day if date.time() == time() else f"{day}T{date:%H%M%S}")


def settings_at(date: datetime, settings: Settings) -> Settings:
    """Those of one analysis, before its files are known."""
    assert settings.step is not None
    half_step = round(settings.step * 86400) / 86400 / 2
    own = {
        "date": date,
        "window": half_step if settings.window is None else min(settings.window, half_step),
        "output": folder_of(date, settings),
        "write_analysis": settings.forecast is not None,
    }
    unset = {name: Settings.model_fields[name].default for name in CYCLE_ONLY}
    return settings.model_copy(update=unset | own)


@dataclass(frozen=True)
class Catalogue:
    """Every file is read once at the start, so that an analysis opens only those of its window."""

    obs: Sequence[_Span]
    verify: Sequence[_Span]

    @classmethod
    def of(cls, settings: Settings, team: Team) -> Self:
        with team.together():
            files = observation_files(settings) if team.root else None
        files = team.broadcast(files)
        return cls(_spans(files.obs, settings, team), _spans(files.verify, settings, team))

    def narrowed(self, settings: Settings) -> Settings:
        period = period_of(settings)
        assert period is not None
        start, end = period

        def within(spans: Sequence[_Span]) -> tuple[Source, ...]:
            # With one file at least, the summary has its section even for an empty window.
            found = [span for span in spans if span.first <= end and span.last > start]
            return tuple(span.path for span in found or spans[:1])

        return settings.model_copy(update={"obs": within(self.obs), "verify": within(self.verify)})


def _spans(files: Sequence[Source], settings: Settings, team: Team) -> list[_Span]:
    spans = team.map(lambda number: _span(files[number], settings), len(files))
    readable = [span for span in spans if span.failure is None]
    if spans and not readable:
        raise InputError(f"{spans[0].failure} (no observation file can be read)")
    for span in spans:
        if span.failure is not None:
            log.warning("skipped %s", span.failure)
    if undated := [span for span in spans if span.undated]:
        log.warning(
            "%s%s: %s values have no time, so no cycle uses them",
            undated[0].path,
            f" and {len(undated) - 1:,} more files" if len(undated) > 1 else "",
            f"{sum(span.undated for span in undated):,}",
        )
    return readable


def _span(path: Source, settings: Settings) -> _Span:
    # The analysis that uses the file will give its warnings.
    with collected_warnings("oceanvar_mini.io", withhold=True):
        try:
            table = read_file(path, settings.accept_flags or None)
        except InputError as error:
            if not settings.skip_unreadable:
                raise
            return _Span(path, failure=str(error))
    times = table.profiles.time[table.values.profile]
    dated, undated = times[np.isfinite(times)], np.isnan(times) & table.values.used
    return _Span(path, dated.min(initial=np.inf), dated.max(initial=-np.inf), int(undated.sum()))
