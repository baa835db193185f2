"""What each reader extracts, and how that becomes `Observations`."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from oceanvar_mini.io.observations.units import standard_units
from oceanvar_mini.observations.table import Observations, Profiles, Status, Values
from oceanvar_mini.state.kinds import Kind

_HUGE = 1e30
"""Larger numbers are fill values that the file forgot to declare."""


@dataclass
class Casts:
    """One entry for each profile, or one for all."""

    longitude: np.ndarray
    latitude: np.ndarray
    time: np.ndarray
    good: np.ndarray | bool = True
    """Whether the flags on position and time pass."""
    platform: np.ndarray | str = ""
    instrument: np.ndarray | int = 0


@dataclass
class Series:
    """One measured variable. The arrays broadcast to the shape of `value`."""

    kind: Kind
    profile: np.ndarray
    depth: np.ndarray
    value: np.ndarray
    """NaN where there is none."""
    good: np.ndarray | bool = True
    error: np.ndarray | float = np.nan
    units: str = ""


class Depths(NamedTuple):
    depth: np.ndarray
    good: np.ndarray
    """Whether the flags on each depth pass."""


def assemble(
    source: str, casts: Casts, series: Iterable[Series], keep: np.ndarray | None = None
) -> Observations:
    """The table of the casts in the mask `keep`. A value that has no place is rejected."""
    count = len(casts.longitude)
    keep = np.ones(count, bool) if keep is None else keep
    placed = (np.abs(casts.latitude) <= 90) & (np.abs(casts.longitude) <= 720)
    profiles = Profiles(
        np.where(placed, casts.longitude, np.nan),
        np.where(placed, casts.latitude, np.nan),
        casts.time,
        np.full(count, casts.platform, object),
        np.full(count, casts.instrument, np.int8),
        np.array([source], object).repeat(count),
    )
    good_cast, row = placed & casts.good, np.cumsum(keep) - 1
    parts = [Observations.empty().values]
    for one in series:
        present = (np.abs(one.value) < _HUGE) & keep[one.profile]
        profile, depth, good, error = (
            np.broadcast_to(column, present.shape)[present]
            for column in (one.profile, one.depth, one.good, one.error)
        )
        value, error = standard_units(one.kind, one.units, one.value[present], error)
        known = np.abs(depth) < _HUGE
        status = np.where(good & good_cast[profile] & known, Status.USED, Status.PROVIDER_FLAG)
        parts.append(
            Values(
                row[profile],
                np.full(len(value), one.kind, np.int8),
                np.where(known, depth, np.nan),
                value,
                np.where((error > 0) & (error < _HUGE), error, np.nan),
                status.astype(np.int8),
            )
        )
    return Observations(profiles.take(keep), Values.concatenate(parts))


class Groups(NamedTuple):
    first: np.ndarray
    """Each group's first row."""
    member: np.ndarray
    """Each row's group."""


def group(*columns: np.ndarray) -> Groups:
    """Rows that agree in every column, NaN equalling NaN. Groups are numbered as they appear."""
    key = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        distinct, codes = np.unique(
            column.astype(str) if column.dtype == object else column, return_inverse=True
        )
        _, first, key = np.unique(
            key * len(distinct) + codes, return_index=True, return_inverse=True
        )
    order = np.argsort(first)
    return Groups(first[order], np.argsort(order)[key])
