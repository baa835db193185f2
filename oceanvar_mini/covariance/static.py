"""The static term of B, with V = Σ Vz N Gy Gx."""

from collections import deque
from typing import NamedTuple

import numpy as np

from oceanvar_mini.covariance.horizontal import Horizontal
from oceanvar_mini.covariance.terms import Covariance
from oceanvar_mini.covariance.vertical import Vertical
from oceanvar_mini.filters.tiling import BLOCK
from oceanvar_mini.operators import Operator, diagonal
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.parallel.slabs import Field
from oceanvar_mini.state.space import State


class _Remembered(NamedTuple):
    columns: Columns
    operator: Operator


class Static(Covariance):
    """Everything that joins levels comes after the filters, so it is needed only in the columns
    that are asked for, and the filters can take the slabs in turn.
    """

    def __init__(self, errors: Field, vertical: Vertical, horizontal: Horizontal) -> None:
        self._errors, self._vertical, self._horizontal = errors, vertical, horizontal
        self.control_blocks = np.full(horizontal.control_size // BLOCK, BLOCK)
        self._recent: deque[_Remembered] = deque(maxlen=2)

    def variance(self, columns: Columns) -> np.ndarray:
        return columns.gather(self._errors) ** 2 * columns.wet[columns.slabs.levels]

    def V(self, columns: Columns) -> Operator:
        return self._after_filters(columns) @ self._horizontal.root(columns.entries)

    def noise(self, *key: int) -> np.ndarray:
        return self._horizontal.noise(*key)

    def B(self, columns: Columns) -> Operator:
        after = self._after_filters(columns)
        return after @ self._horizontal.gram(columns.entries, columns.entries) @ after.T

    def from_control(self, control: np.ndarray) -> State:
        return self._state(self._horizontal.root(None)(control))

    def spread(self, source: Columns, values: np.ndarray) -> State:
        samples = self._after_filters(source).T(values)
        return self._state(self._horizontal.gram(source.entries, None)(samples))

    def _state(self, filtered: np.ndarray) -> State:
        """`filtered` is Gy Gx v on the whole of this rank's slabs."""
        return lambda columns: self._after_filters(columns)(filtered.take(columns.entries, 1))

    def _after_filters(self, columns: Columns) -> Operator:
        """Σ Vz N, from the filters' samples to whole columns."""
        for recent in self._recent:
            if recent.columns is columns:
                return recent.operator
        Sigma = diagonal(columns.gather(self._errors))
        Vz = self._vertical.on(columns.pattern)
        N = diagonal(columns.gather(self._horizontal.normalisation))
        self._recent.append(_Remembered(columns, Sigma @ Vz @ N @ columns.exchange))
        return self._recent[-1].operator
