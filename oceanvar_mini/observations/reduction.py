"""Thinning and averaging. Values too close together share their errors."""

import numpy as np

from oceanvar_mini.observations.grouping import groups
from oceanvar_mini.observations.outcome import Outcome
from oceanvar_mini.observations.table import Status, Values


def thin(
    values: Values, layer: np.ndarray, cell: np.ndarray, platform: np.ndarray, lateness: np.ndarray
) -> None:
    """In each cell and layer keep, of a platform's profiles, the one with the least `lateness`.

    `cell`, `platform` and `lateness` have an entry for each profile. Platform 0 is unknown, and its
    profiles are all kept.
    """
    rows = np.flatnonzero(values.used & ~values.at_surface & (platform[values.profile] > 0))
    rows = rows[np.argsort(lateness[values.profile[rows]], kind="stable")]
    profile = values.profile[rows]
    site = groups(cell, platform).number
    group, first = groups(site[profile], layer[rows], values.quantity[rows])
    values.status[rows[profile != profile[first][group]]] = Status.THINNED


def reject_outliers(values: Outcome, layer: np.ndarray, limit: float) -> None:
    """Of a profile's several values in one layer, reject those that are far from their median.

    The background has a vote too, which settles a quarrel between two.
    """
    rows = np.flatnonzero(values.used & ~values.at_surface)
    group = groups(values.profile[rows], layer[rows], values.quantity[rows]).number
    count, innovation = np.bincount(group), values.value[rows] - values.background[rows]
    ordered, start = innovation[np.lexsort((innovation, group))], np.cumsum(count) - count
    median = np.clip(0, ordered[start + (count - 1) // 2], ordered[start + count // 2])
    usual = np.hypot(values.error[rows], values.background_error[rows])
    values.status[rows[np.abs(innovation - median[group]) > limit * usual]] = (
        Status.BACKGROUND_CHECK
    )


def average(values: Outcome, layer: np.ndarray) -> Outcome:
    """Give the mean of a profile's several values in one layer, and mark those as averaged.

    A mean keeps its members' mean error, since most of that is common to them.
    """
    rows = np.flatnonzero(values.used & ~values.at_surface)
    group, first = groups(values.profile[rows], layer[rows], values.quantity[rows])
    count = np.bincount(group)
    several = count > 1
    means = values.take(rows[first[several]])
    for name in ("depth", "value", "error", "correlation"):
        totals = np.bincount(group, getattr(values, name)[rows])
        setattr(means, name, totals[several] / count[several])
    values.status[rows[several[group]]] = Status.AVERAGED
    means.reported[:], means.count[:] = np.nan, count[several]
    return means
