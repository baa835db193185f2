"""Levels, and a 3-D land mask kept as the few distinct columns that it has."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from oceanvar_mini.errors import InputError

DEEPEST_LEVEL = 15_000.0
_DEEPEST_TOP_LEVEL = 20.0
"""Metres. A first level as shallow as this stands for the water up to the surface."""


class DepthLevels(NamedTuple):
    """In metres, from the top down."""

    depth: np.ndarray
    edges: np.ndarray


class _Renumbered(NamedTuple):
    keys: np.ndarray
    """The distinct ones, in order and always with 0."""
    places: np.ndarray
    """Where each point's key lies among them."""


@dataclass(frozen=True, eq=False)
class Mask:
    """`patterns[pattern[j, i]]` says which levels are wet at a point. Pattern 0 is land."""

    patterns: np.ndarray
    pattern: np.ndarray

    @classmethod
    def from_planes(cls, planes: Iterable[np.ndarray]) -> "Mask":
        """Take a mask one level at a time; each level splits the patterns found so far."""
        patterns, pattern = np.zeros((1, 0), bool), np.zeros((), np.int32)
        for plane in planes:
            # A key is odd where this level is wet, and half of it is the pattern above.
            keys, pattern = _renumber(2 * pattern + np.where(plane, np.int32(1), np.int32(0)))
            patterns = np.column_stack([patterns[keys // 2], keys % 2 == 1])
        return cls(patterns, pattern)

    @classmethod
    def from_range(cls, first: np.ndarray | int, stop: np.ndarray, nz: int) -> "Mask":
        """Columns that are wet on the levels `first <= k < stop`."""
        keys, pattern = _renumber(np.where(stop > first, first * (nz + 1) + stop, 0))
        tops, stops = np.divmod(keys[:, None], nz + 1)
        return cls((tops <= np.arange(nz)) & (np.arange(nz) < stops), pattern)

    def with_pattern(self, pattern: np.ndarray) -> "Mask":
        """Other points that draw on the same patterns; those left unused are dropped."""
        keys, pattern = _renumber(pattern)
        return Mask(self.patterns[keys], pattern)

    @property
    def stop(self) -> np.ndarray:
        """One more than each column's last wet level; 0 on land."""
        levels = np.arange(1, self.patterns.shape[1] + 1, dtype=np.int32)
        return np.where(self.patterns, levels, 0).max(axis=1)[self.pattern]


def _renumber(keys: np.ndarray) -> _Renumbered:
    """The keys are small whole numbers, so counting them is quicker than sorting them."""
    used = np.bincount(keys.ravel()) > 0
    used[0] = True
    return _Renumbered(np.flatnonzero(used), (np.cumsum(used, dtype=np.int32) - np.int32(1))[keys])


def layer_edges(depth: np.ndarray, edges: np.ndarray | None = None) -> np.ndarray:
    """The tops of the layers and the base of the last: those given, or midway between levels."""
    if not (len(depth) and (np.diff(depth) > 0).all()):
        raise InputError("the depths of the levels are missing, repeated or out of order")
    if not (depth[0] >= 0 and depth[-1] <= DEEPEST_LEVEL):
        raise InputError(f"depths of {depth[0]:g} to {depth[-1]:g} m are not in the ocean")
    if edges is not None:
        if not encloses(edges, depth):
            raise InputError("the edges of the layers do not enclose the levels")
        return edges
    if len(depth) == 1:
        half = 5.0
        return np.array([max(depth[0] - half, 0), depth[0] + half])
    steps = np.diff(depth)
    top = 0 if depth[0] <= max(steps[0], _DEEPEST_TOP_LEVEL) else depth[0] - steps[0] / 2
    return np.concatenate([[top], depth[:-1] + steps / 2, [depth[-1] + steps[-1] / 2]])


def encloses(edges: np.ndarray, depth: np.ndarray) -> bool:
    """Whether each level lies in its own layer, and each layer has a thickness."""
    if edges.shape != (len(depth) + 1,) or not np.isfinite(edges).all():
        return False
    return bool(((edges[:-1] <= depth) & (depth <= edges[1:]) & (np.diff(edges) > 0)).all())
