"""The nearest increment that leaves no column less stable, or more frozen, than it may be.

An interface may become neutral, or stay as inverted as the background has it. Distance is the sum
over a column of thickness × change² / background variance. With the equation of state made linear
this is a weighted isotonic regression of density, which is solved exactly; the equation is then
made linear about the answer, until the answer settles.

No step mixes numbers of different columns, so the result does not depend on how they are shared.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from oceanvar_mini.analysis.physics import Physics, Slopes, Water

_NEGLIGIBLE = 1e-7
"""An inversion in kg m⁻³, or a supercooling in K, that is not worth a repair."""
_SETTLED = 1e-5
"""A column is finished when no temperature or salinity moves by more than this in a round."""
_ROUNDS = 60
_RIDGE = 1e-12
"""Keeps the equations solvable between two levels that may not change."""


@dataclass(frozen=True, eq=False)
class _Work:
    """The columns that have not settled yet."""

    number: np.ndarray
    wet: np.ndarray
    background: Water
    allowed: np.ndarray
    """The greatest inversion that each interface may have."""
    start: Water
    """The increment to stay near."""
    freedom: Water
    """How readily each value changes: its variance over its layer's thickness."""
    current: Water
    at_freezing: np.ndarray
    """Marks the temperatures that are held at the freezing point."""

    def in_columns(self, which: np.ndarray) -> "_Work":
        parts: dict[str, Any] = {
            name: part.in_columns(which) if isinstance(part, Water) else part[..., which]
            for name, part in vars(self).items()
        }
        return _Work(**parts)


def repair(
    physics: Physics, background: Water, increment: Water, variance: Water, wet: np.ndarray
) -> Water:
    """A column that does not settle, as with absurd increments, is left as it was."""
    allowed = np.maximum(physics.inversion(background, wet), 0)
    inverted = physics.inversion(background.plus(increment), wet) > allowed + _NEGLIGIBLE
    frozen = physics.warming_needed(background, increment, wet) > _NEGLIGIBLE
    thickness = np.diff(physics.grid.edges)[:, None]
    work = _Work(
        number=np.arange(wet.shape[1]),
        wet=wet,
        background=background,
        allowed=allowed,
        start=increment,
        freedom=Water(variance.temperature / thickness, variance.salinity / thickness),
        current=increment,
        at_freezing=frozen,
    ).in_columns(inverted.any(axis=0) | frozen.any(axis=0))

    result = Water(increment.temperature.copy(), increment.salinity.copy())
    for _ in range(_ROUNDS):
        if not len(work.number):
            break
        before, work = work.current, _improve(physics, work)
        moved = np.maximum(
            np.abs(work.current.temperature - before.temperature),
            np.abs(work.current.salinity - before.salinity),
        )
        settled = moved.max(axis=0) <= _SETTLED
        result.temperature[:, work.number[settled]] = work.current.temperature[:, settled]
        result.salinity[:, work.number[settled]] = work.current.salinity[:, settled]
        work = work.in_columns(~settled)
    return result


def _improve(physics: Physics, work: _Work) -> _Work:
    """One round: the nearest increment under the physics made linear about the current one."""
    current = work.current
    warming = physics.warming_needed(work.background, current, work.wet)
    held = work.at_freezing | (warming > _NEGLIGIBLE)
    start = work.start._replace(
        temperature=np.where(held, current.temperature + warming, work.start.temperature)
    )
    if physics.salinity_kind is None:
        return replace(work, current=start, at_freezing=held)
    freedom = work.freedom._replace(temperature=np.where(held, 0, work.freedom.temperature))
    analysis = work.background.plus(current)
    slopes = physics.slopes(analysis, work.wet)
    way_back = Water(start.temperature - current.temperature, start.salinity - current.salinity)
    excess = physics.inversion(analysis, work.wet) - work.allowed
    for above, below, change in zip(slopes.above, slopes.below, way_back, strict=True):
        excess += above * change[:-1] - below * change[1:]
    nearest = start.plus(_least_change(excess, slopes, freedom))
    return replace(work, current=nearest, at_freezing=held)


def _least_change(excess: np.ndarray, slopes: Slopes, freedom: Water) -> Water:
    """The least change that lowers each interface's inversion by at least its `excess`.

    Each interface has a Lagrange multiplier, its push, which makes the level above lighter and
    the level below heavier. A push therefore worsens the two neighbouring interfaces.
    """
    own, coupling = np.zeros_like(excess), np.zeros_like(excess[1:])
    for above, below, free in zip(slopes.above, slopes.below, freedom, strict=True):
        own += above**2 * free[:-1] + below**2 * free[1:]
        coupling += below[:-1] * above[1:] * free[1:-1]
    push = _pushes(own * (1 + _RIDGE), coupling, excess)

    def change(above: np.ndarray, below: np.ndarray, free: np.ndarray) -> np.ndarray:
        total = np.zeros_like(free)
        total[:-1] -= above * push
        total[1:] += below * push
        return free * total

    return Water(
        change(slopes.above.temperature, slopes.below.temperature, freedom.temperature),
        change(slopes.above.salinity, slopes.below.salinity, freedom.salinity),
    )


def _pushes(own: np.ndarray, coupling: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """Pool adjacent violators: bind each interface that is in excess, until none is left."""
    push, bound = np.zeros_like(excess), np.zeros(excess.shape, bool)
    while True:
        left = excess - own * push
        left[:-1] += coupling * push[1:]
        left[1:] += coupling * push[:-1]
        violated = (left > _NEGLIGIBLE) & (own > 0) & ~bound
        changed = violated.any(axis=0)
        if not changed.any():
            return push
        bound |= violated
        tight = bound[:, changed]
        push[:, changed] = _solve_tridiagonal(
            np.where(tight, own[:, changed], 1),
            np.where(tight[:-1] & tight[1:], -coupling[:, changed], 0),
            np.where(tight, excess[:, changed], 0),
        )


def _solve_tridiagonal(diagonal: np.ndarray, beside: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Thomas's algorithm for a symmetric matrix in each column. It overwrites its arguments."""
    for k in range(1, len(right)):
        ratio = beside[k - 1] / diagonal[k - 1]
        diagonal[k] -= ratio * beside[k - 1]
        right[k] -= ratio * right[k - 1]
    right[-1] /= diagonal[-1]
    for k in reversed(range(len(right) - 1)):
        right[k] = (right[k] - beside[k] * right[k + 1]) / diagonal[k]
    return right
