"""Deal whole platforms into folds."""

from typing import NamedTuple

import numpy as np

from oceanvar_mini.errors import InputError
from oceanvar_mini.observations.comparison import Comparison
from oceanvar_mini.parallel.team import Team

FEWEST_PLATFORMS = 10


class _Owner(NamedTuple):
    platform: str
    profile: int


def deal(comparison: Comparison, count: int, seed: int, team: Team) -> tuple[np.ndarray, int]:
    """The fold of each of this rank's observations, and the number of platforms on all ranks.

    A profile with no platform is a platform of its own.
    """
    share, profile = comparison.placement.share, comparison.used.profile
    names, numbers = share.profiles.platform[profile], share.profile_rows[profile].tolist()
    owners = [
        _Owner(name, -1 if name else number) for name, number in zip(names, numbers, strict=True)
    ]
    platforms = sorted(set().union(*team.allgather(set(owners))))
    if len(platforms) < (needed := max(count, FEWEST_PLATFORMS)):
        raise InputError(
            f"obs: tune withholds whole platforms and needs {needed} or more, "
            f"but the usable observations come from {len(platforms)}"
        )
    places = np.random.default_rng(seed).permutation(len(platforms))
    fold = dict(zip(platforms, places % count, strict=True))
    return np.array([fold[owner] for owner in owners], int), len(platforms)
