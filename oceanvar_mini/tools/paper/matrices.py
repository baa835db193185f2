"""The paper's operators on one line, as dense matrices."""

from typing import Any, Literal, NamedTuple

import numpy as np

from oceanvar_mini.filters.plain import recursive_filter

Row = dict[str, Any]
"""One line of a table in paper.json."""


class Filter(NamedTuple):
    filter: Literal["rf1", "rf3"]
    passes: int = 1

    def __str__(self) -> str:
        return f"rf1, K = {self.passes}" if self.filter == "rf1" else "rf3"

    def matrix(self, m: int, sigma: float, ours: bool = False) -> np.ndarray:
        """F, with the paper's line ends and q(σ), or else with ours."""
        return recursive_filter(
            np.eye(m),
            sigma,
            axis=0,
            filter=self.filter,
            passes=self.passes,
            ends="exact" if ours else "truncated",
            width="fitted" if ours else "paper",
        )


RF3 = Filter("rf3")


def rf1(*passes: int) -> list[Filter]:
    return [Filter("rf1", count) for count in passes]


def gaussian(m: int, sigma: float) -> np.ndarray:
    """V, the exact convolution."""
    gaps = np.subtract.outer(np.arange(m), np.arange(m))
    return np.exp(-(gaps**2) / (2 * sigma**2)) / (sigma * np.sqrt(2 * np.pi))


def norm(array: np.ndarray) -> float:
    """The ∞-norm of a vector or a matrix."""
    return float(np.linalg.norm(array, np.inf))
