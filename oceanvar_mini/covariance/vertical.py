"""Vz: the square root of the correlation between levels, and between the variables."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oceanvar_mini.compiled.lanes import WIDTH
from oceanvar_mini.covariance.kernels import ROWS, Roots, multiply_columns
from oceanvar_mini.operators import Operator
from oceanvar_mini.state.space import Slab

_SLIGHT = 1e-3
"""A variance may leave out entries of a root that are smaller. It loses only their squares."""


def gaussian_correlation(height: np.ndarray, variables: int) -> np.ndarray:
    """Between levels at `height`, measured in length-scales. Variables are independent."""
    return np.kron(np.eye(variables), np.exp(-0.5 * np.subtract.outer(height, height) ** 2))


class Vertical:
    """`correlation` has a row for each slab of the first variable, then of the second, and so on.

    Each pattern of wet levels has its own root, so the correlation holds down to any sea floor.
    The root draws on the noise of `sources`. Those are all the slabs, unless `leeway` is positive:
    a level is then left out if the levels above it explain all but that share of its variance.
    """

    def __init__(
        self,
        correlation: np.ndarray,
        slabs: Sequence[Slab],
        patterns: np.ndarray,
        leeway: float = 0.0,
    ) -> None:
        names = list(dict.fromkeys(slab.variable for slab in slabs))
        variable = np.array([names.index(slab.variable) for slab in slabs])
        self._slab = np.argsort(variable, kind="stable")
        variable, level = variable[self._slab], np.array([s.level for s in slabs])[self._slab]
        needed = np.isin(level, _needed_levels(correlation, level, patterns, leeway))
        numbers = np.sort(self._slab[needed])
        self.sources = [slabs[number] for number in numbers]
        self._source = np.searchsorted(numbers, self._slab[needed])

        tall, wide = -(-len(slabs) // ROWS) * ROWS, -(-len(numbers) // WIDTH) * WIDTH
        self._matrices = np.zeros((len(patterns), tall, wide))
        for matrix, wet in zip(self._matrices, patterns, strict=True):
            if wet[level].any():
                own, others = (
                    np.flatnonzero(wet[level] & needed),
                    np.flatnonzero(wet[level] & ~needed),
                )
                counts = np.unique(variable[own], return_counts=True)[1]
                columns = np.flatnonzero(wet[level[needed]])
                matrix[np.ix_(own, columns)] = root = _root(correlation[np.ix_(own, own)], counts)
                if len(others):
                    explained = correlation[np.ix_(others, own)] @ np.linalg.pinv(root.T, 1e-6)
                    matrix[np.ix_(others, columns)] = _unit_rows(explained)
        self._spans = _spans(self._matrices)
        self._adjoint_spans = _spans(self._matrices.swapaxes(1, 2))

    def roots(self, pattern: np.ndarray) -> Roots:
        """Vz as kernels take it, for columns with these patterns."""
        row = np.argsort(self._slab)
        spans = _spans((self._matrices > _SLIGHT) | (self._matrices < -_SLIGHT))
        return Roots(self._matrices, spans, pattern.astype(np.int64), row, self._source)

    def correlation_with(self, others: np.ndarray) -> np.ndarray:
        """(slabs, patterns): that of each slab s with the slab `others[s]`."""
        row = np.argsort(self._slab)
        return np.array([(m[row] * m[row[others]]).sum(axis=1) for m in self._matrices]).T

    def on(self, pattern: np.ndarray) -> Operator:
        """Vz, from (sources, columns) to (slabs, columns), for columns with these patterns."""
        order = np.argsort(pattern, kind="stable")
        counts = np.bincount(pattern, minlength=len(self._matrices))
        batches, ends = -(-counts // WIDTH), np.cumsum(counts)
        shared = np.repeat(np.arange(len(counts)), batches)
        nth = np.arange(len(shared)) - (np.cumsum(batches) - batches)[shared]
        first = (ends - counts)[shared] + WIDTH * nth
        # A pattern's last batch is filled up with repeats of its last column.
        columns = order[np.minimum(first[:, None] + np.arange(WIDTH), ends[shared, None] - 1)]
        common = columns.astype(np.uintp), shared, self._matrices
        source, slab = self._source, self._slab
        return Operator(
            lambda x: multiply_columns(x, source, slab, *common, self._spans, False),
            lambda x: multiply_columns(x, slab, source, *common, self._adjoint_spans, True),
            (len(slab) * len(pattern), len(source) * len(pattern)),
        )


def _needed_levels(
    correlation: np.ndarray, level: np.ndarray, patterns: np.ndarray, leeway: float
) -> np.ndarray:
    """Every column keeps the level on which its water begins, under an ice shelf too."""
    if leeway == 0:
        return level
    begins = (patterns & ~np.pad(patterns, ((0, 0), (1, 0)))[:, :-1]).any(axis=0)
    unexplained, needed = correlation.copy(), []
    for k in np.unique(level):
        rows = np.flatnonzero(level == k)
        if k == 0 or begins[k] or unexplained[rows, rows].max() > leeway:
            needed.append(k)
            for row in rows:
                if unexplained[row, row] > 1e-9:
                    unexplained -= np.outer(
                        unexplained[row], unexplained[row] / unexplained[row, row]
                    )
    return np.array(needed)


def _unit_rows(matrix: np.ndarray) -> np.ndarray:
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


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
    return _unit_rows(root)


class _Root(NamedTuple):
    root: np.ndarray
    pseudo_inverse: np.ndarray


def _symmetric_root(matrix: np.ndarray) -> _Root:
    if np.array_equal(matrix, np.eye(len(matrix))):
        return _Root(matrix, matrix)
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-12
    roots, vectors = np.sqrt(values[kept]), vectors[:, kept]
    return _Root((vectors * roots) @ vectors.T, (vectors / roots) @ vectors.T)


def _spans(matrices: np.ndarray) -> np.ndarray:
    count, _, size = matrices.shape
    used = (matrices != 0).reshape(count, -1, ROWS, size).any(axis=2)
    last = np.where(used.any(axis=2), size - used[..., ::-1].argmax(axis=2), 0)
    return np.stack([used.argmax(axis=2), last], axis=-1)
