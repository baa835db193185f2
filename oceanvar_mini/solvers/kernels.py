"""The compiled loops of the solver."""

import numpy as np

from oceanvar_mini.compiled.compiling import kernel


@kernel
def subtract(target: np.ndarray, factor: float, vector: np.ndarray) -> None:
    """target -= factor * vector, rounded alike in every element."""
    for i in range(len(target)):
        target[i] -= factor * vector[i]


def robust_offsets(
    z: np.ndarray, w: np.ndarray, group: np.ndarray, count: int, huber: float
) -> np.ndarray:
    """For each group, the a that minimises a²/2 + Σ ρ(z - w a), where ρ is Huber's norm.

    The slope of that sum rises with a, so its zero is found by halving an interval around it.
    """
    offsets, steps, pulls = np.zeros((3, count))
    _halve(z, w, group, huber, offsets, steps, pulls)
    return offsets


@kernel
def _halve(
    z: np.ndarray,
    w: np.ndarray,
    group: np.ndarray,
    huber: float,
    offsets: np.ndarray,
    steps: np.ndarray,
    pulls: np.ndarray,
) -> None:
    for i in range(len(z)):
        steps[group[i]] += w[i] * min(abs(z[i]), huber)
    for _ in range(60):
        pulls[:] = 0
        for i in range(len(z)):
            pulls[group[i]] += w[i] * min(max(z[i] - w[i] * offsets[group[i]], -huber), huber)
        for g in range(len(offsets)):
            steps[g] /= 2
            offsets[g] += steps[g] if pulls[g] > offsets[g] else -steps[g]
