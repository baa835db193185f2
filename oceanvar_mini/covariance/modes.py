"""Two shapes that the errors of a water column take, each set by a single number.

An eddy lifts or lowers the background's own water, which keeps its water masses and its stability.
An error at the surface fills the mixed layer. The variance that these explain is taken from the
rest, so that the whole stays as it was stated.
"""

from typing import NamedTuple

import numpy as np

from oceanvar_mini.parallel.columns import Columns, Recent
from oceanvar_mini.parallel.slabs import Field
from oceanvar_mini.state.space import State, StateSpace
from oceanvar_mini.state.variables import T_AND_S

_DISPLACEMENT = 40.0
"""Its standard deviation in metres, where the stated errors allow so much."""
_MOST_EXPLAINED = 0.75
"""A displacement changes a variable by at most this share of its error."""
_MIXED = {"temperature": 0.3, "salinity": 0.1}
"""The mixed layer ends where the water first differs by this much from that near the surface."""
_NEAR_SURFACE, _DEEPEST_MIXING = 10.0, 1000.0


class Patterns(NamedTuple):
    """Each is (slabs of the water's space, columns)."""

    displacement: np.ndarray
    """What a displacement of one standard deviation changes. Likewise `mixed_layer`."""
    mixed_layer: np.ndarray
    rest: np.ndarray
    """The share of each standard deviation that is left."""


class Modes:
    """`water` is the space of temperature and salinity, whose slabs are `rows` of the whole.

    `variance` works on its columns. Water is displaced down to `depth`, which may be 0.
    """

    def __init__(
        self,
        water: StateSpace,
        rows: np.ndarray,
        background: Field,
        variance: State,
        depth: float,
        mixing: bool,
    ) -> None:
        self._water, self._rows, self._background = water, rows, background
        self._variance, self._depth, self._mixing = variance, depth, mixing
        self._recent: Recent[Patterns] = Recent()

    def on(self, columns: Columns) -> Patterns:
        return self._recent.get(columns, self._patterns)

    def _patterns(self, columns: Columns) -> Patterns:
        water, wet, depth = self._water, columns.wet, self._water.grid.depth
        fields = water.split(columns.gather(self._background)[self._rows])
        fields = {name: fields[name] for name in T_AND_S if name in fields}
        error = water.split(np.sqrt(self._variance(Columns(water, columns.points))))
        displacement, mixed_layer = np.zeros((2, water.count, len(columns.points)))
        rest = np.ones_like(displacement)

        mixed = np.zeros(wet.shape)
        if self._mixing:
            mixed, rows = mixed_share(fields, wet, depth), water.rows("temperature")
            mixed_layer[rows], rest[rows] = mixed * error["temperature"][0], 1 - mixed**2
        if self._depth > 0:
            slopes = {name: _slope(field, wet, depth) for name, field in fields.items()}
            metres = np.full(wet.shape, _DISPLACEMENT)
            for name, slope in slopes.items():
                allowed = _MOST_EXPLAINED * error[name] / np.maximum(np.abs(slope), 1e-30)
                metres = np.minimum(metres, allowed)
            # Nothing moves at the surface or at the reference depth.
            taper = np.minimum(depth / 30, 3 * (1 - depth / self._depth)).clip(0, 1)
            metres *= taper[:, None] * np.sqrt(1 - mixed**2)
            for name, slope in slopes.items():
                displacement[water.rows(name)] = change = -metres * slope
                rest[water.rows(name)] -= (change / np.maximum(error[name], 1e-300)) ** 2
        return Patterns(displacement, mixed_layer, np.sqrt(np.maximum(rest, 0)))


def mixed_share(fields: dict[str, np.ndarray], wet: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """(levels, columns): 1 in the mixed layer, and falling quickly to 0 below it."""
    near = max(int(np.searchsorted(depth, _NEAR_SURFACE, "right")) - 1, 0)
    apart = np.zeros(wet.shape)
    for name, field in fields.items():
        apart[near:] = np.maximum(apart[near:], np.abs(field[near:] - field[near]) / _MIXED[name])
    apart = np.minimum(np.maximum.accumulate(apart), 2) ** 2
    share = np.where(apart < 4, np.exp(-(apart**2)), 0)
    share[1:] *= (2 * (1 - depth[1:, None] / _DEEPEST_MIXING)).clip(0, 1)
    return np.where(np.logical_and.accumulate(wet), share, 0)


def _slope(field: np.ndarray, wet: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """The change per metre downward, from the wet levels above and below."""
    joined = wet[1:] & wet[:-1]
    change, distance = np.zeros((2, *wet.shape))
    for side in (np.s_[1:], np.s_[:-1]):
        change[side] += np.where(joined, np.diff(field, axis=0), 0)
        distance[side] += np.where(joined, np.diff(depth)[:, None], 0)
    return change / np.where(distance > 0, distance, np.inf)
