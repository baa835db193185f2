"""One pass over the increments in whole columns, to check them and hand them on."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from oceanvar_mini.analysis.physics import Physics, Water
from oceanvar_mini.analysis.plausibility import Peak, refuse_overflow
from oceanvar_mini.analysis.repair import repair
from oceanvar_mini.parallel.chunks import Chunk, chunks
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.parallel.slabs import Field
from oceanvar_mini.state.kinds import Kind
from oceanvar_mini.state.space import State, StateSpace

Receiver = Callable[[Chunk, np.ndarray], None]
"""Takes the (slabs, columns) increments of a chunk. Every rank calls it."""


class _Tally(NamedTuple):
    first_row: int
    sums: dict[str, Any]
    peaks: list[Peak]


class Survey(NamedTuple):
    """What needs every column to be known. Only the root's is complete."""

    findings: dict[str, Any]
    peaks: list[Peak]
    """For each slab, before any repair."""


class _Faults(NamedTuple):
    unstable: int
    frozen: int


@dataclass(frozen=True, eq=False)
class Increments:
    space: StateSpace
    kinds: Mapping[str, Kind]
    background: Field
    solved: State
    variance: State
    """Of the background's errors. A repair changes most what is least well known."""
    enforce_stability: bool

    def at(self, columns: Columns) -> np.ndarray:
        """(slabs, columns), as they are written."""
        increment = self.solved(columns)
        if self.enforce_stability:
            return self._repaired(columns, columns.gather(self.background), increment)
        return increment

    def survey(self, receive: Receiver, truth: Field | None) -> Survey:
        """Check every chunk, and hand it on."""
        own = [self._tally(chunk, receive, truth) for chunk in chunks(self.space)]
        total: Counter[str] = Counter()
        tallies = sorted(chain(*self.space.team.gather(own)), key=lambda tally: tally.first_row)
        for tally in tallies:
            total.update(tally.sums)
        by_slab = zip(*(tally.peaks for tally in tallies if tally.peaks), strict=True)
        return Survey(self._findings(total), [max(peaks) for peaks in by_slab])

    def _tally(self, chunk: Chunk, receive: Receiver, truth: Field | None) -> _Tally:
        space, columns = self.space, chunk.columns
        background, solved = columns.gather(self.background), self.solved(columns)
        counted, increment = columns.wet & chunk.distinct, solved
        with space.team.clock("checks"):
            refuse_overflow(space.split(solved), "increment", columns)
            peaks = _peaks(np.where(counted[space.levels], solved, 0), columns.points)
            sums: dict[str, Any] = self._faults(background, solved, counted)._asdict()
            if self.enforce_stability:
                increment = self._repaired(columns, background, solved)
                sums["altered"] = self._altered(solved, increment, counted)
                sums["unrepaired"] = sum(self._faults(background, increment, counted))
        if truth is not None:
            misfit = background - columns.gather(truth)
            for name, error in (("background", misfit), ("analysis", misfit + increment)):
                sums[name] = np.square(np.where(counted[space.levels], error, 0)).sum(axis=1)
        receive(chunk, increment)
        return _Tally(chunk.first_row, sums, peaks)

    def _findings(self, total: Any) -> dict[str, Any]:
        space, physics = self.space, self._physics
        has_density = physics is not None and physics.salinity_kind is not None
        findings: dict[str, Any] = {
            "stability": {
                "unstable_interfaces": int(total["unstable"]) if has_density else None,
                "below_freezing": None if physics is None else int(total["frozen"]),
                "enforced": self.enforce_stability,
                "altered_points": int(total["altered"]),
            }
        }
        if self.enforce_stability:
            findings["stability"]["unrepaired"] = int(total["unrepaired"])
        if "analysis" in total:
            points = space.grid.wet_points[space.levels]
            findings["truth"] = {}
            for name in space.variables:
                rows = space.rows(name)
                if np.isnan(total["background"][rows]).any():  # The truth lacks this variable.
                    continue
                findings["truth"][name] = {
                    f"rms_{state}": (total[state][rows].sum() / points[rows].sum()) ** 0.5
                    for state in ("background", "analysis")
                }
        return findings

    def _faults(self, background: np.ndarray, increment: np.ndarray, wet: np.ndarray) -> _Faults:
        if (physics := self._physics) is None:
            return _Faults(unstable=0, frozen=0)
        before, change = self._water(background), self._water(increment)
        with np.errstate(all="ignore"):  # absurd increments leave the equation of state's range
            return _Faults(
                unstable=int(np.count_nonzero(physics.unstable(before, change, wet))),
                frozen=int(np.count_nonzero(physics.frozen(before, change, wet))),
            )

    def _repaired(self, columns: Columns, background: np.ndarray, solved: np.ndarray) -> np.ndarray:
        if (physics := self._physics) is None:
            return solved
        before, change = self._water(background), self._water(solved)
        still = Columns(self.space, columns.points, moving=False, blocks=columns.blocks)
        variance = self._water(self.variance(still))
        with np.errstate(all="ignore"):
            water = repair(physics, before, change, variance, columns.wet)
        return self.space.join(self.space.split(solved) | water._asdict())

    def _altered(self, solved: np.ndarray, repaired: np.ndarray, wet: np.ndarray) -> int:
        """The number of points at which any variable differs."""
        altered = np.zeros_like(wet)
        for differs in self.space.split(solved != repaired).values():
            altered[: len(differs)] |= differs
        return int(np.count_nonzero(altered & wet))

    def _water(self, values: np.ndarray) -> Water:
        return Water.of(self.space.split(values))

    @property
    def _physics(self) -> Physics | None:
        """There is nothing to check without temperature."""
        if "temperature" not in self.kinds:
            return None
        return Physics(self.space.grid, self.kinds["temperature"], self.kinds.get("salinity"))


def _peaks(increment: np.ndarray, points: np.ndarray) -> list[Peak]:
    """One for each slab, or none if there is no column."""
    if not len(points):
        return []
    return [Peak(float(size.max()), int(points[size.argmax()])) for size in np.abs(increment)]
