"""A cycle's dates, and the folder and the settings of each."""

from datetime import datetime, time, timedelta
from math import inf
from pathlib import Path

from oceanvar_mini.config.settings import CYCLE_ONLY, Settings
from oceanvar_mini.errors import InputError

MOST_CYCLES = 100_000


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
    length = step_of(settings)
    if (count := (end - start) // length + 1) > MOST_CYCLES:
        raise InputError(f"step: it makes {count:,} cycles; the limit is {MOST_CYCLES:,}")
    return [start + number * length for number in range(count)]


def step_of(settings: Settings) -> timedelta:
    """--step in whole seconds."""
    assert settings.step is not None
    return timedelta(seconds=round(settings.step * 86400))


def with_finite_window(settings: Settings) -> Settings:
    """A cycle uses all observations by giving each to the nearest date, as it does by default."""
    return settings.model_copy(update={"window": None}) if settings.window == inf else settings


def folder_of(date: datetime, settings: Settings) -> Path:
    day = date.date().isoformat()
    return settings.output / (day if date.time() == time() else f"{day}T{date:%H%M%S}")


def settings_at(date: datetime, settings: Settings) -> Settings:
    """Those of one analysis, before its files are known."""
    half_step = step_of(settings) / timedelta(days=2)
    own = {
        "date": date,
        "window": half_step if settings.window is None else min(settings.window, half_step),
        "output": folder_of(date, settings),
        "write_analysis": settings.forecast is not None,
    }
    unset = {name: Settings.model_fields[name].default for name in CYCLE_ONLY}
    return settings.model_copy(update=unset | own)
