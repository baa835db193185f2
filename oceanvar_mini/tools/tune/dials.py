"""What the search may change in B's scales, and the settings that each position stands for."""

from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from oceanvar_mini.config import defaults
from oceanvar_mini.config.scales import Filed, scales_of, shares_of
from oceanvar_mini.config.settings import Settings, validate
from oceanvar_mini.covariance.builder import Scale
from oceanvar_mini.errors import InputError
from oceanvar_mini.io.models import Statistics
from oceanvar_mini.run.domain import Domain
from oceanvar_mini.state.space import StateSpace
from oceanvar_mini.tools.tune.search import Turns

_LEAST_SHARE = 0.01
"""A scale that a file hardly uses starts from this, so that it can grow."""


@dataclass(frozen=True)
class Dials:
    """First come the dials of the lengths, and then those of the shares.

    Constant lengths have a dial each. Fields of length have one between them, their factor.
    """

    settings: Settings
    lengths: tuple[float, ...]
    """The constant lengths at the start, in km."""
    shares: tuple[float, ...]
    """Of each scale at the start."""

    @property
    def start(self) -> Turns:
        """No factor moves a length of 0, so it starts with no position."""
        of_lengths = [0 if length else None for length in self.lengths] or [0]
        return (*of_lengths, *(0 for _ in self._free_shares))

    def changes(self, turns: Turns) -> dict[str, Any]:
        """The settings for these positions. A trial and the tuned case both take them from here."""
        changes: dict[str, Any] = {}
        if not self.lengths:
            changes["length_scale_factor"] = self._factor(turns)
        else:
            changes["length_scale"] = self._lengths(turns)
        if any(self._of_shares(turns)):
            changes["scale_weights"] = self._shares(turns)
        return changes

    def allow(self, turns: Turns) -> bool:
        """Whether the settings are within their limits."""
        try:
            validate(self.changes(turns))
        except InputError:
            return False
        return True

    def headings(self) -> list[str]:
        """For the table of trials. `cells` gives what stands below them."""
        numbers = range(1, len(self.shares) + 1)
        if len(self.shares) == 1:
            return ["L (km)" if self.lengths else "L ×"]
        of_lengths = [f"L{number} (km)" for number in numbers] if self.lengths else ["L ×"]
        return of_lengths + [f"share {number}" for number in numbers]

    def cells(self, turns: Turns) -> list[str]:
        values = self._lengths(turns) if self.lengths else (self._factor(turns),)
        if len(self.shares) > 1:
            values += self._shares(turns)
        return [f"{value:g}" for value in values]

    @property
    def _free_shares(self) -> list[int]:
        """The scales whose shares have dials. A share of 0 stays, and of two, one fixes both."""
        used = [place for place, share in enumerate(self.shares) if share > 0]
        return used if len(used) > 2 else used[1:]

    def _of_shares(self, turns: Turns) -> Turns:
        return turns[max(len(self.lengths), 1) :]

    def _factor(self, turns: Turns) -> float:
        return _turn(self.settings.length_scale_factor, turns[0])

    def _lengths(self, turns: Turns) -> tuple[float, ...]:
        return tuple(
            length if turn is None else _turn(length or defaults.LENGTH_SCALE, turn)
            for length, turn in zip(self.lengths, turns, strict=False)
        )

    def _shares(self, turns: Turns) -> tuple[float, ...]:
        weights = list(self.shares)
        for place, turn in zip(self._free_shares, self._of_shares(turns), strict=True):
            weights[place] *= 2 ** ((turn or 0) / 2)
        return tuple(_rounded(weight / sum(weights)) for weight in weights)


def dials_of(domain: Domain, settings: Settings) -> Dials:
    return Dials(settings, settings.length_scale, tuple(_shares_at_start(domain, settings)))


def _shares_at_start(domain: Domain, settings: Settings) -> list[float]:
    if weights := settings.scale_weights:
        return shares_of(weights, len(weights))  # building B has already checked their number
    space = domain.space
    with ExitStack() as stack, space.team.together():
        statistics = None
        if settings.statistics is not None:
            season = None if domain.date is None else domain.date.month % 12 // 3
            statistics = stack.enter_context(Statistics(settings.statistics, space.grid, season))
        scales = scales_of(space, Filed(statistics, space), settings)
        return [_typical_share(scale, space) for scale in scales]


def _typical_share(scale: Scale, space: StateSpace) -> float:
    """Of a field, the mean over the first variable's levels."""
    if not callable(scale.share):
        return scale.share
    by_level = [
        np.nanmean(scale.share(slab))
        for slab in space.members
        if slab.variable == space.variables[0] and space.grid.wet_points[slab.level] > 0
    ]
    return max(float(np.mean(by_level)), _LEAST_SHARE)


def _turn(value: float, turn: int | None) -> float:
    return _rounded(value * 2 ** (turn / 2)) if turn else value


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
