"""A pattern search for the length-scale, and for each variable's ratio of errors."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from oceanvar_mini.config import defaults

_STEPS = (2, 1)
"""In half octaves: factors of 2, then of √2."""
_REACH = 8
"""No parameter moves by more than this many half octaves, a factor of 16."""
_GAIN = 5e-4
"""A trial must lower the score by this much to count as better."""


class Trial(NamedTuple):
    length: float | None
    """In km; None keeps the fields of the statistics file."""
    shifts: tuple[int, ...]
    """For each variable, σo/σb in half octaves from that of the current settings."""

    @property
    def ratios(self) -> np.ndarray:
        return 2 ** (np.array(self.shifts) / 2)


Score = Callable[[Trial], np.ndarray]
"""The misfit of each variable, near 1. It should remember its answers."""


def search(start: Trial, score: Score, tell: Callable[[Trial], None] = lambda _: None) -> Trial:
    """Each length gets its own best ratios, since a longer one can pass for a larger σo.

    `tell` hears of the start, and of each length with the ratios that it ends with.
    """
    best, origin = start, start.length or defaults.LENGTH_SCALE
    tell(start)

    def lead(trial: Trial, other: Trial) -> float:
        return float(score(other).mean() - score(trial).mean())

    def settled(trial: Trial, step: int) -> Trial:
        while (gain := lead(moved := _best_ratios(trial, step, score), trial)) > _GAIN:
            trial = moved
            if lead(best, trial) > 2 * gain:  # gains shrink, so it will not catch up
                break
        tell(trial)
        return trial

    for step in _STEPS:
        best = settled(best, step)
        tried = {best.length}
        while untried := [t for t in _other_lengths(best, step, origin) if t.length not in tried]:
            tried.add(untried[0].length)
            if lead(trial := settled(untried[0], step), best) > _GAIN:
                best = trial
    return best


def at_limit(trial: Trial, start: Trial) -> bool:
    steps = _length_steps(trial, start.length or defaults.LENGTH_SCALE)
    return _REACH in map(abs, (steps, *trial.shifts))


def _best_ratios(trial: Trial, step: int, score: Score) -> Trial:
    """The variables hardly affect each other, so one analysis tries a step for both."""
    options = [
        trial._replace(shifts=tuple(min(max(s + move, -_REACH), _REACH) for s in trial.shifts))
        for move in (0, step, -step)
    ]
    winners = np.argmin([score(o) + _GAIN * (o != trial) for o in options], axis=0)
    return trial._replace(shifts=tuple(options[w].shifts[v] for v, w in enumerate(winners)))


def _other_lengths(trial: Trial, step: int, origin: float) -> Iterator[Trial]:
    here = _length_steps(trial, origin)
    for steps in (here + step, here - step) if trial.length else (0, -2, 2, -4):
        if abs(steps) <= _REACH and (length := origin * 2 ** (steps / 2)) <= 1e5:
            yield trial._replace(length=float(f"{length:.3g}") if steps else origin)


def _length_steps(trial: Trial, origin: float) -> int:
    return round(2 * np.log2((trial.length or origin) / origin))
