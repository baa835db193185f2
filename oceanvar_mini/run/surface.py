"""From the settings to what the screening and averaging of observations need to know."""

from collections.abc import Sequence

import numpy as np

from oceanvar_mini.config import defaults
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.grid import Locator
from oceanvar_mini.io.models.mdt import read_mdt
from oceanvar_mini.io.sources import Source, as_source
from oceanvar_mini.io.times import days_of
from oceanvar_mini.observations.satellites import Altimetry, Reducer
from oceanvar_mini.observations.screening import Period, Wanted
from oceanvar_mini.run.domain import Domain
from oceanvar_mini.state.kinds import ANOMALY, Kind

_INSTANT = 1e-8
"""Days. Times this close are the same, whatever their rounding."""


def period_of(settings: Settings) -> Period | None:
    """The window around --date. None stands for all times."""
    window = defaults.WINDOW if settings.window is None else settings.window
    if settings.date is None or window == np.inf:
        return None
    day = days_of(settings.date)
    start, end = day - max(window - _INSTANT, _INSTANT), day + window + _INSTANT
    return Period(start, end, holds_undated=settings.window is None)


def mdt_file(settings: Settings) -> Source | None:
    return None if settings.mdt is None or settings.mdt_is_none else as_source(settings.mdt)


def compared_kinds(domain: Domain, settings: Settings) -> dict[str, Kind]:
    """What the background measures. `--mdt none` says that its sea level is an anomaly."""
    if "sea_level" in domain.kinds and settings.mdt_is_none:
        return domain.kinds | {"sea_level": ANOMALY}
    return domain.kinds


def wanted_by(settings: Settings, variables: Sequence[str]) -> Wanted:
    checks = settings.qc, settings.background_check
    return Wanted(variables, settings.exclude_platforms, period_of(settings), *checks)


def reducer_of(domain: Domain, settings: Settings) -> Reducer:
    """A plan for a huge grid reads no MDT, whose file may be as large as that grid."""
    grid, kind = domain.space.grid, compared_kinds(domain, settings).get("sea_level")
    path = None if kind is None else mdt_file(settings)
    series = None if settings.fgat is False else domain.series
    records = np.empty(0) if series is None else np.sort(series.days)
    altimetry = Altimetry(
        kind,
        None if path is None or domain.plan is not None else read_mdt(path, grid).at,
        needs_mdt=settings.mdt is None,
        by_track=settings.sea_level_offset == "track",
        records=records if len(records) > 1 else records[:0],
    )
    return Reducer(grid, Locator(grid), wanted_by(settings, domain.space.variables), altimetry)
