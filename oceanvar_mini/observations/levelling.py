"""Make observed sea levels measure what the background's does: its tides, pressure and datum."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oceanvar_mini.errors import InputError
from oceanvar_mini.observations.grouping import numbered
from oceanvar_mini.observations.holdings import find_holdings, is_unlike
from oceanvar_mini.observations.offsets import find_offsets, is_gauge
from oceanvar_mini.observations.outcome import Levelling, OffsetsBy, Outcome
from oceanvar_mini.observations.placement import Placement
from oceanvar_mini.observations.table import REMOVED, Profiles, Status
from oceanvar_mini.state.kinds import ANOMALY
from oceanvar_mini.state.variables import T_AND_S

_COLUMNS = {"tides": "ocean_tide", "pressure": "dac"}


class Rule(NamedTuple):
    """What the user states. None leaves it to be found."""

    by: OffsetsBy | None = None
    holds: Sequence[str] | None = None
    known: Levelling | None = None
    """What was found for the assimilated values, if these are withheld."""


class _SeaLevels(NamedTuple):
    profile: np.ndarray
    """Rows of the root's table."""
    kind: np.ndarray
    reported: np.ndarray
    background: np.ndarray
    innovation: np.ndarray


def level(table: Outcome, placement: Placement, rule: Rule, checked: bool) -> Levelling:
    """Shift the usable sea levels, and reject those that no shift can mend. Every rank calls it."""
    team, rows = placement.space.team, np.flatnonzero(table.used & table.of_quantity("sea_level"))
    own = table.take(rows)
    profile, innovation = placement.share.profile_rows[own.profile], own.value - own.background
    parts = team.gather(_SeaLevels(profile, own.kind, own.reported, own.background, innovation))
    found, shifts = Levelling(), []
    with team.together():
        if team.root and any(len(part.profile) for part in parts):
            every = _SeaLevels(*map(np.concatenate, zip(*parts, strict=True)))
            shift = np.empty(len(every.profile))
            profiles = placement.observations.profiles.take(every.profile)
            # This order is that along the tracks, and the same on any number of ranks.
            order = np.lexsort((every.innovation, every.profile, profiles.time))
            order = order[np.argsort(numbered(profiles.platform[order]), kind="stable")]
            every = _SeaLevels(*(column[order] for column in every))
            gauge = is_gauge(placement.observations)[every.profile]
            alone = set(placement.space.variables).isdisjoint(T_AND_S)
            found, shift[order] = _shifts(profiles.take(order), every, gauge, rule, alone, checked)
            shifts = np.split(shift, np.cumsum([len(part.profile) for part in parts])[:-1])
        elif team.root:
            shifts = [np.empty(0)] * team.size
    shift = team.scatter(shifts)
    table.value[rows] += np.nan_to_num(shift)
    table.status[rows[np.isnan(shift)]] = Status.NO_CORRECTION
    return team.broadcast(found)


def _shifts(
    profiles: Profiles, every: _SeaLevels, gauge: np.ndarray, rule: Rule, alone: bool, checked: bool
) -> tuple[Levelling, np.ndarray]:
    """What to add to each value, or NaN. `alone` says that sea level is mapped without T and S."""
    platform = numbered(profiles.platform)
    removed = {name: getattr(profiles, name) for name in REMOVED}
    found = rule.known
    if found is None or found.by is None:
        is_anomaly = every.kind[0] == ANOMALY or not every.background.any()
        by = rule.by or ("none" if alone and is_anomaly else "moving platform")
        found = Levelling(by, *_holdings(every, removed, platform, gauge, rule))

    if found.by == "moving platform":  # One withheld value of an altimeter is no gauge.
        gauge = gauge & ~np.isin(
            profiles.platform, [o.platform for o in found.offsets if o.platform]
        )

    shift = np.zeros(len(platform))
    for name in found.holds:
        # A gauge measures the whole sea level, unless its file says what was removed.
        shift += np.where(gauge, np.nan_to_num(removed[name]), removed[name])
    if checked and (rule.holds is None or rule.holds):
        for number in np.unique(platform[~gauge]):
            rows = (platform == number) & ~gauge & np.isfinite(shift)
            left = every.innovation[rows] + shift[rows]
            if is_unlike(left, every.background[rows], every.reported[rows]):
                shift[rows] = np.nan

    rows = np.isfinite(shift)
    innovation = (every.innovation + shift)[rows]
    found, offset = find_offsets(profiles.take(rows), innovation, gauge[rows], found)
    shift[rows] -= offset
    return found, shift


def _holdings(
    every: _SeaLevels,
    removed: dict[str, np.ndarray],
    platform: np.ndarray,
    gauge: np.ndarray,
    rule: Rule,
) -> tuple[Sequence[str], str | None]:
    """What the background holds, and how that is known."""
    given = [name for name, height in removed.items() if np.isfinite(height).any()]
    if rule.holds is None:
        if not given or not np.ptp(every.background):
            return (), None
        return find_holdings(every.innovation, removed, platform), "innovations"
    for name in rule.holds:
        if name not in given and not gauge.all():
            raise InputError(
                f"sea_level_holds: {name} cannot be added back, since no usable sea level comes "
                f"with {_COLUMNS[name]}; give files that hold it, or a background without {name}"
            )
    return rule.holds, "stated"
