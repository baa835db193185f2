"""The nearest increment that leaves each column stable, above freezing and within its bounds.

An interface may become neutral, or stay as inverted as the background has it. Distance is the sum
over a column of thickness × change² / background variance. With the equation of state made linear
this is a weighted isotonic regression of density, which is solved exactly; the equation is then
made linear about the answer, until the answer settles.

No step mixes numbers of different columns, so the result does not depend on how they are shared.
"""

from collections.abc import Callable
from typing import NamedTuple

import gsw
import numpy as np

from oceanvar_mini.analysis import kernels
from oceanvar_mini.analysis.physics import INVERSION, SUPERCOOLING, Sea, TAndS

_NEGLIGIBLE = 1e-6
"""An inversion in kg m⁻³, or a step beyond a bound, that is not worth a repair."""
_SETTLED = 0.01
"""A sound column is finished when no temperature or salinity has moved by more than this."""
_ROUNDS = 20
_SHARES = (0.99, 0.9, 0.7, 0.5, 0.25, 0.1)
"""Of its increment, what a column that does not settle may keep: the first that is sound."""


class Faults(NamedTuple):
    unstable: np.ndarray
    """(interfaces, columns): those that count. Likewise `frozen`, of the points."""
    frozen: np.ndarray
    columns: np.ndarray
    """Whether each has any fault, even one that is too small to count."""


def faults_of(sea: Sea, increment: TAndS) -> Faults:
    with np.errstate(all="ignore"):  # absurd increments leave the equation of state's range
        excess, least = sea.instability(increment), sea.least(increment)
        cold, fresh = (bound - change for bound, change in zip(least, increment, strict=True))
    columns = (~(excess <= _NEGLIGIBLE)).any(axis=0)
    columns |= ((cold > _NEGLIGIBLE) | (fresh > 0)).any(axis=0)
    return Faults(~(excess <= INVERSION), cold > SUPERCOOLING, columns)


def repair(
    sea: Sea, increment: TAndS, faulty: np.ndarray, variance: Callable[[np.ndarray], TAndS]
) -> TAndS:
    """Mend the `faulty` columns. `variance` gives that of the background in the numbered ones."""
    numbers = np.flatnonzero(faulty)
    result = TAndS(*(field.copy() for field in increment))
    with np.errstate(all="ignore"):
        own = sea.in_columns(numbers)
        freedom = TAndS(*(np.where(own.wet, v / own.thickness, 0) for v in variance(numbers)))
        nearest, settled = _nearest(own, increment.in_columns(numbers), freedom)
        _put(result, numbers, nearest)
        if len(rest := numbers[~settled]):
            _put(result, rest, _shrunk(sea.in_columns(rest), result.in_columns(rest)))
    return result


def _nearest(sea: Sea, start: TAndS, freedom: TAndS) -> tuple[TAndS, np.ndarray]:
    """The repaired increments, and whether each column has settled.

    A value that would pass its bound is held there for the next round, and is let go once its
    neighbours draw it back. Only the interfaces beside a change are worked out again.
    """
    start_of, free = np.array(start), np.array(freedom)
    current, wanted = start_of.copy(), start_of.copy()
    allowed = np.maximum(sea.inversion(sea.background, sea.interfaces), 0)
    excess, slopes = np.full(allowed.shape, -np.inf), np.zeros((2, 2, *allowed.shape))
    stale, moved = sea.interfaces, np.full(allowed.shape[1], np.inf)
    result, settled = start_of.copy(), np.zeros(len(moved), bool)
    numbers = np.arange(len(moved))
    for _ in range(_ROUNDS):
        excess[stale] = _linearise(sea, TAndS(*current), stale, slopes) - allowed[stale]
        least = np.array(sea.least(TAndS(*current)))
        sound = (excess <= _NEGLIGIBLE).all(axis=0)
        sound &= (least - current <= _NEGLIGIBLE).all(axis=(0, 1))
        least[free == 0] = -np.inf
        done = sound & (moved <= _SETTLED)
        result[..., numbers], settled[numbers] = current, done
        if done.all():
            break
        if done.any():
            left = np.flatnonzero(~done)
            sea = sea.in_columns(left)
            numbers, start_of, free, current, wanted, allowed, excess, slopes, least = (
                a.take(left, axis=-1)
                for a in (numbers, start_of, free, current, wanted, allowed, excess, slopes, least)
            )
        held = wanted < least
        force, work = np.zeros_like(current), np.empty((6, len(excess) + 1))
        way_back = np.where(held, least, start_of) - current
        kernels.push_apart(excess, slopes, way_back, np.where(held, 0, free), work, force)
        wanted = start_of + free * force
        before, current = current, np.where(held, least, np.maximum(wanted, least))
        step = np.abs(current - before).max(axis=0)
        moved, stale = step.max(axis=0), sea.interfaces & ((step[:-1] != 0) | (step[1:] != 0))
        moved[(held != (wanted < least)).any(axis=(0, 1))] = np.inf
    return TAndS(*result), settled


def _linearise(
    sea: Sea, increment: TAndS, interfaces: np.ndarray, slopes: np.ndarray
) -> np.ndarray:
    """Give the marked interfaces' inversions, and put their sides' derivatives in `slopes`.

    Every kind of temperature is taken to change as Conservative Temperature does.
    """
    *sides, pressure = sea.either_side(sea.background.plus(increment), interfaces)
    densities = []
    for side, (by_heat, by_salt) in zip(sides, slopes, strict=True):
        density, expansion, contraction = gsw.rho_alpha_beta(*side, pressure)
        by_heat[interfaces] = -density * expansion
        by_salt[interfaces] = density * contraction * sea.salinity_scale
        densities.append(density)
    return densities[0] - densities[1]


def _shrunk(sea: Sea, increment: TAndS) -> TAndS:
    """A share of the increment that is sound. At worst that is none: the background always is."""
    result = TAndS(*(np.zeros_like(field) for field in increment))
    for share in reversed(_SHARES):
        trial = TAndS(*(np.nan_to_num(share * field) for field in increment))
        sound = np.flatnonzero(~faults_of(sea, trial).columns)
        _put(result, sound, trial.in_columns(sound))
    return result


def _put(water: TAndS, columns: np.ndarray, values: TAndS) -> None:
    for field, own in zip(water, values, strict=True):
        field[:, columns] = own
