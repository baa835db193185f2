"""All that the rest of the program knows of B. A sum or a multiple of terms is a term again."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from oceanvar_mini.covariance.surface import Product, Surface
from oceanvar_mini.operators import Operator
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.state.space import State
from oceanvar_mini.state.sparse import Sparse

_OTHER_TERMS = 2**20
"""Added to a term's place in a sum, it gives a random key that nothing else uses."""


class Bump(NamedTuple):
    """A covariance of about variance × exp(-x i² - y j²), at i columns and j rows away."""

    variance: np.ndarray
    x: np.ndarray
    y: np.ndarray


class Covariance(ABC):
    """B = V Vᵀ. Values in columns are (slabs, columns), and zero on land.

    Every rank must call each method, with its own columns and its own part of a control vector.
    """

    control_blocks: np.ndarray
    """The lengths of the blocks of this rank's part of a control vector.

    Sums are rounded within a block, so the blocks must be the same on any number of ranks.
    """

    @abstractmethod
    def variance(self, columns: Columns) -> np.ndarray:
        """The diagonal of B."""

    @abstractmethod
    def V(self, columns: Columns) -> Operator:
        """From a flat control vector to the columns."""

    @abstractmethod
    def noise(self, *key: int) -> np.ndarray:
        """A control vector of white noise that depends on the key and not on the layout."""

    def observed_variance(self, columns: Columns, H: Sparse) -> np.ndarray:
        """The diagonal of H B Hᵀ, for an H over the flattened columns.

        By default the points of a row are taken to be fully correlated.
        """
        return (H @ np.sqrt(self.variance(columns)).ravel()) ** 2

    def with_top(self, columns: Columns, count: int) -> np.ndarray:
        """(count, columns): the covariance of the first slabs with the top of their variable.

        Only static terms, and their sums and multiples, need to know it.
        """
        raise NotImplementedError

    def weighted_variance(self, columns: Columns, weights: np.ndarray, slopes: bool) -> np.ndarray:
        """(3, columns): the variance of each column's weighted sum over its slabs.

        With `slopes`, the next rows are those of the sum's centred differences along x and y.
        By default the slabs of a column are taken to be fully correlated, and the sums level.
        """
        variances = np.zeros((3, len(columns.points)))
        variances[0] = total(weights * np.sqrt(self.variance(columns))) ** 2
        return variances

    def bumps(self, columns: Columns, weights: np.ndarray) -> list[Bump]:
        """The parts of the covariance of each column's weighted sum, if the term knows them."""
        return []

    def surface(self) -> Surface:
        """B at dense surface values. By default it gathers their whole columns after all."""
        return _Gathered(self)

    def B(self, columns: Columns) -> Operator:
        """B among the columns. A term overrides this and the next two if it has a faster way."""
        V = self.V(columns)
        return V @ V.T

    def from_control(self, control: np.ndarray) -> State:
        """V v."""
        return lambda columns: self.V(columns)(control)

    def spread(self, source: Columns, values: np.ndarray) -> State:
        """B times a state that has `values` in the `source` columns and is zero elsewhere."""
        return self.from_control(self.V(source).T(values))

    def draw(self, *key: int) -> State:
        """A random error with this covariance."""
        return self.from_control(self.noise(*key))

    def __add__(self, other: "Covariance") -> "Covariance":
        return Sum(self, other)

    def __rmul__(self, factor: float) -> "Covariance":
        return Scaled(self, factor)


class Sum(Covariance):
    """Independent errors. The control vector is those of the terms, end to end."""

    def __init__(self, *terms: Covariance) -> None:
        self._terms: list[Covariance] = []
        for term in terms:
            self._terms += term._terms if isinstance(term, Sum) else [term]

    @cached_property
    def control_blocks(self) -> np.ndarray:  # type: ignore[override]
        return np.concatenate([term.control_blocks for term in self._terms])

    @cached_property
    def _cuts(self) -> np.ndarray:
        return np.cumsum([term.control_blocks.sum() for term in self._terms])[:-1]

    def weighted_variance(self, columns: Columns, weights: np.ndarray, slopes: bool) -> np.ndarray:
        return total(term.weighted_variance(columns, weights, slopes) for term in self._terms)

    def bumps(self, columns: Columns, weights: np.ndarray) -> list[Bump]:
        return [bump for term in self._terms for bump in term.bumps(columns, weights)]

    def surface(self) -> Surface:
        return _Surfaces([term.surface() for term in self._terms], 1.0)

    def variance(self, columns: Columns) -> np.ndarray:
        return total(term.variance(columns) for term in self._terms)

    def with_top(self, columns: Columns, count: int) -> np.ndarray:
        return total(term.with_top(columns, count) for term in self._terms)

    def observed_variance(self, columns: Columns, H: Sparse) -> np.ndarray:
        return total(term.observed_variance(columns, H) for term in self._terms)

    def V(self, columns: Columns) -> Operator:
        roots = [term.V(columns) for term in self._terms]

        def apply(control: np.ndarray) -> np.ndarray:
            parts = np.split(control, self._cuts)
            return total(root(part) for root, part in zip(roots, parts, strict=True))

        def adjoint(values: np.ndarray) -> np.ndarray:
            return np.concatenate([root.T(values) for root in roots])

        return Operator(apply, adjoint, (columns.size, self.control_blocks.sum()))

    def noise(self, *key: int) -> np.ndarray:
        return np.concatenate(
            [term.noise(*key, _OTHER_TERMS + place) for place, term in enumerate(self._terms)]
        )

    def B(self, columns: Columns) -> Operator:
        return total(term.B(columns) for term in self._terms)

    def from_control(self, control: np.ndarray) -> State:
        parts = zip(self._terms, np.split(control, self._cuts), strict=True)
        states = [term.from_control(part) for term, part in parts]
        return lambda columns: total(state(columns) for state in states)

    def spread(self, source: Columns, values: np.ndarray) -> State:
        states = [term.spread(source, values) for term in self._terms]
        return lambda columns: total(state(columns) for state in states)


class Scaled(Covariance):
    """A term with its variance multiplied by `factor`, which is not negative."""

    def __init__(self, term: Covariance, factor: float) -> None:
        self._term, self._factor = term, factor

    @cached_property
    def control_blocks(self) -> np.ndarray:  # type: ignore[override]
        return self._term.control_blocks

    def weighted_variance(self, columns: Columns, weights: np.ndarray, slopes: bool) -> np.ndarray:
        return self._factor * self._term.weighted_variance(columns, weights, slopes)

    def bumps(self, columns: Columns, weights: np.ndarray) -> list[Bump]:
        own = self._term.bumps(columns, weights)
        return [bump._replace(variance=self._factor * bump.variance) for bump in own]

    def surface(self) -> Surface:
        return _Surfaces([self._term.surface()], self._factor)

    def variance(self, columns: Columns) -> np.ndarray:
        return self._factor * self._term.variance(columns)

    def with_top(self, columns: Columns, count: int) -> np.ndarray:
        return self._factor * self._term.with_top(columns, count)

    def observed_variance(self, columns: Columns, H: Sparse) -> np.ndarray:
        return self._factor * self._term.observed_variance(columns, H)

    def V(self, columns: Columns) -> Operator:
        return self._factor**0.5 * self._term.V(columns)

    def noise(self, *key: int) -> np.ndarray:
        return self._term.noise(*key)

    def B(self, columns: Columns) -> Operator:
        return self._factor * self._term.B(columns)

    def from_control(self, control: np.ndarray) -> State:
        return self._term.from_control(self._factor**0.5 * control)

    def spread(self, source: Columns, values: np.ndarray) -> State:
        return self._term.spread(source, self._factor * values)


class _Surfaces(Surface):
    """A sum, times a factor."""

    def __init__(self, parts: list[Surface], factor: float) -> None:
        self._parts, self._factor = parts, factor

    def add(self, columns: Columns, weights: np.ndarray, places: np.ndarray) -> None:
        for part in self._parts:
            part.add(columns, weights, places)

    def product(self, columns: Columns, values: np.ndarray, field: np.ndarray) -> Product:
        result = Product(np.zeros(columns.shape), np.zeros_like(field))
        for part in self._parts:
            for whole, own in zip(result, part.product(columns, values, field), strict=True):
                whole += own if self._factor == 1 else self._factor * own
        return result

    def spread(self, columns: Columns, values: np.ndarray, field: np.ndarray) -> State:
        scaled = self._factor * values, self._factor * field
        states = [part.spread(columns, *scaled) for part in self._parts]
        return lambda where: total(state(where) for state in states)


class _Joined(NamedTuple):
    """Some whole columns, followed by those under the field."""

    columns: Columns
    values: np.ndarray


class _Gathered(Surface):
    def __init__(self, term: Covariance) -> None:
        self._term = term
        self._points: list[np.ndarray] = []
        self._weights: list[np.ndarray] = []
        self._places: list[np.ndarray] = []

    def add(self, columns: Columns, weights: np.ndarray, places: np.ndarray) -> None:
        self._points.append(columns.points)
        self._weights.append(weights)
        self._places.append(places)

    def product(self, columns: Columns, values: np.ndarray, field: np.ndarray) -> Product:
        both, joined = self._joined(columns, values, field)
        found, seen, count = self._term.B(both)(joined), np.zeros_like(field), len(columns.points)
        seen[np.concatenate(self._places)] = total(np.hstack(self._weights) * found[:, count:])
        columns.slabs.team.add_up(seen)
        return Product(found[:, :count], seen)

    def spread(self, columns: Columns, values: np.ndarray, field: np.ndarray) -> State:
        return self._term.spread(*self._joined(columns, values, field))

    def _joined(self, columns: Columns, values: np.ndarray, field: np.ndarray) -> _Joined:
        both = Columns(columns.slabs, np.concatenate([columns.points, *self._points]))
        parts = zip(self._weights, self._places, strict=True)
        seen = [weights * field[places] for weights, places in parts]
        return _Joined(both, np.hstack([values, *seen]))


def total(parts: Iterable[Any]) -> Any:
    """The sum, in order. NumPy's own would round it according to the array's shape."""
    return reduce(operator.add, parts)
