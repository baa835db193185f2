"""The static term of B, with V = Σ Vz N Gy Gx."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from oceanvar_mini.covariance.horizontal import Horizontal
from oceanvar_mini.covariance.kernels import Rows, row_variances
from oceanvar_mini.covariance.nearby import WHOLE, places_of
from oceanvar_mini.covariance.slab_filters import Coasts, FilterBuilder, Lengths
from oceanvar_mini.covariance.terms import Covariance
from oceanvar_mini.covariance.vertical import Vertical
from oceanvar_mini.filters.tiling import BLOCK
from oceanvar_mini.operators import Operator, diagonal
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.parallel.slabs import Field
from oceanvar_mini.state.space import Slab, State, StateSpace


class _Reading(NamedTuple):
    """How the filters' results reach some columns."""

    columns: Columns
    entries: np.ndarray
    """Where this rank's slabs are sampled."""
    after_filters: Operator
    """Σ Vz N, from those samples to the whole columns."""


class Static(Covariance):
    """Everything that joins levels comes after the filters, so it is needed only in the columns
    that are asked for, and the filters can take the slabs in turn.
    """

    def __init__(
        self,
        space: StateSpace,
        errors: Field,
        vertical: Vertical,
        coasts: Coasts,
        lengths: Callable[[Slab], Lengths],
    ) -> None:
        self._errors, self._vertical, self._coasts = errors, vertical, coasts
        self._horizontal = Horizontal(FilterBuilder(space, vertical.sources, coasts, lengths))
        self.control_blocks = np.full(self._horizontal.control_size // BLOCK, BLOCK)
        self._recent: deque[_Reading] = deque(maxlen=2)

    def variance(self, columns: Columns) -> np.ndarray:
        return columns.gather(self._errors) ** 2 * columns.wet[columns.slabs.levels]

    def observed_variance(self, columns: Columns, H: csr_array) -> np.ndarray:
        """Columns are taken to be correlated as they are in open water."""
        sources = Columns(self._horizontal.slabs, columns.points)
        x, y = sources.gather(self._horizontal.x_next), sources.gather(self._horizontal.y_next)
        x /= WHOLE
        y /= WHOLE
        rows, roots = Rows(H.indptr, H.indices, H.data), self._vertical.roots(columns.pattern)
        places = places_of(self._coasts.lattice, self._coasts.basin, columns.points)
        return row_variances(rows, columns.gather(self._errors), roots, x, y, places)

    def V(self, columns: Columns) -> Operator:
        reading = self._reading(columns)
        return reading.after_filters @ self._horizontal.root(reading.entries)

    def noise(self, *key: int) -> np.ndarray:
        return self._horizontal.noise(*key)

    def B(self, columns: Columns) -> Operator:
        _, entries, after = self._reading(columns)
        return after @ self._horizontal.gram(entries, entries) @ after.T

    def from_control(self, control: np.ndarray) -> State:
        return self._state(self._horizontal.root(None)(control))

    def spread(self, source: Columns, values: np.ndarray) -> State:
        _, entries, after = self._reading(source)
        return self._state(self._horizontal.gram(entries, None)(after.T(values)))

    def _state(self, filtered: np.ndarray) -> State:
        """`filtered` is Gy Gx v on the whole of this rank's slabs."""

        def state(columns: Columns) -> np.ndarray:
            reading = self._reading(columns)
            return reading.after_filters(filtered.take(reading.entries, 1))

        return state

    def _reading(self, columns: Columns) -> _Reading:
        for recent in self._recent:
            if recent.columns is columns:
                return recent
        sources = Columns(self._horizontal.slabs, columns.points)
        Sigma = diagonal(columns.gather(self._errors))
        Vz = self._vertical.on(columns.pattern)
        N = diagonal(sources.gather(self._horizontal.normalisation))
        self._recent.append(_Reading(columns, sources.entries, Sigma @ Vz @ N @ sources.exchange))
        return self._recent[-1]
