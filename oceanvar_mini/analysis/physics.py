"""Is the analysis statically stable, and above freezing? Make it so on request.

Only what the increments add is counted or repaired: the background's own faults are left alone.
"""

from dataclasses import dataclass

import gsw
import numpy as np

from oceanvar_mini.grid import Grid
from oceanvar_mini.state import seawater
from oceanvar_mini.state.kinds import (
    CONSERVATIVE,
    PRACTICAL,
    Kind,
)

INVERSION = 1e-3
"""kg m⁻³ between neighbouring levels; less is not counted."""
SUPERCOOLING = 1e-4


@dataclass(frozen=True, eq=False)
class Physics:
    """States and increments are (levels, variables, columns); `wet` is (levels, columns)."""

    grid: Grid
    kinds: dict[str, Kind]

    def unstable(
        self, background: np.ndarray, increment: np.ndarray, wet: np.ndarray
    ) -> np.ndarray:
        """(levels - 1, columns): where the level above has become heavier than the one below."""
        found = np.zeros_like(wet[1:])
        if len(self.kinds) == 2:
            level, column = np.nonzero(wet[1:] & wet[:-1])
            after = self._inversion(background + increment, level, column)
            level, column, after = (a[after > INVERSION] for a in (level, column, after))
            found[level, column] = after > self._inversion(background, level, column) + INVERSION
        return found

    def frozen(self, background: np.ndarray, increment: np.ndarray, wet: np.ndarray) -> np.ndarray:
        """(levels, columns): the warming that would bring each point back to freezing."""
        warming = np.zeros(wet.shape)
        if "temperature" in self.kinds:
            level, column = np.nonzero(wet & (background[:, 0] + increment[:, 0] < 0.1))
            before, p = background[level, :, column], self._pressure[level]
            already = np.maximum(self._supercooling(before, p), 0)
            excess = self._supercooling(before + increment[level, :, column], p) - already
            warming[level, column] = np.where(excess > SUPERCOOLING, excess, 0)
        return warming

    def enforce(self, background: np.ndarray, increment: np.ndarray, wet: np.ndarray) -> np.ndarray:
        """Mix increments across unstable interfaces, keeping their integral; stop at freezing."""
        result, mixed = increment.copy(), np.zeros_like(wet[1:])
        active = np.arange(wet.shape[1])
        while len(active):
            state = background[..., active], result[..., active], wet[:, active]
            state[1][:, 0] += self.frozen(*state)
            result[..., active] = state[1]
            unstable = self.unstable(*state)
            progress = (unstable & ~mixed[:, active]).any(axis=0)
            # The equation of state is not linear, so mixing can fail. The background cannot.
            result[..., active[unstable.any(axis=0) & ~progress]] = 0
            mixed[:, active] |= unstable
            active = active[progress]
            result[..., active] = self._mix(increment[..., active], mixed[:, active])
        return result

    def _mix(self, increment: np.ndarray, mixed: np.ndarray) -> np.ndarray:
        levels, variables, columns = increment.shape
        run = np.cumsum(np.vstack([np.zeros((1, columns), bool), ~mixed]), axis=0)
        run = (run + levels * np.arange(columns)).ravel()
        thickness = np.repeat(np.diff(self.grid.edges), columns)
        share = thickness / np.bincount(run, thickness)[run]
        means = [np.bincount(run, share * increment[:, v].ravel())[run] for v in range(variables)]
        return np.stack([mean.reshape(levels, columns) for mean in means], axis=1)

    @property
    def _pressure(self) -> np.ndarray:
        return seawater.pressure(self.grid.depth, 45.0)

    def _absolute(self, salinity: np.ndarray) -> np.ndarray:
        """Reference Salinity serves: the anomaly hardly changes between neighbouring levels."""
        practical = self.kinds["salinity"] == PRACTICAL
        return np.maximum(salinity, 0) * (seawater.REFERENCE if practical else 1)

    def _inversion(self, state: np.ndarray, level: np.ndarray, column: np.ndarray) -> np.ndarray:
        p, kind, columns = self._pressure, self.kinds["temperature"], state.shape[2]
        between, density = ((p[1:] + p[:-1]) / 2)[level], []
        for k in (level, level + 1):
            at = 2 * columns * k + column
            temperature, salinity = state.take(at), self._absolute(state.take(at + columns))
            heat = seawater.convert_temperature(temperature, kind, CONSERVATIVE, salinity, p[k])
            density.append(gsw.rho(salinity, heat, between))
        return density[0] - density[1]

    def _supercooling(self, points: np.ndarray, p: np.ndarray) -> np.ndarray:
        """How far (n, variables) points lie below freezing."""
        salinity = self._absolute(points[:, 1]) if len(self.kinds) == 2 else np.full(len(p), 35.165)
        freezing, kind = gsw.CT_freezing_poly(salinity, p, 0), self.kinds["temperature"]
        freezing = seawater.convert_temperature(freezing, CONSERVATIVE, kind, salinity, p)
        return freezing - points[:, 0]
