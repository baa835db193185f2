"""Which variables an analysis corrects, and which slabs hold them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from oceanvar_mini.grid import Grid
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.parallel.layout import Layout
from oceanvar_mini.parallel.slabs import Field, Slabs
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.state.variables import VARIABLES

State = Callable[[Columns], np.ndarray]
"""A state that is worked out only where it is asked for: it gives (slabs, columns) values.

Every rank must call it, each with columns of its own.
"""


class Slab(NamedTuple):
    variable: str
    level: int


def slabs_of(variables: Sequence[str], levels: int) -> tuple[Slab, ...]:
    """The variables of one level lie side by side, since they often share their filters.

    Surface variables come last, and have the land of level 0.
    """
    deep = [name for name in variables if not VARIABLES[name].surface]
    slabs = [Slab(name, level) for level in range(levels) for name in deep]
    return (*slabs, *(Slab(name, 0) for name in variables if name not in deep))


class StateSpace(Slabs):
    """A grid and its slabs, shared among ranks. Slab number s is `members[s]`."""

    def __init__(
        self,
        team: Team,
        layout: Layout,
        grid: Grid,
        variables: Sequence[str],
        threads: int = 1,
        members: Sequence[Slab] = (),
    ) -> None:
        """`members` takes the place of `variables` for slabs that are of no variable."""
        self.members = tuple(members) or slabs_of(variables, len(grid.depth))
        self.variables = tuple(dict.fromkeys(slab.variable for slab in self.members))
        self._parts: dict[tuple[str, ...], StateSpace] = {}
        self.tops = np.array([self.members.index(Slab(slab.variable, 0)) for slab in self.members])
        """For each slab, the number of its variable's top slab."""
        super().__init__(team, layout, grid, [slab.level for slab in self.members], threads)

    def rows(self, variable: str) -> np.ndarray:
        """The numbers of a variable's slabs, from the surface down."""
        return np.flatnonzero([slab.variable == variable for slab in self.members])

    def rows_of(self, variables: Sequence[str]) -> np.ndarray:
        """The numbers of the slabs that `part(variables)` has, in its order."""
        return np.flatnonzero([slab.variable in variables for slab in self.members])

    def part(self, variables: Sequence[str]) -> "StateSpace":
        """The space of other variables on the same grid and ranks. Every rank must ask for it."""
        if tuple(variables) == self.variables:
            return self
        if (key := tuple(variables)) not in self._parts:
            threads = len(self.transposes)
            self._parts[key] = StateSpace(self.team, self.layout, self.grid, variables, threads)
        return self._parts[key]

    def planes(self, count: int) -> "StateSpace":
        """So many slabs, which are wet wherever a column has any water."""
        patterns = np.asarray(self.grid.patterns.any(axis=1, keepdims=True))
        flat = replace(self.grid, depth=np.zeros(1), edges=np.arange(2.0), patterns=patterns)
        members = [Slab("plane", 0)] * count
        return StateSpace(self.team, self.layout, flat, (), len(self.transposes), members)

    def field_of(self, read: Callable[[Slab], np.ndarray | float]) -> Field:
        return self.field(lambda number: read(self.members[number]))

    def split(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """(slabs, columns) values as (levels, columns) for each variable. These are views."""
        fields = {}
        for name in self.variables:
            rows = self.rows(name)
            step = rows[1] - rows[0] if len(rows) > 1 else 1
            fields[name] = values[rows[0] : rows[-1] + 1 : step]
        return fields

    def join(self, fields: Mapping[str, np.ndarray]) -> np.ndarray:
        """The inverse of `split`."""
        return np.array([fields[slab.variable][slab.level] for slab in self.members])

    def matches(self, other: "StateSpace") -> bool:
        """Whether both hold the same points of the same slabs, and share them out alike."""
        return (
            self.members == other.members
            and self.layout == other.layout
            and np.array_equal(self.grid.patterns, other.grid.patterns)
            and np.array_equal(self.grid.pattern, other.grid.pattern)
            and np.array_equal(self.tiling.points, other.tiling.points)
        )
