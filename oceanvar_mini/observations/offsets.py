"""The offset between an altimeter's sea level and the background's."""

from dataclasses import replace

import numpy as np

from oceanvar_mini.observations.grouping import groups, numbered
from oceanvar_mini.observations.outcome import Levelling, Offset
from oceanvar_mini.observations.table import INSTRUMENTS, Observations, Profiles

_GROSS = 0.3
"""Metres. An innovation this near to the median always counts toward the mean."""
_DEVIATIONS = 5.0
_PAUSE = 20 / 1440
"""Days. After a longer pause, a satellite is on another pass."""
_ONE_PLACE = 0.03
"""Degrees of latitude. It is half the step between an altimeter's values."""


def is_gauge(observations: Observations) -> np.ndarray:
    """Which profiles hold a sea level from a platform that stays in one place.

    The values of a file that names no platform count as those of one.
    """
    values, result = observations.values, np.zeros(len(observations.profiles), bool)
    rows = values.profile[values.of_quantity("sea_level")]
    rows = rows[np.isfinite(observations.profiles.longitude[rows])]
    profiles = observations.profiles.take(rows)
    source = np.where(profiles.platform == "", numbered(profiles.source), -1)
    group, first = groups(numbered(profiles.platform), source)
    east = (profiles.longitude - profiles.longitude[first][group] + 180) % 360 - 180
    north = profiles.latitude - profiles.latitude[first][group]
    away = np.hypot(east * np.cos(np.radians(profiles.latitude)), north) > _ONE_PLACE
    away |= profiles.instrument == INSTRUMENTS.index("satellite")
    moored = profiles.instrument == INSTRUMENTS.index("mooring")
    result[rows] = moored | (np.bincount(group, away) == 0)[group]
    return result


def find_offsets(
    profiles: Profiles, innovations: np.ndarray, gauge: np.ndarray, known: Levelling
) -> tuple[Levelling, np.ndarray]:
    """The offsets, and that of each value. Those that are `known` already are taken over."""
    shift, offsets = np.zeros(len(profiles)), []
    if known.by == "none":
        return known, shift
    gauge = gauge & (known.by == "moving platform")
    keys = [numbered(profiles.platform)]
    if known.by == "track":
        keys += [numbered(profiles.source), profiles.track]
    moving = np.flatnonzero(~gauge)
    for members in _sets(groups(*(key[moving] for key in keys)).number):
        rows = moving[members]
        offsets.append(_offset(profiles.take(rows[:1]), innovations[rows], known))
        shift[rows] = offsets[-1].metres
    of_gauges = known.of_gauges
    if of_gauges is None and gauge.any():
        of_gauges = _of_gauges(innovations[gauge], list(known.offsets) or offsets)
    shift[gauge] = of_gauges or 0.0
    offsets.sort(key=lambda o: (o.platform, o.source or "", o.track or 0))
    return replace(known, offsets=offsets, of_gauges=of_gauges), shift


def _sets(group: np.ndarray) -> list[np.ndarray]:
    """The rows of each group that has any."""
    sets = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
    return [rows for rows in sets if len(rows)]


def _offset(first: Profiles, innovations: np.ndarray, known: Levelling) -> Offset:
    platform, count = str(first.platform[0]), len(innovations)
    if known.by == "track":
        source, track = str(first.source[0]), int(first.track[0])
        return Offset(platform, source, track, count, robust_mean(innovations))
    for offset in known.offsets:
        if platform and offset.platform == platform:
            return offset
    return Offset(platform, None, None, count, robust_mean(innovations))


def _of_gauges(innovations: np.ndarray, of_altimeters: list[Offset]) -> float:
    """The altimeters' mean offset, unless the gauges are plainly on the background's datum."""
    if not of_altimeters:
        return 0.0
    counts = [offset.values for offset in of_altimeters]
    shared = float(np.average([offset.metres for offset in of_altimeters], weights=counts))
    own = float(np.median(innovations))
    return 0.0 if abs(own - shared) > max(_GROSS, abs(own)) else shared


def robust_spread(values: np.ndarray) -> float:
    """The standard deviation, if they are Gaussian but for gross errors."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def ordinary(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """A mask of the values that are no gross errors within their group."""
    result = np.empty(len(values), bool)
    for rows in _sets(group):
        limit = max(_DEVIATIONS * robust_spread(values[rows]), _GROSS)
        result[rows] = np.abs(values[rows] - np.median(values[rows])) <= limit
    return result


def robust_mean(values: np.ndarray) -> float:
    """The mean of all but the gross errors. It does not depend on the values' order."""
    values = np.sort(values)
    return float(values[ordinary(values, np.zeros(len(values), int))].mean())


def number_tracks(profiles: Profiles, rows: np.ndarray) -> None:
    """Number the passes among these profiles of one file, where it has not.

    A pass ends at a pause, or where the satellite turns from northward to southward or back.
    """
    rows = rows[profiles.track[rows] < 0]
    platform = numbered(profiles.platform[rows])
    order = np.lexsort((profiles.time[rows], platform))
    rows, platform = rows[order], platform[order]
    ends = (np.diff(platform) != 0) | (np.diff(profiles.time[rows]) > _PAUSE)
    steps = np.flatnonzero(~ends & (np.diff(profiles.time[rows]) > 0))
    northward = np.diff(profiles.latitude[rows])[steps] > 0
    same_stretch = np.diff(np.cumsum(ends)[steps]) == 0
    ends[steps[1:][same_stretch & (northward[1:] != northward[:-1])]] = True
    number = np.append(0, np.cumsum(ends))[: len(rows)]
    profiles.track[rows] = profiles.track.max(initial=0) + 1 + number
