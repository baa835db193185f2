"""The process grid: groups of slabs by bands of rows. A slab is one variable on one level."""

from typing import NamedTuple

import numpy as np

from oceanvar_mini.errors import InputError
from oceanvar_mini.filters.lanes import WIDTH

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

    def busiest(layout: Layout) -> float:
        tiles = [-(-n // WIDTH) for n in shape]
        share = sum(-(-n // layout.bands) / n for n in tiles) / 2
        return -(-slabs // layout.groups) * share * (_TRANSPOSING if layout.bands > 1 else 1)

    return min((Layout(ranks // b, b) for b in range(1, ranks + 1) if ranks % b == 0), key=busiest)


def balance(work: np.ndarray, parts: int) -> np.ndarray:
    """Cut items into runs so that the heaviest is light; gives each item's run, ascending."""
    ends = np.concatenate([[0], np.cumsum(work)])
    low, high = 0.0, float(ends[-1]) + 1

    def cuts(limit: float) -> list[int]:
        found = [0]
        for _ in range(parts):
            found.append(int(np.searchsorted(ends, ends[found[-1]] + limit, side="right")) - 1)
        return found

    for _ in range(24):
        middle = (low + high) / 2
        low, high = (low, middle) if cuts(middle)[-1] == len(work) else (middle, high)
    return np.repeat(np.arange(parts), np.diff(cuts(high)))
