"""The static term of B, with V = Σ Vz N Gy Gx."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from oceanvar_mini.covariance.horizontal import Horizontal
from oceanvar_mini.covariance.kernels import Rows, row_variances
from oceanvar_mini.covariance.nearby import WHOLE, places_of
from oceanvar_mini.covariance.slab_filters import Coasts, FilterBuilder, Lengths
from oceanvar_mini.covariance.surface import Product, Surface, Weights
from oceanvar_mini.covariance.terms import Bump, Covariance, total
from oceanvar_mini.covariance.vertical import Vertical
from oceanvar_mini.filters.tiling import BLOCK
from oceanvar_mini.operators import Operator, diagonal
from oceanvar_mini.parallel.columns import Columns, Recent
from oceanvar_mini.parallel.slabs import Field
from oceanvar_mini.state.space import Slab, State, StateSpace
from oceanvar_mini.state.sparse import Sparse


class _Reading(NamedTuple):
    """How the filters' results reach some columns."""

    sources: Columns
    """The same points on the slabs that are filtered."""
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
        self._tops = space.tops
        self._horizontal = Horizontal(FilterBuilder(space, vertical.sources, coasts, lengths))
        self.control_blocks = np.full(self._horizontal.control_size // BLOCK, BLOCK)
        self._readings: Recent[_Reading] = Recent()

    def variance(self, columns: Columns) -> np.ndarray:
        return columns.gather(self._errors) ** 2 * columns.wet[columns.slabs.levels]

    def with_top(self, columns: Columns, count: int) -> np.ndarray:
        errors, correlation = columns.gather(self._errors), self._with_top[:count]
        return errors[:count] * errors[self._tops[:count]] * correlation.take(columns.pattern, 1)

    @cached_property
    def _with_top(self) -> np.ndarray:
        return self._vertical.correlation_with(self._tops)

    def observed_variance(self, columns: Columns, H: Sparse) -> np.ndarray:
        """Columns are taken to be correlated as they are in open water."""
        sources = Columns(self._horizontal.slabs, columns.points)
        x, y = sources.gather(self._horizontal.x_next), sources.gather(self._horizontal.y_next)
        x /= WHOLE
        y /= WHOLE
        rows, roots = Rows(H.indptr, H.indices, H.data), self._vertical.roots(columns.pattern)
        places = places_of(self._coasts.lattice, self._coasts.basin, columns.points)
        return row_variances(rows, columns.gather(self._errors), roots, x, y, places)

    def weighted_variance(self, columns: Columns, weights: np.ndarray, slopes: bool) -> np.ndarray:
        loads = self._loads(columns, weights)
        variances = np.zeros((3, len(columns.points)))
        variances[0] = total(loads)
        if slopes:
            sources, horizontal = Columns(self._horizontal.slabs, columns.points), self._horizontal
            for row, next_cell in ((1, horizontal.x_next), (2, horizontal.y_next)):
                # A Gaussian's correlation over two cells is the fourth power of that over one.
                variances[row] = total(loads * (1 - (sources.gather(next_cell) / WHOLE) ** 4) / 2)
        return variances

    def bumps(self, columns: Columns, weights: np.ndarray) -> list[Bump]:
        loads = self._loads(columns, weights)
        sources = Columns(self._horizontal.slabs, columns.points)
        variance = total(loads)
        x, y = (
            total(loads * -np.log((sources.gather(next_cell) / WHOLE).clip(1e-4, 1 - 0.5 / WHOLE)))
            / np.maximum(variance, 1e-300)
            for next_cell in (self._horizontal.x_next, self._horizontal.y_next)
        )
        return [Bump(variance, x, y)]

    def _loads(self, columns: Columns, weights: np.ndarray) -> np.ndarray:
        """The variance that each filtered slab gives to each column's weighted sum."""
        return self._vertical.on(columns.pattern).T(columns.gather(self._errors) * weights) ** 2

    def V(self, columns: Columns) -> Operator:
        reading = self._reading(columns)
        return reading.after_filters @ self._horizontal.root(reading.sources.entries)

    def noise(self, *key: int) -> np.ndarray:
        return self._horizontal.noise(*key)

    def B(self, columns: Columns) -> Operator:
        sources, after = self._reading(columns)
        return after @ self._horizontal.gram(sources.entries, sources.entries) @ after.T

    def from_control(self, control: np.ndarray) -> State:
        return self._state(self._horizontal.root(None)(control))

    def spread(self, source: Columns, values: np.ndarray) -> State:
        sources, after = self._reading(source)
        return self._state(self._horizontal.gram(sources.entries, None)(after.T(values)))

    def surface(self) -> Surface:
        return _StaticSurface(self)

    def _state(self, filtered: np.ndarray) -> State:
        """`filtered` is Gy Gx v on the whole of this rank's slabs."""

        def state(columns: Columns) -> np.ndarray:
            reading = self._reading(columns)
            samples = filtered.take(reading.sources.entries, 1)
            return reading.after_filters(samples.astype(np.float64, copy=False))

        return state

    def _reading(self, columns: Columns) -> _Reading:
        return self._readings.get(columns, self._new_reading)

    def _new_reading(self, columns: Columns) -> _Reading:
        sources = Columns(self._horizontal.slabs, columns.points)
        Sigma = diagonal(columns.gather(self._errors))
        Vz = self._vertical.on(columns.pattern)
        N = diagonal(sources.gather(self._horizontal.normalisation))
        return _Reading(sources, Sigma @ Vz @ N @ sources.exchange)


class _StaticSurface(Surface):
    def __init__(self, term: Static) -> None:
        self._term, self._horizontal = term, term._horizontal
        self._weights = Weights(self._horizontal.slabs.team, len(self._horizontal.slabs.mine))

    def add(self, columns: Columns, weights: np.ndarray, places: np.ndarray) -> None:
        sources, after = self._term._reading(columns)
        self._weights.add(sources.entries, sources.by_entry(places), after.T(weights))

    def product(self, columns: Columns, values: np.ndarray, field: np.ndarray) -> Product:
        sources, after = self._term._reading(columns)
        samples = after.T(values)
        self._weights.begin(samples, field)
        samples = self._horizontal.gram_with(
            sources.entries, samples, self._weights, field, whole=False
        )
        return Product(after(samples), self._weights.finish())

    def spread(self, columns: Columns, values: np.ndarray, field: np.ndarray) -> State:
        sources, after = self._term._reading(columns)
        whole = self._horizontal.gram_with(
            sources.entries, after.T(values), self._weights, field, whole=True
        )
        return self._term._state(whole)
