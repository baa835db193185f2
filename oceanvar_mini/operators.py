"""Linear operators that compose as they do on paper: `(H @ V).T(y)`."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from oceanvar_mini.errors import InputError

Map = Callable[[np.ndarray], np.ndarray]


class Operator:
    """A matrix that is known by its products. SciPy's `aslinearoperator` takes one.

    `apply` gives the product with a vector, and `adjoint` that of the transpose. Neither may
    change its argument, but either may return it. `shape` is (rows, columns).
    """

    dtype = np.dtype(np.float64)
    __array_ufunc__ = None  # numpy then leaves `array @ operator` and the like to this class

    def __init__(self, apply: Map, adjoint: Map, shape: tuple[int, int]) -> None:
        self.apply, self.adjoint = apply, adjoint
        self.shape = int(shape[0]), int(shape[1])

    def __repr__(self) -> str:
        return f"<{self.shape[0]} × {self.shape[1]} operator>"

    def __call__(self, x: np.ndarray) -> np.ndarray:
        if x.size != self.shape[1]:
            raise InputError(f"{self} cannot multiply a vector of {x.size} values")
        return self.apply(x)

    def matvec(self, x: Any) -> np.ndarray:
        """The product with a flat vector, as a new flat vector."""
        return np.array(self(np.asarray(x, np.float64).ravel()), np.float64).ravel()

    def rmatvec(self, y: Any) -> np.ndarray:
        """The product of the transpose with a flat vector."""
        return self.T.matvec(y)

    @property
    def T(self) -> "Operator":
        return Operator(self.adjoint, self.apply, (self.shape[1], self.shape[0]))

    def __matmul__(self, other: Any) -> Any:
        """An array gives an array, and an operator or a sparse matrix gives an operator."""
        if _is_array(other):
            return self._times_array(np.asarray(other))
        right = as_operator(other)
        if self.shape[1] != right.shape[0]:
            raise InputError(f"{self} cannot multiply {right}")
        return Operator(
            lambda x: self.apply(right.apply(x)),
            lambda y: right.adjoint(self.adjoint(y)),
            (self.shape[0], right.shape[1]),
        )

    def __rmatmul__(self, other: Any) -> Any:
        if _is_array(other):
            return (self.T @ np.asarray(other).T).T
        return as_operator(other) @ self

    def __add__(self, other: Any) -> "Operator":
        if isinstance(other, Real) and other == 0:  # with which `sum` starts
            return self
        right = as_operator(other)
        if self.shape != right.shape:
            raise InputError(f"{self} cannot be added to {right}")
        return Operator(
            lambda x: self.apply(x) + right.apply(x),
            lambda y: self.adjoint(y) + right.adjoint(y),
            self.shape,
        )

    def __radd__(self, other: Any) -> "Operator":
        return self + other

    def __mul__(self, factor: Any) -> "Operator":
        if not isinstance(factor, Real):
            raise TypeError("* multiplies an operator by a number; use @ for other products")
        number = float(factor)
        return Operator(
            lambda x: number * self.apply(x), lambda y: number * self.adjoint(y), self.shape
        )

    def __rmul__(self, factor: Any) -> "Operator":
        return self * factor

    def __truediv__(self, divisor: float) -> "Operator":
        return self * (1 / divisor)

    def __neg__(self) -> "Operator":
        return self * -1

    def __sub__(self, other: Any) -> "Operator":
        return self + -as_operator(other)

    def _times_array(self, array: np.ndarray) -> np.ndarray:
        if array.ndim == 1:
            return self.matvec(array)
        if array.ndim != 2 or len(array) != self.shape[1]:
            raise InputError(f"{self} cannot multiply an array of the shape {array.shape}")
        product = np.empty((self.shape[0], array.shape[1]))
        for index, column in enumerate(array.T):
            product[:, index] = self.matvec(column)
        return product


def as_operator(matrix: Any) -> Operator:
    """From an array, a sparse matrix, or anything with `shape`, `matvec` and `rmatvec`."""
    if isinstance(matrix, Operator):
        return matrix
    if _is_array(matrix):
        matrix = np.asarray(matrix, np.float64)
    if len(getattr(matrix, "shape", ())) != 2:
        raise InputError(
            "an operator must be a 2-D array, a sparse matrix, or have shape, matvec and rmatvec"
        )
    rows, columns = matrix.shape
    if hasattr(matrix, "matvec"):
        return Operator(
            lambda x: _flat(matrix.matvec(x.flatten()), rows),
            lambda y: _flat(matrix.rmatvec(y.flatten()), columns),
            matrix.shape,
        )
    transposed = matrix.T
    return Operator(
        lambda x: _flat(matrix @ x.ravel(), rows),
        lambda y: _flat(transposed @ y.ravel(), columns),
        matrix.shape,
    )


def diagonal(entries: np.ndarray) -> Operator:
    def scale(x: np.ndarray) -> np.ndarray:
        return entries * x

    return Operator(scale, scale, (entries.size, entries.size))


def _is_array(value: Any) -> bool:
    """xarray's and pandas's arrays count too, and sparse matrices do not."""
    if hasattr(value, "matvec"):
        return False
    return isinstance(value, list | tuple) or hasattr(value, "__array__")


def _flat(product: Any, size: int) -> np.ndarray:
    vector = np.asarray(product, np.float64).ravel()
    if len(vector) != size:
        raise InputError(f"an operator gave {len(vector)} values where its shape says {size}")
    return vector
