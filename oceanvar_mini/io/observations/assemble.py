"""What each reader extracts, and how that becomes `Observations`."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from oceanvar_mini.io.observations.judge import PASS, Judge, either
from oceanvar_mini.io.observations.units import are_known, standard_errors, standard_values
from oceanvar_mini.observations.table import Observations, Profiles, Status, Values
from oceanvar_mini.state.kinds import Kind

log = logging.getLogger(__name__)

HUGE = 1e30
"""Larger numbers are fill values that the file forgot to declare."""
_TOO_LARGE = 4.0
"""For the median of a file's sea levels in metres, or of its currents in metres a second."""


@dataclass
class Casts:
    """One entry for each profile, or one for all."""

    longitude: np.ndarray
    latitude: np.ndarray
    time: np.ndarray
    failure: np.ndarray | int = PASS
    """What the `Judge` made of the flags on position and time."""
    platform: np.ndarray | str = ""
    instrument: np.ndarray | int = 0
    mdt: np.ndarray | float = np.nan
    """In metres."""
    track: np.ndarray | float = np.nan
    removed: dict[str, np.ndarray] = field(default_factory=dict)
    """The heights that were removed from a sea level, by their columns in `Profiles`."""


@dataclass
class Series:
    """One measured variable. The arrays broadcast to the shape of `value`."""

    kind: Kind
    profile: np.ndarray
    depth: np.ndarray
    value: np.ndarray
    """NaN where there is none."""
    failure: np.ndarray | int = PASS
    error: np.ndarray | float = np.nan
    units: str = ""
    error_units: str = ""
    """Empty if they are those of the values."""


class Readings(NamedTuple):
    """What a file says of one variable at each sample."""

    value: np.ndarray
    failure: np.ndarray
    error: np.ndarray
    units: str = ""
    error_units: str = ""


class Depths(NamedTuple):
    depth: np.ndarray
    failure: np.ndarray


def assemble(
    source: str,
    casts: Casts,
    series: Iterable[Series],
    keep: np.ndarray | None = None,
    judge: Judge | None = None,
) -> Observations:
    """The table of the casts in the mask `keep`. A value that has no place is rejected."""
    count = len(casts.longitude)
    keep = np.ones(count, bool) if keep is None else keep
    placed = is_placed(casts.longitude, casts.latitude)
    profiles = Profiles(
        np.where(placed, casts.longitude, np.nan),
        np.where(placed, casts.latitude, np.nan),
        casts.time,
        np.broadcast_to(np.asarray(casts.platform, object), count).copy(),
        np.full(count, casts.instrument, np.int8),
        np.array([source], object).repeat(count),
        mdt=np.full(count, np.where(np.abs(casts.mdt) < HUGE, casts.mdt, np.nan)),
        track=np.full(count, track_numbers(casts.track)),
        **casts.removed,
    )
    judge = judge or Judge(())
    cast_failure = either(casts.failure, np.where(placed, PASS, judge.lacking("position")))
    row = np.cumsum(keep) - 1
    parts, failures = [Observations.empty().values], [np.empty(0, np.int32)]
    for one in series:
        present = (np.abs(one.value) < HUGE) & keep[one.profile]
        profile, depth, failure, error = (
            np.broadcast_to(column, present.shape)[present]
            for column in (one.profile, one.depth, one.failure, one.error)
        )
        if present.any():
            warn_of_units(source, one.kind, one.units)
        value = standard_values(one.kind, one.units, one.value[present])
        error = standard_errors(one.kind, error, one.error_units, one.units)
        known = np.abs(depth) < HUGE
        no_depth = np.where(known, PASS, judge.lacking("depth"))
        failures.append(either(cast_failure[profile], no_depth, failure))
        status = np.where(failures[-1] == PASS, Status.USED, Status.PROVIDER_FLAG)
        if present.any() and _is_too_large(source, one, present):
            status[status == Status.USED] = Status.OUT_OF_RANGE
        parts.append(
            Values(
                row[profile],
                np.full(len(value), one.kind, np.int8),
                np.where(known, depth, np.nan),
                value,
                np.where((error > 0) & (error < HUGE), error, np.nan),
                status.astype(np.int8),
            )
        )
    judge.report(source, np.concatenate(failures))
    return Observations(profiles.take(keep), Values.concatenate(parts))


def is_placed(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """False where either is missing, or is a fill value that the file does not declare."""
    return (np.abs(latitude) <= 90) & (np.abs(longitude) <= 720)


def track_numbers(stated: np.ndarray | float) -> np.ndarray:
    """Whole numbers, with -1 where none is stated."""
    known = np.greater_equal(stated, 0) & np.less(stated, 2**31)
    return np.where(known, stated, -1).astype(np.int32)


def warn_of_units(source: str, kind: Kind, units: str) -> None:
    if not are_known(kind, units):
        message = "%s: the units %r of %s are not understood, and are taken for %r"
        log.warning(message, source, units, kind.quantity, kind.units)


def _is_too_large(source: str, series: Series, present: np.ndarray) -> bool:
    """A data frame loses the units, and many providers give centimetres. The least would pass."""
    kind = series.kind
    if series.units or kind.units not in ("m", "m s-1"):
        return False
    if (typical := np.median(np.abs(series.value[present]))) > _TOO_LARGE:
        message = "%s: %s has no units, and is left out, being too large for %s at %.3g: give units"
        log.warning(message, source, kind.quantity, kind.units, typical)
    return bool(typical > _TOO_LARGE)


def warn_of_mean_current(source: str, name: str) -> None:
    log.warning("%s: %s is not read, since it is a current's mean over depth", source, name)


def warn_of_second_sensor(source: str, name: str, count: int) -> None:
    if count:
        message = "%s: %s only fills the gaps of another sensor: %d of its values are not used"
        log.warning(message, source, name, count)
