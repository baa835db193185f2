"""Dot products that are the same to the bit on any number of ranks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from oceanvar_mini.parallel.kernels import DIGITS, POINT, add_products
from oceanvar_mini.parallel.team import Team


@dataclass(frozen=True, eq=False)
class Dot:
    """For vectors that are cut into the same blocks whatever the number of ranks."""

    team: Team
    bounds: np.ndarray
    """Where this rank's blocks start, and where the last one ends."""

    def __call__(self, a: np.ndarray, b: np.ndarray) -> float:
        return self.many([a], b)[0]

    def many(self, vectors: Sequence[np.ndarray], b: np.ndarray) -> list[float]:
        """Each vector's product with `b`, in one reduction."""
        with self.team.clock("reductions"):
            digits = np.zeros((len(vectors), DIGITS), np.int64)
            for a, row in zip(vectors, digits, strict=True):
                add_products(a.reshape(-1), b.reshape(-1), self.bounds, row)
            digits = self.team.sum(digits)
            exponents = 32 * np.arange(DIGITS - 1) - POINT
            terms = np.ldexp(digits[:, :-1].astype(np.float64), exponents)
            not_finite = digits[:, -1] > 0
            return [
                math.nan if failed else math.fsum(row)
                for row, failed in zip(terms.tolist(), not_finite, strict=True)
            ]
