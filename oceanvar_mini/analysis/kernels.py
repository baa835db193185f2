"""The compiled loops of the repair."""

import numpy as np

from oceanvar_mini.compiled.compiling import helper, kernel


@kernel
def push_apart(
    excess: np.ndarray,
    slopes: np.ndarray,
    shift: np.ndarray,
    freedom: np.ndarray,
    work: np.ndarray,
    force: np.ndarray,
) -> None:
    """The least change, `freedom * force`, that leaves no interface in `excess` after a `shift`.

    `excess` is (interfaces, columns), and `slopes` (above or below, variable, interfaces, columns).
    The others are (variable, levels, columns). Each interface has a Lagrange multiplier, its push,
    which makes the level above lighter and that below heavier, and so worsens its neighbours.
    Adjacent violators are pooled: each one in excess is bound, until none is left.
    """
    count, above, below = len(excess), slopes[0], slopes[1]
    own, coupling, need, bound, push, pivot = work[0], work[1], work[2], work[3], work[4], work[5]
    for c in range(excess.shape[1]):
        work[:] = 0
        for k in range(count):
            need[k] = excess[k, c]
            for v in range(2):
                upper, lower = above[v, k, c], below[v, k, c]
                need[k] += upper * shift[v, k, c] - lower * shift[v, k + 1, c]
                own[k] += upper * upper * freedom[v, k, c] + lower * lower * freedom[v, k + 1, c]
                if k > 0:
                    coupling[k] += below[v, k - 1, c] * upper * freedom[v, k, c]
            own[k] *= 1 + 1e-12  # It keeps a pool solvable between levels that may not change.
        while _bind(count, own, coupling, need, push, bound):
            for k in range(count):  # Thomas's algorithm, on the bound interfaces
                if bound[k]:
                    pivot[k], push[k] = own[k], need[k]
                    if k > 0 and bound[k - 1]:
                        pivot[k] -= coupling[k] * coupling[k] / pivot[k - 1]
                        push[k] += coupling[k] * push[k - 1] / pivot[k - 1]
            for k in range(count - 1, -1, -1):
                if bound[k]:
                    push[k] = (push[k] + coupling[k + 1] * push[k + 1]) / pivot[k]
        for k in range(count):
            for v in range(2):
                force[v, k, c] -= above[v, k, c] * push[k]
                force[v, k + 1, c] += below[v, k, c] * push[k]


@helper
def _bind(
    count: int,
    own: np.ndarray,
    coupling: np.ndarray,
    need: np.ndarray,
    push: np.ndarray,
    bound: np.ndarray,
) -> bool:
    """Mark the interfaces that the pushes leave in excess, and say whether there are any."""
    found = False
    for k in range(count):
        left = need[k] + coupling[k + 1] * push[k + 1] + (coupling[k] * push[k - 1] if k else 0.0)
        if not bound[k] and own[k] > 0 and left > 1e-7:
            bound[k], found = 1.0, True
    return found


@kernel
def interpolate(
    depth: np.ndarray, counts: np.ndarray, values: np.ndarray, wanted: np.ndarray, out: np.ndarray
) -> None:
    """Each column's first `counts` values at the `wanted` depths, and uniform beyond them."""
    for c in range(len(counts)):
        k, last = 0, max(counts[c] - 1, 0)
        for level in range(len(wanted)):
            z = wanted[level, c]
            while k < last and depth[k + 1, c] <= z:
                k += 1
            out[level, c] = values[k, c]
            if k < last and z > depth[k, c]:
                share = (z - depth[k, c]) / (depth[k + 1, c] - depth[k, c])
                out[level, c] += share * (values[k + 1, c] - values[k, c])
