"""A pattern search for the scales and their shares, and for each variable's ratio of errors."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

_STEPS = (2, 1)
"""In half octaves: factors of 2, then of √2."""
_REACH = 8
"""No parameter moves by more than this many half octaves, a factor of 16."""
_GAIN = 5e-4
"""A trial must lower the score by this much to count as better."""
_FIRST_TURNS = (0, -2, 2, -4)
"""Those tried for a dial that starts with no position."""

Turns = tuple[int | None, ...]
"""The position of each dial in half octaves. None leaves its setting as the user gave it."""


class Trial(NamedTuple):
    turns: Turns
    shifts: tuple[int, ...]
    """For each variable, σo/σb in half octaves from that of the current settings."""

    @property
    def ratios(self) -> np.ndarray:
        return 2 ** (np.array(self.shifts) / 2)


Score = Callable[[Trial], np.ndarray]
"""The misfit of each variable, near 1, with those that have shifts first.

It should remember its answers.
"""


def search(
    start: Trial,
    score: Score,
    tell: Callable[[Trial], None] = lambda _: None,
    allow: Callable[[Turns], bool] = lambda _: True,
) -> Trial:
    """Turn one dial after another for as long as it helps, coarsely and then finely.

    Each position gets its own best ratios, since a longer length can pass for a larger σo.
    `tell` hears of the start, and of each position with the ratios that it ends with.
    """
    best = start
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
        tried = {best.turns}
        for dial in range(len(start.turns)):
            while untried := [t for t in _turned(best, dial, step) if t not in tried and allow(t)]:
                tried.add(untried[0])
                if lead(trial := settled(best._replace(turns=untried[0]), step), best) > _GAIN:
                    best = trial
    return best


def at_limit(trial: Trial) -> bool:
    return any(abs(turn or 0) == _REACH for turn in (*trial.turns, *trial.shifts))


def _best_ratios(trial: Trial, step: int, score: Score) -> Trial:
    """The variables hardly affect each other, so one analysis tries a step for both."""
    options = [
        trial._replace(shifts=tuple(min(max(s + move, -_REACH), _REACH) for s in trial.shifts))
        for move in (0, step, -step)
    ]
    scores = [score(option) if option == trial else score(option) + _GAIN for option in options]
    winners = np.argmin(scores, axis=0)[: len(trial.shifts)]
    return trial._replace(shifts=tuple(options[w].shifts[v] for v, w in enumerate(winners)))


def _turned(trial: Trial, dial: int, step: int) -> Iterator[Turns]:
    here = trial.turns[dial]
    for turn in _FIRST_TURNS if here is None else (here + step, here - step):
        if abs(turn) <= _REACH:
            yield (*trial.turns[:dial], turn, *trial.turns[dial + 1 :])
