"""Terms of the form K B Kᵀ, for a linear K that works on whole columns."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from oceanvar_mini.covariance.surface import Product, Surface
from oceanvar_mini.covariance.terms import Bump, Covariance, total
from oceanvar_mini.operators import Operator
from oceanvar_mini.parallel.columns import Columns, Recent
from oceanvar_mini.state.space import State, StateSpace
from oceanvar_mini.state.sparse import Sparse


class Link(NamedTuple):
    inner: Columns
    K: Operator
    """From the inner columns to those that were asked for."""


class Linked(Covariance):
    """The inner term is built only when something reaches it, and skipped while nothing does."""

    def __init__(self, build: Callable[[], Covariance]) -> None:
        self.inner = cache(build)
        self._links: Recent[Link] = Recent()

    @abstractmethod
    def _link(self, columns: Columns) -> Link:
        """Where no column is `moving`, the inner columns must be the same points."""

    def link(self, columns: Columns) -> Link:
        return self._links.get(columns, self._link)

    def lower(self, columns: Columns, weights: np.ndarray) -> np.ndarray:
        """Kᵀ times weights, for columns that are not asked for again."""
        return self.link(columns).K.T(weights)

    @cached_property
    def control_blocks(self) -> np.ndarray:  # type: ignore[override]
        return self.inner().control_blocks

    def V(self, columns: Columns) -> Operator:
        link = self.link(columns)
        return link.K @ self.inner().V(link.inner)

    def noise(self, *key: int) -> np.ndarray:
        return self.inner().noise(*key)

    def B(self, columns: Columns) -> Operator:
        link = self.link(columns)
        inner_B = cache(lambda: self.inner().B(link.inner))

        def apply(values: np.ndarray) -> np.ndarray:
            inner = link.K.T(values)
            return link.K(inner_B()(inner)) if anywhere(columns, inner) else np.zeros(columns.shape)

        return Operator(apply, apply, (columns.size, columns.size))

    def weighted_variance(self, columns: Columns, weights: np.ndarray, slopes: bool) -> np.ndarray:
        link = self.link(columns)
        if not anywhere(columns, inner := self.lower(columns, weights)):
            return np.zeros((3, len(columns.points)))
        return self.inner().weighted_variance(link.inner, inner, slopes)

    def bumps(self, columns: Columns, weights: np.ndarray) -> list[Bump]:
        link = self.link(columns)
        if not anywhere(columns, inner := self.lower(columns, weights)):
            return []
        return self.inner().bumps(link.inner, inner)

    def from_control(self, control: np.ndarray) -> State:
        return self.state(self.inner().from_control(control))

    def spread(self, source: Columns, values: np.ndarray) -> State:
        link = self.link(source)
        if not anywhere(source, inner := link.K.T(values)):
            return lambda columns: np.zeros(columns.shape)
        return self.state(self.inner().spread(link.inner, inner))

    def surface(self) -> Surface:
        return _LinkedSurface(self)

    def state(self, inner: State) -> State:
        return lambda columns: self.link(columns).K(inner(self.link(columns).inner))


class _LinkedSurface(Surface):
    def __init__(self, term: Linked) -> None:
        self._term = term
        self._inner: Surface | None = None

    def add(self, columns: Columns, weights: np.ndarray, places: np.ndarray) -> None:
        link = self._term.link(columns)
        if anywhere(columns, inner := self._term.lower(columns, weights)):
            self._inner = self._inner or self._term.inner().surface()
            self._inner.add(link.inner, inner, places)

    def product(self, columns: Columns, values: np.ndarray, field: np.ndarray) -> Product:
        if self._inner is None:
            return Product(self._term.B(columns)(values), np.zeros_like(field))
        link = self._term.link(columns)
        inner = self._inner.product(link.inner, link.K.T(values), field)
        return Product(link.K(inner.values), inner.field)

    def spread(self, columns: Columns, values: np.ndarray, field: np.ndarray) -> State:
        if self._inner is None:
            return self._term.spread(columns, values)
        link = self._term.link(columns)
        return self._term.state(self._inner.spread(link.inner, link.K.T(values), field))


class Lifted(Linked):
    """A term on a smaller space. Slab `rows[i]` takes inner slab i, or else the only inner slab.

    `pattern` gives the (rows, columns) factors by which it does so. By default they are 1.
    """

    def __init__(
        self,
        build: Callable[[], Covariance],
        space: StateSpace,
        rows: np.ndarray,
        pattern: State | None = None,
        moves: bool = False,
    ) -> None:
        super().__init__(build)
        self._space, self._rows, self._moves = space, rows, moves
        self._pattern = pattern or (lambda columns: np.ones((len(rows), 1)))

    def variance(self, columns: Columns) -> np.ndarray:
        variance = np.zeros(columns.shape)
        if not self._moves or anywhere(columns, columns.moving):
            inner = self.inner().variance(self.link(columns).inner)
            variance[self._rows] = self._pattern(columns) ** 2 * inner
        return variance

    def observed_variance(self, columns: Columns, H: Sparse) -> np.ndarray:
        count, place = len(columns.points), np.full(columns.shape[0], -1)
        place[self._rows] = np.arange(len(self._rows))
        slab, column = np.divmod(H.indices, max(count, 1))
        row = place[slab]
        pattern = np.broadcast_to(self._pattern(columns), (len(self._rows), count))
        weights = np.where(row >= 0, H.data * pattern[row, column], 0)
        if not anywhere(columns, weights):
            return np.zeros(H.shape[0])
        inner = self.link(columns).inner
        indices = row.clip(0, self._space.count - 1) * count + column
        matrix = Sparse(weights, indices, H.indptr, inner.size).without_zeros()
        return self.inner().observed_variance(inner, matrix)

    def _link(self, columns: Columns) -> Link:
        inner, rows = Columns(self._space, columns.points), self._rows
        pattern, shape = self._pattern(columns), columns.shape

        def apply(values: np.ndarray) -> np.ndarray:
            lifted = np.zeros(shape)
            lifted[rows] = pattern * values
            return lifted

        def adjoint(values: np.ndarray) -> np.ndarray:
            lowered = pattern * values[rows]
            return lowered if len(rows) == inner.shape[0] else total(lowered)[None]

        return Link(inner, Operator(apply, adjoint, (columns.size, inner.size)))


def anywhere(columns: Columns, values: np.ndarray) -> bool:
    """Whether any rank has a value that is not zero."""
    return columns.slabs.team.any(bool(values.any()))
