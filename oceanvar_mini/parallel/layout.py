"""The process grid: groups of slabs by bands of rows. A slab is one variable on one level."""

import math
from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from oceanvar_mini.compiled.lanes import WIDTH
from oceanvar_mini.errors import InputError

# Time with transposes over time without, for the same work on a rank.
_TRANSPOSING = 1.3


class Layout(NamedTuple):
    """Rank r works on band r % bands of the slabs in group r // bands."""

    groups: int
    bands: int

    @classmethod
    def parse(cls, text: str) -> "Layout":
        return cls(*map(int, text.split("x")))

    @property
    def ranks(self) -> int:
        return self.groups * self.bands

    def __str__(self) -> str:
        return f"{self.groups}x{self.bands}"


def choose_layout(ranks: int, slabs: int, shape: tuple[int, int], wanted: str | None) -> Layout:
    """The user's layout, or else the one that gives its busiest rank the least to do.

    That rank's memory is in proportion to its work, so no other layout fits where this does not.
    """
    if wanted is not None:
        layout = Layout.parse(wanted)
        if layout.ranks != ranks:
            raise InputError(
                f"layout: {layout} needs {layout.ranks} ranks, but the run has {ranks}"
            )
        return layout

    def work_of_busiest_rank(layout: Layout) -> float:
        tiles = [math.ceil(points / WIDTH) for points in shape]
        share_of_slab = sum(math.ceil(count / layout.bands) / count for count in tiles) / 2
        work = math.ceil(slabs / layout.groups) * share_of_slab
        return work * _TRANSPOSING if layout.bands > 1 else work

    layouts = [Layout(ranks // bands, bands) for bands in range(1, ranks + 1) if ranks % bands == 0]
    return min(layouts, key=work_of_busiest_rank)


def balance(work: np.ndarray, parts: int) -> np.ndarray:
    """Cut items, in order, into parts so that the heaviest part is as light as it can be.

    Returns the part of each item. The limit on a part's work is found by bisection.
    """
    ends = [0, *np.cumsum(work).tolist()]
    low, high = 0.0, float(ends[-1]) + 1

    def cuts(limit: float) -> list[int]:
        found = [0]
        for _ in range(parts):
            found.append(bisect_right(ends, ends[found[-1]] + limit) - 1)
        return found

    for _ in range(24):
        middle = (low + high) / 2
        if cuts(middle)[-1] == len(work):
            high = middle
        else:
            low = middle
    return np.repeat(np.arange(parts), np.diff(cuts(high)))
