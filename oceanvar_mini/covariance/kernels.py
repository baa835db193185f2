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
    slab_in: np.ndarray,
    slab_out: np.ndarray,
    batches: np.ndarray,
    pattern: np.ndarray,
    matrices: np.ndarray,
    spans: np.ndarray,
    adjoint: bool,
) -> np.ndarray:
    """Multiply each column by its pattern's matrix, in batches of WIDTH that share one.

    Input k of a matrix is `slab_in[k]`, and likewise its outputs. `spans` bound the non-zeros of
    each group of outputs. BLAS would round a column differently according to its neighbours, and
    so to the rank count.
    """
    _, tall, wide = matrices.shape
    down, across, outputs = (1, wide, wide) if adjoint else (wide, 1, tall)
    result = np.empty((len(slab_out), values.shape[1]))
    x, y = np.zeros((2, max(tall, wide), WIDTH))
    for batch, columns in enumerate(batches):
        for k in range(len(slab_in)):
            source = values[slab_in[k]]
            for lane in range(WIDTH):
                x[k, lane] = source[columns[lane]]
        matrix = matrices[pattern[batch]].ravel()
        for k in range(0, outputs, ROWS):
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
        for k in range(len(slab_out)):
            target = result[slab_out[k]]
            for lane in range(WIDTH):
                target[columns[lane]] = y[k, lane]
    return result
