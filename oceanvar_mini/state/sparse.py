"""The little that H needs of a sparse matrix. Importing SciPy's would slow every rank's start."""

from collections.abc import Sequence

import numpy as np

from oceanvar_mini.state.kernels import add_transposed, copy_rows, multiply


class Sparse:
    """Row r has the entries from indptr[r] up to indptr[r + 1]. Their sums go in that order."""

    def __init__(
        self, data: np.ndarray, indices: np.ndarray, indptr: np.ndarray, width: int
    ) -> None:
        self.data = np.ascontiguousarray(data, np.float64)
        kind = np.int32 if width < 2**31 else np.int64
        self.indices: np.ndarray = np.ascontiguousarray(indices, kind)
        self.indptr = np.ascontiguousarray(indptr, np.int64)
        self.shape = len(indptr) - 1, int(width)

    @classmethod
    def zeros(cls, rows: int, width: int) -> "Sparse":
        return cls(np.zeros(0), np.zeros(0), np.zeros(rows + 1), width)

    @classmethod
    def stack(cls, parts: Sequence["Sparse"]) -> "Sparse":
        """The rows of one after those of another."""
        data, indices = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("data", "indices")
        )
        counts = np.concatenate([np.diff(part.indptr) for part in parts])
        return cls(data, indices, np.append(0, np.cumsum(counts)), parts[0].shape[1])

    def __getitem__(self, rows: np.ndarray) -> "Sparse":
        if len(rows) == self.shape[0] and (rows == np.arange(len(rows))).all():
            return self
        starts = self.indptr[rows]
        indptr = np.append(0, np.cumsum(self.indptr[rows + 1] - starts))
        data, indices = np.empty(indptr[-1]), np.empty(indptr[-1], self.indices.dtype)
        copy_rows(starts, self.data, indptr, data)
        copy_rows(starts, self.indices, indptr, indices)
        return Sparse(data, indices, indptr, self.shape[1])

    def __add__(self, other: "Sparse") -> "Sparse":
        """An index may then stand twice in a row."""
        count = self.shape[0]
        in_turn = Sparse.stack([self, other])[np.arange(2 * count).reshape(2, count).T.ravel()]
        return Sparse(in_turn.data, in_turn.indices, in_turn.indptr[::2], self.shape[1])

    def __rmul__(self, factor: float) -> "Sparse":
        return Sparse(factor * self.data, self.indices, self.indptr, self.shape[1])

    def __abs__(self) -> "Sparse":
        return Sparse(np.abs(self.data), self.indices, self.indptr, self.shape[1])

    def without_zeros(self) -> "Sparse":
        if (kept := self.data != 0).all():
            return self
        dropped = np.searchsorted(np.flatnonzero(~kept), self.indptr)
        return Sparse(self.data[kept], self.indices[kept], self.indptr - dropped, self.shape[1])

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        y = np.empty(self.shape[0])
        multiply(self.indptr, self.indices, self.data, _vector(x, self.shape[1]), y)
        return y

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        x = np.zeros(self.shape[1])
        add_transposed(self.indptr, self.indices, self.data, _vector(y, self.shape[0]), x)
        return x


def _vector(values: np.ndarray, size: int) -> np.ndarray:
    """Kernels check no bounds, so this does."""
    return np.ascontiguousarray(values, np.float64).reshape(size)
