"""Between a caller's flat vectors, which every rank holds whole, and the ranks' own parts."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from oceanvar_mini.operators import Operator
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.parallel.sums import Dot
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.state.space import StateSpace

_BLOCK = 512


class StateVectors:
    """A state vector holds the wet points: by variable, then by level, row and column."""

    def __init__(self, space: StateSpace) -> None:
        self.space = space
        self.size = int(space.grid.wet_points[space.levels].sum())

    @cached_property
    def everywhere(self) -> Columns:
        return Columns.everywhere(self.space)

    def places(self, points: np.ndarray) -> np.ndarray:
        """(slabs, points): where these grid points lie in a vector; on land, just past its end."""
        space, start = self.space, 0
        places = np.empty((space.count, len(points)), np.int64)
        for slab in np.concatenate([space.rows(name) for name in space.variables]):
            wet = space.grid.wet(space.members[slab].level).ravel()
            places[slab] = np.where(wet[points], start + np.cumsum(wet)[points] - 1, self.size)
            start += int(np.count_nonzero(wet))
        return places

    def into(self, columns: Columns) -> Operator:
        """From a vector to this rank's columns. Its transpose adds up those of all ranks."""
        team, places = self.space.team, self.places(columns.points)
        all_places = np.hstack(team.allgather(places)).ravel()

        def collect(values: np.ndarray) -> np.ndarray:
            all_values = np.hstack(team.allgather(values.reshape(columns.shape))).ravel()
            return np.bincount(all_places, all_values, self.size + 1)[: self.size]

        return Operator(
            lambda vector: np.append(vector, 0.0)[places], collect, (columns.size, self.size)
        )


def own_part(team: Team, counts: Sequence[int]) -> Operator:
    """From a vector over all observations to this rank's, where rank r has `counts[r]`."""
    mine = slice(sum(counts[: team.rank]), sum(counts[: team.rank + 1]))
    return Operator(
        lambda vector: vector[mine],
        lambda part: np.concatenate(team.allgather(part)),
        (counts[team.rank], sum(counts)),
    )


def even_shares(team: Team, count: int) -> Dot:
    """Share out a caller's own observations, in blocks that do not depend on the ranks."""
    lengths = np.diff(np.append(np.arange(0, count, _BLOCK), count))
    return Dot(team, np.append(0, np.cumsum(np.array_split(lengths, team.size)[team.rank])))
