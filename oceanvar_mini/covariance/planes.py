"""The independent planes of one static term, and the filters that correlate each of them."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from oceanvar_mini.covariance.horizontal import Horizontal
from oceanvar_mini.covariance.nearby import WHOLE, neighbour_correlation
from oceanvar_mini.covariance.slab_filters import Coasts, FilterBuilder, Lengths
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.state.space import Slab, StateSpace


class Planes:
    """Building filters takes long, and a fit may yet change their lengths.

    So lengths that all planes share are only noted. Those of each slab come from a file that is
    open now, and their filters are built at once.
    """

    def __init__(
        self,
        space: StateSpace,
        sources: Sequence[Slab],
        coasts: Coasts,
        lengths: Lengths | Callable[[Slab], Lengths],
    ) -> None:
        self._space, self._sources, self.coasts, self._lengths = space, sources, coasts, lengths
        if callable(lengths):
            _ = self.filters

    @cached_property
    def filters(self) -> Horizontal:
        lengths = self._lengths
        of_slab = lengths if callable(lengths) else lambda _: lengths
        return Horizontal(FilterBuilder(self._space, self._sources, self.coasts, of_slab))

    def next_cell(self, columns: Columns) -> list[np.ndarray]:
        """Along x and y, (planes, columns): the correlation with the next cell in open water."""
        if callable(self._lengths):
            sources = Columns(self.filters.slabs, columns.points)
            return [sources.gather(f) / WHOLE for f in (self.filters.x_next, self.filters.y_next)]
        grid, found = self._space.grid, []
        for length, cell in zip(self._lengths, (grid.dx, grid.dy), strict=True):
            metres = np.broadcast_to(length, cell.shape).flat[columns.points] * 1000
            own = neighbour_correlation(
                self.coasts.design, metres / 2**0.5 / cell.flat[columns.points]
            )
            found.append(np.broadcast_to(own / WHOLE, (len(self._sources), len(own))))
        return found
