"""Apply the rows of an H to whole columns, of which only a few are held at a time."""

from collections.abc import Callable

import numpy as np

from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.state.sparse import Sparse

BATCH = 2**20
"""About this many values of whole columns make a rank's batch."""
FEW_BATCHES = 4
"""Columns that would make no more batches than this are taken all at once."""

RowFunction = Callable[[Columns, Sparse], np.ndarray]
"""Gives a number for each row of a matrix over the flattened columns. Every rank calls it."""


def in_batches(function: RowFunction, columns: Columns, matrix: Sparse) -> np.ndarray:
    """What `function(columns, matrix)` gives. Each row must read the columns of a single block."""
    team, (slabs, width) = columns.slabs.team, columns.shape
    if not team.any(matrix.shape[0] > 0):
        return np.zeros(0)
    if not team.any(columns.size > FEW_BATCHES * BATCH):
        return function(columns, matrix)
    is_read = np.zeros(width, bool)
    column_of = columns.unflatten(matrix.indices)[1]
    is_read[column_of] = True
    read = np.flatnonzero(is_read)
    blocks = columns.blocks[read]
    batch = np.full(width, -1)
    batch[read] = np.searchsorted(blocks, blocks) * slabs // BATCH
    filled = np.flatnonzero(np.diff(matrix.indptr))
    batch_of_row = batch[column_of[matrix.indptr[filled]]]
    del column_of

    result, place = np.zeros(matrix.shape[0]), np.zeros(width, np.int64)
    for number in range(max(team.allgather(int(batch.max(initial=-1)))) + 1):
        which, rows = np.flatnonzero(batch == number), filled[batch_of_row == number]
        place[which] = np.arange(len(which))
        part = matrix[rows]
        slab, column = columns.unflatten(part.indices)
        indices = slab.astype(np.int64) * len(which) + place[column]
        part = Sparse(part.data, indices, part.indptr, slabs * len(which))
        result[rows] = function(columns.part(which), part)
    return result
