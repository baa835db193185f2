"""Find copies of a value, which providers may have rounded or cut differently."""

import numpy as np

from oceanvar_mini.observations.grouping import groups, numbered
from oceanvar_mini.observations.table import Observations, Profiles, Status

_SAME_PLACE, _SAME_CAST = 0.0011, 0.008
"""Degrees. They allow for positions that were cut to three decimals, and rounded to two."""
_MINUTE = 59.99 / 86400
"""Days. It is just short of a minute, so that records a minute apart are no copies."""
_SAME_DEPTH, _SAME_VALUE = 0.0101, 1.01e-4
"""They allow for depths that were cut to two decimals, and values that were cut to four."""
_NO_TIME = -1e7
"""Stands for a missing time, which then equals only another that is missing."""
_APART = 3.0
"""A step of this size along any axis keeps two points from being neighbours."""
_FEW_PAIRS = 2_000_000


def reject_duplicates(observations: Observations, spared: np.ndarray | None = None) -> None:
    """Keep the first copy of a value, and the first file's version of a cast.

    `spared` marks values that are known to have no copies.
    """
    profiles, values = observations.profiles, observations.values
    searched = np.ones(len(values), bool) if spared is None else ~spared
    rows = np.flatnonzero(values.used & searched)
    kept = values.take(rows)
    repeated = np.ones(len(rows), bool)
    alike = groups(kept.profile, kept.kind, kept.depth.round(2), kept.value.round(4))
    repeated[alike.first] = False
    values.status[rows[repeated]] = Status.DUPLICATE

    # Most profiles are alone at their place and time, and their values need no search.
    crowded, casts = np.zeros(len(profiles), bool), np.unique(kept.profile)
    crowded[casts] = _has_neighbour(_sites(profiles, casts, _SAME_CAST), 360 / _SAME_CAST)
    rows = np.flatnonzero(values.used & searched & crowded[values.profile])
    kept = values.take(rows)

    measured = [_APART * kept.kind, kept.depth / _SAME_DEPTH, kept.value / _SAME_VALUE]
    points = np.column_stack([_sites(profiles, kept.profile, _SAME_PLACE), *measured])
    copy = _follows_neighbour(points, 360 / _SAME_PLACE, kept.profile)

    # Another file's version of a cast may have other levels and other values. Depths count as
    # the same within 5 m plus 2%, which is one unit on this scale.
    measured = [_APART * kept.quantity, np.log1p(0.02 * kept.depth / 5) / 0.02]
    points = np.column_stack([_sites(profiles, kept.profile, _SAME_CAST), *measured])
    source = numbered(profiles.source)[kept.profile]
    dated = np.isfinite(profiles.time[kept.profile])
    copy[dated] |= _follows_neighbour(points[dated], 360 / _SAME_CAST, source[dated])
    values.status[rows[copy]] = Status.DUPLICATE


def _sites(profiles: Profiles, rows: np.ndarray, degrees: float) -> np.ndarray:
    """Longitude, latitude and time, each in units of its tolerance."""
    east = profiles.longitude[rows] % 360 / degrees % (360 / degrees)
    time = np.nan_to_num(profiles.time[rows], nan=_NO_TIME)
    return np.column_stack([east, profiles.latitude[rows] / degrees, time / _MINUTE])


def _has_neighbour(points: np.ndarray, circle: float) -> np.ndarray:
    """Neighbours are within 1 along every axis. The first axis is a ring of length `circle`."""
    same, first = groups(*points.T)
    distinct = points[first]
    return (_within_one(distinct, distinct, circle, 2) | (np.bincount(same) > 1))[same]


def _follows_neighbour(points: np.ndarray, circle: float, order: np.ndarray) -> np.ndarray:
    """Whether each point has a neighbour with a lower `order`.

    Of two different numbers, the lower has a 0 at the first bit in which they differ. So one
    search for each bit finds them all, and no list of pairs is made, which dense data would burst.
    """
    found, rows = np.zeros(len(points), bool), np.flatnonzero(_has_neighbour(points, circle))
    rank = groups(order[rows]).number
    for bit in range(int(rank.max(initial=0)).bit_length()):
        labelled = np.column_stack([points[rows], _APART * (rank >> (bit + 1))])
        later = (rank >> bit) % 2 == 1
        earlier = labelled[~later]
        earlier = earlier[groups(*earlier.T).first]
        found[rows[later]] |= _within_one(earlier, labelled[later], circle, 1)
    return found


def _within_one(known: np.ndarray, asked: np.ndarray, circle: float, count: int) -> np.ndarray:
    """Whether each of `asked` has at least `count` neighbours among `known`."""
    if len(known) < count:
        return np.zeros(len(asked), bool)
    if len(known) * len(asked) <= _FEW_PAIRS:  # This is quicker than importing SciPy.
        one, other = np.nonzero(
            (asked[:, 1, None] > known[:, 1] - 2) & (asked[:, 1, None] < known[:, 1] + 2)
        )
        gaps = np.abs(asked[one, 0] - known[other, 0])
        near = np.minimum(gaps, circle - gaps) < 1
        for axis in range(1, known.shape[1]):
            near &= np.abs(asked[one, axis] - known[other, axis]) < 1
        return np.bincount(one[near], minlength=len(asked)) >= count
    from scipy.spatial import KDTree

    rings = np.append(circle, np.zeros(known.shape[1] - 1))
    tree = KDTree(known, boxsize=rings, balanced_tree=False)
    distance, _ = tree.query(asked, [count], p=np.inf, distance_upper_bound=1)
    return np.isfinite(distance[:, 0])
