"""Many states, such as an ensemble's members, of which only the observed columns are held."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.parallel.slabs import Field
from oceanvar_mini.state.space import StateSpace


class Seen(NamedTuple):
    """Columns that observations read."""

    columns: Columns
    deep: np.ndarray
    """Whether a column is read below its top level."""

    def entries(self, level: int) -> np.ndarray:
        """This rank's entries of a slab on this level."""
        entries = self.columns.entries
        return entries if level == 0 else entries[self.columns.by_entry(self.deep)]


class Stream:
    """`read` gives the whole of one state. Every rank must call each method."""

    def __init__(
        self, space: StateSpace, count: int, read: Callable[[int], Field], seen: Sequence[Seen]
    ) -> None:
        self.space, self.count, self._read = space, count, read
        self._top, self._deep = (
            np.unique(np.concatenate([np.zeros(0, int), *(part.entries(level) for part in seen)]))
            for level in (0, 1)
        )
        self._kept: dict[int, list[np.ndarray]] = {}

    def whole(self, number: int) -> Field:
        field = self._read(number)
        if number not in self._kept:
            levels = self.space.levels[self.space.mine]
            self._kept[number] = [
                slab[self._top if level == 0 else self._deep]
                for slab, level in zip(field, levels, strict=True)
            ]
        return field

    def where_seen(self, number: int, columns: Columns) -> np.ndarray:
        """A state's (slabs, columns) values. They mean nothing where no observation reads them."""
        if number not in self._kept:
            self.whole(number)
        top, deep = (np.searchsorted(held, columns.entries) for held in (self._top, self._deep))
        samples = np.zeros((len(self.space.mine), len(columns.entries)))
        for row, kept, slab in zip(samples, self._kept[number], self.space.mine, strict=True):
            if len(kept):
                row[:] = kept.take(top if self.space.levels[slab] == 0 else deep, mode="clip")
        return columns.exchange(samples)

    def each(self, wanted: Seen) -> Iterator[np.ndarray]:
        """Each state's values in these columns, which are read again if they were not kept."""
        missing = [
            ~np.isin(wanted.entries(level), held)
            for level, held in ((0, self._top), (1, self._deep))
        ]
        read_again = self.space.team.any(any(part.any() for part in missing))
        for number in range(self.count):
            if read_again:
                yield wanted.columns.gather(self.whole(number))
            else:
                yield self.where_seen(number, wanted.columns)
