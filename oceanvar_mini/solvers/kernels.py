"""Vector updates without temporary arrays."""

import numpy as np

from oceanvar_mini.filters.compiling import kernel


@kernel
def subtract(target: np.ndarray, factor: float, vector: np.ndarray) -> None:
    """target -= factor * vector, rounded alike in every element."""
    for i in range(len(target)):
        target[i] -= factor * vector[i]
