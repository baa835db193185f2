"""The compiled loops of the covariance, other than the filters."""

import numpy as np

from oceanvar_mini.filters.compiling import kernel
from oceanvar_mini.filters.lanes import WIDTH, double, fma, load, store

ROWS = 4
"""How many rows of a matrix `multiply_columns` works on at once."""


@kernel
def scatter(plane: np.ndarray, entries: np.ndarray, samples: np.ndarray) -> None:
    """Fill the plane with zeros and add each sample at its entry, in order."""
    plane[:] = 0
    for i in range(len(entries)):
        plane[entries[i]] += samples[i]


@kernel
def multiply_columns(
    values: np.ndarray,
    slab: np.ndarray,
    batches: np.ndarray,
    pattern: np.ndarray,
    matrices: np.ndarray,
    spans: np.ndarray,
    adjoint: bool,
) -> np.ndarray:
    """Multiply each column by its pattern's matrix, in batches of WIDTH that share one.

    Row k of a matrix stands for `slab[k]`. `spans` bound the non-zeros of each group of rows.
    BLAS would round a column differently according to its neighbours, and so to the rank count.
    """
    size = matrices.shape[1]
    down, across = (1, size) if adjoint else (size, 1)
    result, (x, y) = np.empty_like(values), np.zeros((2, size, WIDTH))
    for batch, columns in enumerate(batches):
        for k in range(len(slab)):
            source = values[slab[k]]
            for lane in range(WIDTH):
                x[k, lane] = source[columns[lane]]
        matrix = matrices[pattern[batch]].ravel()
        for k in range(0, size, ROWS):
            y0 = y1 = y2 = y3 = double(0)
            first, last = spans[pattern[batch], k // ROWS]
            for j in range(first, last):
                at, column = np.uintp(k * down + j * across), load(x, j)
                y0 = fma(column, matrix[at], y0)
                y1 = fma(column, matrix[at + np.uintp(down)], y1)
                y2 = fma(column, matrix[at + np.uintp(2 * down)], y2)
                y3 = fma(column, matrix[at + np.uintp(3 * down)], y3)
            for row, total in enumerate((y0, y1, y2, y3)):
                store(y, k + row, total)
        for k in range(len(slab)):
            target = result[slab[k]]
            for lane in range(WIDTH):
                target[columns[lane]] = y[k, lane]
    return result
