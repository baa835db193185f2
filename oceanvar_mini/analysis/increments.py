"""One pass over the increments in whole columns, to check them and hand them on."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from oceanvar_mini.analysis.physics import Physics
from oceanvar_mini.parallel.chunks import Chunk, chunks
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.parallel.slabs import Field
from oceanvar_mini.state.kinds import Kind
from oceanvar_mini.state.space import State, StateSpace
from oceanvar_mini.state.variables import T_AND_S

Receiver = Callable[[Chunk, np.ndarray], None]
"""Takes the (slabs, columns) increments of a chunk. Every rank calls it."""


class _Tally(NamedTuple):
    first_row: int
    sums: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Increments:
    space: StateSpace
    kinds: Mapping[str, Kind]
    background: Field
    solved: State
    enforce_stability: bool

    def at(self, columns: Columns) -> np.ndarray:
        """(slabs, columns), as they are written."""
        increment = self.solved(columns)
        if self.enforce_stability:
            return self._enforced(columns.gather(self.background), increment, columns.wet)
        return increment

    def survey(self, receive: Receiver, truth: Field | None) -> dict[str, Any]:
        """Hand on every chunk, and give the root the findings that need every column."""
        space, physics, water = self.space, self._physics, self._water
        tallies = []
        for chunk in chunks(space):
            columns, sums = chunk.columns, {}
            background, increment = columns.gather(self.background), self.solved(columns)
            counted = columns.wet & chunk.distinct
            with space.team.clock("checks"):
                before, change = background[water], increment[water]
                sums["unstable"] = np.count_nonzero(physics.unstable(before, change, counted))
                sums["frozen"] = np.count_nonzero(physics.frozen(before, change, counted))
                if self.enforce_stability:
                    increment = self._enforced(background, increment, columns.wet)
                    altered = (change != increment[water]).any(axis=1)
                    sums["altered"] = np.count_nonzero(altered & counted)
            if truth is not None:
                misfit = background - columns.gather(truth)
                for name, error in (("background", misfit), ("analysis", misfit + increment)):
                    sums[name] = np.square(np.where(counted[space.levels], error, 0)).sum(axis=1)
            tallies.append(_Tally(chunk.first_row, sums))
            receive(chunk, increment)
        total: Counter[str] = Counter()
        for tally in sorted(chain(*space.team.gather(tallies)), key=lambda t: t.first_row):
            total.update(tally.sums)
        return self._findings(total)

    def _findings(self, total: Any) -> dict[str, Any]:
        space, both = self.space, set(T_AND_S) <= set(self.kinds)
        findings: dict[str, Any] = {
            "stability": {
                "unstable_interfaces": int(total["unstable"]) if both else None,
                "below_freezing": int(total["frozen"]) if "temperature" in self.kinds else None,
                "enforced": self.enforce_stability,
                "altered_points": int(total["altered"]),
            }
        }
        if "analysis" in total:
            points = space.grid.wet_points[space.levels]
            findings["truth"] = {}
            for name in space.variables:
                rows = space.rows(name)
                findings["truth"][name] = {
                    f"rms_{state}": (total[state][rows].sum() / points[rows].sum()) ** 0.5
                    for state in ("background", "analysis")
                }
        return findings

    def _enforced(self, background: np.ndarray, solved: np.ndarray, wet: np.ndarray) -> np.ndarray:
        water, increment = self._water, solved.copy()
        increment[water] = self._physics.enforce(background[water], solved[water], wet)
        return increment

    @property
    def _physics(self) -> Physics:
        return Physics(self.space.grid, {n: self.kinds[n] for n in T_AND_S if n in self.kinds})

    @property
    def _water(self) -> np.ndarray:
        """(levels, variables): the slabs of temperature and salinity, or of whichever is there."""
        rows = [self.space.rows(name) for name in self._physics.kinds]
        return np.array(rows, np.int64).reshape(-1, len(self.space.grid.depth)).T
