"""The compiled loops of sparse matrices. Unsigned indices spare numba a check for negative ones."""

import numpy as np

from oceanvar_mini.compiled.compiling import kernel


@kernel
def multiply(
    indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, x: np.ndarray, y: np.ndarray
) -> None:
    for row in range(len(y)):
        total = 0.0
        for entry in range(np.uintp(indptr[row]), np.uintp(indptr[row + 1])):
            total += data[entry] * x[np.uintp(indices[entry])]
        y[row] = total


@kernel
def add_transposed(
    indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, y: np.ndarray, x: np.ndarray
) -> None:
    for row in range(len(y)):
        for entry in range(np.uintp(indptr[row]), np.uintp(indptr[row + 1])):
            x[np.uintp(indices[entry])] += data[entry] * y[row]


@kernel
def copy_rows(starts: np.ndarray, old: np.ndarray, indptr: np.ndarray, new: np.ndarray) -> None:
    """Row r of `new` takes the entries of `old` from starts[r] on."""
    for row in range(len(starts)):
        for offset in range(indptr[row + 1] - indptr[row]):
            new[np.uintp(indptr[row] + offset)] = old[np.uintp(starts[row] + offset)]
