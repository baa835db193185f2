"""Linear operators that compose as they do on paper: `(H @ V).T(y)`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Map = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Operator:
    """Neither map changes its argument, but either may return it."""

    apply: Map
    adjoint: Map

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.apply(x)

    def __matmul__(self, other: "Operator") -> "Operator":
        return Operator(
            lambda x: self.apply(other.apply(x)), lambda y: other.adjoint(self.adjoint(y))
        )

    @property
    def T(self) -> "Operator":
        return Operator(self.adjoint, self.apply)


def diagonal(entries: np.ndarray) -> Operator:
    def scale(x: np.ndarray) -> np.ndarray:
        return entries * x

    return Operator(scale, scale)
