"""Deal whole platforms into folds, and for satellites whole tracks or blocks of space."""

from typing import NamedTuple

import numpy as np

from oceanvar_mini.errors import InputError
from oceanvar_mini.observations.comparison import Comparison
from oceanvar_mini.observations.table import INSTRUMENTS
from oceanvar_mini.parallel.team import Team

FEWEST_PLATFORMS = 10
_BLOCK = 4
"""Cells along each side of a block of space."""
_REMOTE = [INSTRUMENTS.index(name) for name in ("satellite", "radar")]


class _Owner(NamedTuple):
    """What is withheld as one."""

    platform: str
    profile: int = -1
    track: int = -1
    block: int = -1


class Folds(NamedTuple):
    withheld: list[np.ndarray]
    """For each fold, a mask of this rank's observations."""
    platforms: int
    """How many there are on all ranks. A track or a block counts as one."""


def _owners(comparison: Comparison) -> list[_Owner]:
    """A profile with no platform is a platform of its own.

    Satellites and radars are too few to be withheld whole, and their neighbouring values share
    their errors. They give up whole tracks, or blocks where they have none.
    """
    placement, used = comparison.placement, comparison.used
    share, profile = placement.share, used.profile
    names, tracks = share.profiles.platform[profile], share.profiles.track[profile]
    remote = np.isin(share.profiles.instrument[profile], _REMOTE) | used.of_quantity("sea_level")
    remote |= used.of_quantity("sst") & (names == "")
    _, _, nx = placement.space.grid.shape
    row, column = np.divmod(share.cell[profile], nx)
    blocks = row // _BLOCK * nx + column // _BLOCK
    numbers = np.where(remote | (names != ""), -1, share.profile_rows[profile])
    in_block = remote & (tracks < 0)
    columns = (
        np.where(in_block, "", names),
        numbers,
        np.where(remote, tracks, -1),
        np.where(in_block, blocks, -1),
    )
    return list(map(_Owner, *(column.tolist() for column in columns)))


def deal(comparison: Comparison, count: int, seed: int, team: Team) -> Folds:
    owners = _owners(comparison)
    platforms = sorted(set().union(*team.allgather(set(owners))))
    if len(platforms) < (needed := max(count, FEWEST_PLATFORMS)):
        raise InputError(
            f"obs: tune withholds whole platforms and needs {needed} or more, "
            f"but the usable observations come from {len(platforms)}"
        )
    places = np.random.default_rng(seed).permutation(len(platforms))
    fold = dict(zip(platforms, places % count, strict=True))
    numbers = np.array([fold[owner] for owner in owners], int)
    return Folds([numbers == number for number in range(count)], len(platforms))
