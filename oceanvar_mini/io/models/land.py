"""Land from a background's own values: what is missing, and zeros that stand for land."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate

import numpy as np


@dataclass(frozen=True, eq=False)
class Level:
    """What one level says about land, small enough to send between ranks."""

    shape: tuple[int, ...]
    present_bits: np.ndarray
    zero_bits: np.ndarray
    slopes: int
    """Places where the field runs smoothly into a zero, as water passing through 0 °C does."""
    cliffs: int
    """Places where it drops to zero abruptly, as at a coast."""

    @classmethod
    def of(cls, planes: Sequence[np.ndarray], zeros: Sequence[float]) -> "Level":
        """From each variable's stored values, and how near 0 counts as 0 in each."""
        present = np.all([np.isfinite(plane) for plane in planes], axis=0)
        nothing = [np.abs(plane) <= near for plane, near in zip(planes, zeros, strict=True)]
        zero = present & np.all(nothing, axis=0)
        slopes = cliffs = 0
        if zero.any():
            water = np.where(zero, np.nan, planes[-1])
            for turns in range(4):
                at, values = np.rot90(zero, turns)[:, :-2], np.rot90(water, turns)
                beside, beyond = values[:, 1:-1][at], values[:, 2:][at]
                slopes += int((np.abs(beside) <= 3 * np.abs(beyond - beside)).sum())
                cliffs += int((np.abs(beside) > 3 * np.abs(beyond - beside)).sum())
        return cls(present.shape, np.packbits(present), np.packbits(zero), slopes, cliffs)

    def unpack(self, bits: np.ndarray) -> np.ndarray:
        return np.unpackbits(bits, count=self.shape[0] * self.shape[1]).reshape(self.shape) > 0


def wet_planes(levels: Sequence[Level], *, has_salinity: bool) -> Iterator[np.ndarray]:
    """The mask of each level, given and returned from the top down."""
    for level, land in zip(levels, _land_zeros(levels, has_salinity), strict=True):
        yield level.unpack(level.present_bits & ~land)


def _land_zeros(levels: Sequence[Level], has_salinity: bool) -> list[np.ndarray]:
    """Which zeros are land, as packed bits."""
    present = sum(int(np.bitwise_count(level.present_bits).sum()) for level in levels)
    zeros = sum(int(np.bitwise_count(level.zero_bits).sum()) for level in levels)
    none = [np.zeros_like(levels[0].zero_bits)] * len(levels)
    if zeros == present:  # a background of zeros, as in an experiment
        return none
    if has_salinity:
        return [level.zero_bits for level in levels]

    # Temperature alone can really be 0.
    columns = levels[0].shape[0] * levels[0].shape[1]
    has_missing = present < len(levels) * columns
    abrupt = sum(level.cliffs - level.slopes for level in levels) > 0
    # Where land is marked as missing, zeros are land too only if many whole columns hold them.
    whole = np.bitwise_count(reduce(np.bitwise_and, (level.zero_bits for level in levels))).sum()
    if not abrupt or (has_missing and whole <= max(columns / 100, 4)):
        return none
    # Even so, a zero with water under it is land only in an ice shelf, several levels thick.
    dry = [level.zero_bits | ~level.present_bits for level in levels]
    dry_to_the_bottom = list(accumulate(reversed(dry), np.bitwise_and))[::-1]
    shelf = np.bitwise_and.reduce(dry[:3])
    dry_from_the_top = [shelf & bits for bits in accumulate(dry, np.bitwise_and)]
    return [floor | roof for floor, roof in zip(dry_to_the_bottom, dry_from_the_top, strict=True)]
