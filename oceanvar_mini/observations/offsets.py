"""The offset between an altimeter's sea level and the background's."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from oceanvar_mini.observations.grouping import groups, numbered
from oceanvar_mini.observations.outcome import Offset, Outcome
from oceanvar_mini.observations.placement import Placement
from oceanvar_mini.observations.table import Profiles

_GROSS = 0.3
"""Metres. An innovation this near to the median always counts toward the mean."""
_DEVIATIONS = 5.0
_PAUSE = 20 / 1440
"""Days. After a longer pause, a satellite is on another pass."""


class OffsetRule(NamedTuple):
    by: Literal["platform", "track", "none"] = "platform"
    known: Sequence[Offset] = ()
    """Those of the assimilated values. Withheld values of the same platform take them over."""


class _Innovations(NamedTuple):
    profile: np.ndarray
    """Rows of the root's table."""
    size: np.ndarray


def remove_offsets(table: Outcome, placement: Placement, rule: OffsetRule) -> list[Offset]:
    """Subtract the offsets from the usable sea levels, and return them. Every rank calls it."""
    if rule.by == "none":
        return []
    team, rows = placement.space.team, np.flatnonzero(table.used & table.of_quantity("sea_level"))
    profile = placement.share.profile_rows[table.profile[rows]]
    parts = team.gather(_Innovations(profile, table.value[rows] - table.background[rows]))
    offsets: list[Offset] = []
    shifts = []
    if team.root:
        every = _Innovations(*map(np.concatenate, zip(*parts, strict=True)))
        profiles = placement.observations.profiles.take(every.profile)
        shift = np.zeros(len(profiles))
        for members in _sets(profiles, rule):
            offsets.append(_offset(profiles.take(members[:1]), every.size[members], rule))
            shift[members] = offsets[-1].metres
        shifts = np.split(shift, np.cumsum([len(part.size) for part in parts])[:-1])
    table.value[rows] -= team.scatter(shifts)
    return team.broadcast(sorted(offsets, key=lambda o: (o.platform, o.source or "", o.track or 0)))


def _sets(profiles: Profiles, rule: OffsetRule) -> list[np.ndarray]:
    """The rows that share each offset."""
    if not len(profiles):
        return []
    keys = [numbered(profiles.platform)]
    if rule.by == "track":
        keys += [numbered(profiles.source), profiles.track]
    group = groups(*keys).number
    return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])


def _offset(first: Profiles, innovations: np.ndarray, rule: OffsetRule) -> Offset:
    platform, count = str(first.platform[0]), len(innovations)
    if rule.by == "track":
        source, track = str(first.source[0]), int(first.track[0])
        return Offset(platform, source, track, count, robust_mean(innovations))
    for known in rule.known:
        if platform and known.platform == platform:
            return known
    return Offset(platform, None, None, count, robust_mean(innovations))


def robust_mean(values: np.ndarray) -> float:
    """The mean of all but the gross errors. It does not depend on the values' order."""
    values = np.sort(values)
    distance = np.abs(values - np.median(values))
    deviation = 1.4826 * np.median(distance)  # the standard deviation, if they are Gaussian
    return float(values[distance <= max(_DEVIATIONS * deviation, _GROSS)].mean())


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
