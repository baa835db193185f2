"""Vz: the square root of the correlation between levels, and between the variables."""

from collections.abc import Sequence

import numpy as np

from oceanvar_mini.covariance.kernels import ROWS, multiply_columns
from oceanvar_mini.filters.lanes import WIDTH
from oceanvar_mini.operators import Operator
from oceanvar_mini.state.space import Slab


def gaussian_correlation(height: np.ndarray, variables: int) -> np.ndarray:
    """Between levels at `height`, measured in length-scales. Variables are independent."""
    return np.kron(np.eye(variables), np.exp(-0.5 * np.subtract.outer(height, height) ** 2))


class Vertical:
    """`correlation` has a row for each slab of the first variable, then of the second, and so on.

    Each pattern of wet levels has its own root, so the correlation holds down to any sea floor.
    """

    def __init__(
        self, correlation: np.ndarray, slabs: Sequence[Slab], patterns: np.ndarray
    ) -> None:
        names = list(dict.fromkeys(slab.variable for slab in slabs))
        variable = np.array([names.index(slab.variable) for slab in slabs])
        self._slab = np.argsort(variable, kind="stable")
        variable, level = variable[self._slab], np.array([s.level for s in slabs])[self._slab]
        size = -(-len(correlation) // ROWS) * ROWS
        self._matrices = np.zeros((len(patterns), size, size))
        for matrix, wet in zip(self._matrices, patterns, strict=True):
            if len(rows := np.flatnonzero(wet[level])):
                counts = np.unique(variable[rows], return_counts=True)[1]
                matrix[np.ix_(rows, rows)] = _root(correlation[np.ix_(rows, rows)], counts)
        self._spans = _spans(self._matrices)
        self._adjoint_spans = _spans(self._matrices.swapaxes(1, 2))

    def on(self, pattern: np.ndarray) -> Operator:
        """Vz for (slabs, columns) arrays whose columns have these patterns."""
        order = np.argsort(pattern, kind="stable")
        counts = np.bincount(pattern, minlength=len(self._matrices))
        batches, ends = -(-counts // WIDTH), np.cumsum(counts)
        shared = np.repeat(np.arange(len(counts)), batches)
        nth = np.arange(len(shared)) - (np.cumsum(batches) - batches)[shared]
        first = (ends - counts)[shared] + WIDTH * nth
        # A pattern's last batch is filled up with repeats of its last column.
        columns = order[np.minimum(first[:, None] + np.arange(WIDTH), ends[shared, None] - 1)]
        common = self._slab, columns.astype(np.uintp), shared, self._matrices
        size = len(self._slab) * len(pattern)
        return Operator(
            lambda x: multiply_columns(x, *common, self._spans, False),
            lambda x: multiply_columns(x, *common, self._adjoint_spans, True),
            (size, size),
        )


def _root(correlation: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """A root that is symmetric within each variable, of `counts` rows, and triangular between them.

    Temperature thus keeps its own horizontal length-scales, and salinity borrows them only for the
    part of its error that temperature explains.
    """
    root, unexplained, start = np.zeros_like(correlation), correlation, 0
    for n in counts:
        own = slice(start, start + n)
        root[own, own], inverse = _symmetric_root(unexplained[:n, :n])
        root[own.stop :, own] = explained = unexplained[n:, :n] @ inverse
        unexplained, start = unexplained[n:, n:] - explained @ explained.T, own.stop
    return root / np.linalg.norm(root, axis=1, keepdims=True)


def _symmetric_root(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The root and its pseudo-inverse."""
    if np.array_equal(matrix, np.eye(len(matrix))):
        return matrix, matrix
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-12
    roots, vectors = np.sqrt(values[kept]), vectors[:, kept]
    return (vectors * roots) @ vectors.T, (vectors / roots) @ vectors.T


def _spans(matrices: np.ndarray) -> np.ndarray:
    count, size, _ = matrices.shape
    used = (matrices != 0).reshape(count, -1, ROWS, size).any(axis=2)
    last = np.where(used.any(axis=2), size - used[..., ::-1].argmax(axis=2), 0)
    return np.stack([used.argmax(axis=2), last], axis=-1)
