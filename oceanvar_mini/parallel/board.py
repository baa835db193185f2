"""Memory that a node's ranks share, for when they outnumber its cores.

MPI waits by spinning, and sixty ranks that spin leave little to the one that works. Here the ranks
sleep at a barrier, and then read what the others have posted.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np

from oceanvar_mini.parallel.launch import mpi

_BARRIER_BYTES, _POST_BYTES = 256, 2**20
_PROCESS_SHARED = 1


class Board:
    """Every method is collective on the node."""

    def __init__(self, node: Any) -> None:
        self.size, self._rank, self._library = node.size, node.rank, ctypes.CDLL(None)
        table_bytes = 8 * node.size * (node.size + 1)
        size = _BARRIER_BYTES + table_bytes + node.size * _POST_BYTES
        self._window = mpi().Win.Allocate_shared(size if node.rank == 0 else 0, comm=node)
        memory = np.frombuffer(self._window.Shared_query(0)[0], np.uint8, size)
        self._barrier = ctypes.c_void_p(memory.ctypes.data)
        table, posts = np.split(memory[_BARRIER_BYTES:], [table_bytes])
        self._starts = table.view(np.int64).reshape(node.size, -1)
        """Row r says where in its post the values for each rank start, and where the last end."""
        self._posts = posts.reshape(node.size, _POST_BYTES)
        if node.rank == 0:
            attributes = ctypes.create_string_buffer(_BARRIER_BYTES)
            self._library.pthread_barrierattr_init(attributes)
            self._library.pthread_barrierattr_setpshared(attributes, _PROCESS_SHARED)
            self._library.pthread_barrier_init(self._barrier, attributes, node.size)
        node.Barrier()

    def meet(self) -> None:
        self._library.pthread_barrier_wait(self._barrier)

    def sum(self, integers: np.ndarray) -> np.ndarray | None:
        """None if they do not fit."""
        if integers.nbytes > _POST_BYTES // len(self._posts):
            return None
        posts = self._posts[:, : integers.nbytes].view(integers.dtype)
        posts[self._rank] = integers
        self.meet()
        total = posts.sum(axis=0, dtype=integers.dtype)
        self.meet()
        return total

    def exchange(self, sent: np.ndarray, counts: np.ndarray) -> list[np.ndarray] | None:
        """What each rank has for this one. None on all ranks if what any sends does not fit."""
        posts = self._posts.view(sent.dtype)
        np.cumsum(counts, out=self._starts[self._rank, 1:])
        self._starts[self._rank, 0] = 0
        if sent.size <= posts.shape[1]:
            posts[self._rank, : sent.size] = sent.reshape(-1)
        self.meet()
        parts = None
        if self._starts[:, -1].max() <= posts.shape[1]:
            spans = self._starts[:, self._rank : self._rank + 2].tolist()
            parts = [
                post[start:end].copy() for post, (start, end) in zip(posts, spans, strict=True)
            ]
        self.meet()
        return parts


@cache
def has_barriers() -> bool:
    """macOS has none."""
    return hasattr(ctypes.CDLL(None), "pthread_barrier_wait")
