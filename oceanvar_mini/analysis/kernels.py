"""The compiled loops of the preconditioner and of the repair."""

from typing import NamedTuple

import numpy as np

from oceanvar_mini.compiled.compiling import helper, kernel
from oceanvar_mini.compiled.lanes import WIDTH, double, fma, load, store

_RINGS, _PER_BUCKET = 6, 64
"""How far the search for neighbours goes, and how many points of one bucket it looks at."""


class Buckets(NamedTuple):
    """Points sorted into squares. Those of a square are in rising order."""

    starts: np.ndarray
    members: np.ndarray
    side: float
    columns: int
    rows: int


@kernel
def nearest_earlier(
    x: np.ndarray,
    y: np.ndarray,
    buckets: Buckets,
    targets: np.ndarray,
    squares: np.ndarray,
    found: np.ndarray,
) -> None:
    """Each target's row of `found` gets the nearest points with lower numbers, as far as any are.

    `squares` is work space for one row's squared distances.
    """
    for number, target in enumerate(targets):
        nearest = found[number]
        squares[:] = np.inf
        column, row = int(x[target] / buckets.side), int(y[target] / buckets.side)
        for ring in range(_RINGS):
            for j in range(max(row - ring, 0), min(row + ring + 1, buckets.rows)):
                for i in range(max(column - ring, 0), min(column + ring + 1, buckets.columns)):
                    if max(abs(j - row), abs(i - column)) == ring:
                        _offer(x, y, buckets, j * buckets.columns + i, target, squares, nearest)
            if squares[-1] <= ((ring + 0.25) * buckets.side) ** 2:
                break


@helper
def _offer(
    x: np.ndarray,
    y: np.ndarray,
    buckets: Buckets,
    bucket: int,
    target: int,
    squares: np.ndarray,
    nearest: np.ndarray,
) -> None:
    """Insert a bucket's earlier points into a list that is sorted by distance."""
    start = buckets.starts[bucket]
    for other in buckets.members[start : min(buckets.starts[bucket + 1], start + _PER_BUCKET)]:
        if other >= target:
            return
        square, at = (x[other] - x[target]) ** 2 + (y[other] - y[target]) ** 2, len(squares) - 1
        if square < squares[at]:
            while at > 0 and squares[at - 1] > square:
                squares[at], nearest[at] = squares[at - 1], nearest[at - 1]
                at -= 1
            squares[at], nearest[at] = square, other


@kernel
def regress(
    points: np.ndarray,
    neighbours: np.ndarray,
    bumps: np.ndarray,
    work: np.ndarray,
    weights: np.ndarray,
) -> None:
    """The weights that leave of each row's last point what its others cannot predict.

    `points` is (n, 4): x, y, σb and σo². `neighbours` is (rows, size) with -1 for none, and the
    number of rows is a multiple of WIDTH. `bumps` is (rows, terms, 3): each term's share, and its
    decay along x and y. `weights` is like `neighbours`, and is scaled to leave unit variance.
    """
    size, terms = neighbours.shape[1], bumps.shape[1]
    known, shape, matrix = work[0], work[1], work[2]
    for first in range(0, len(neighbours), WIDTH):
        for lane in range(WIDTH):
            for k in range(size):
                point = neighbours[first + lane, k]
                for field in range(4):
                    absent = 1.0 if field == 3 else 0.0
                    known[4 * k + field, lane] = points[point, field] if point >= 0 else absent
            for term in range(terms):
                for field in range(3):
                    shape[3 * term + field, lane] = bumps[first + lane, term, field]
        _covariances(known, shape, size, terms, matrix)
        _eliminate(matrix, size, known)
        for lane in range(WIDTH):
            scale = 1 / np.sqrt(matrix[size * size - 1, lane])
            for k in range(size):
                weights[first + lane, k] = scale * known[k, lane]


@helper
def _covariances(
    known: np.ndarray, shape: np.ndarray, size: int, terms: int, matrix: np.ndarray
) -> None:
    """The lower triangle. (1 + t / 64)⁻⁶⁴ stands in for exp(-t), and is a correlation too."""
    for i in range(size):
        for j in range(i + 1):
            dx = load(known, 4 * i) - load(known, 4 * j)
            dy = load(known, 4 * i + 1) - load(known, 4 * j + 1)
            total = double(0)
            for term in range(terms):
                t = load(shape, 3 * term + 1) * dx * dx + load(shape, 3 * term + 2) * dy * dy
                power = 1 / fma(t, 1 / 64, 1)
                for _ in range(6):
                    power = power * power
                total = fma(load(shape, 3 * term), power, total)
            store(matrix, i * size + j, total * load(known, 4 * i + 2) * load(known, 4 * j + 2))
        store(matrix, i * size + i, load(matrix, i * size + i) + load(known, 4 * i + 3))


@helper
def _eliminate(matrix: np.ndarray, size: int, weights: np.ndarray) -> None:
    """Factor the matrix as L D Lᵀ, with Lᵀ above the diagonal, and give the last row of L⁻¹."""
    for j in range(size):
        inverse = 1 / load(matrix, j * size + j)
        for i in range(j + 1, size):
            factor = load(matrix, i * size + j) * inverse
            store(matrix, j * size + i, factor)
            for k in range(j + 1, i + 1):
                rest = load(matrix, i * size + k) - factor * load(matrix, k * size + j)
                store(matrix, i * size + k, rest)
    store(weights, size - 1, 1.0)
    for j in range(size - 2, -1, -1):
        total = double(0)
        for i in range(j + 1, size):
            total = total - load(matrix, j * size + i) * load(weights, i)
        store(weights, j, total)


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
