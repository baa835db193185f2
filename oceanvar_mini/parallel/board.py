"""Memory that a node's ranks share, for when they outnumber its cores.

MPI waits by spinning, and sixty ranks that spin leave little to the one that works. Here the ranks
sleep at a barrier, and then read what the others have posted.
"""

import ctypes
import time
from functools import cache
from typing import Any

import numpy as np

from oceanvar_mini.parallel.launch import mpi

_SEMAPHORE_BYTES, _POST_BYTES = 64, 2**20
_PROCESS_SHARED = 1
_NAP = 50_000_000
"""Nanoseconds."""
_Time = ctypes.c_long * 2


class Board:
    """Every method is collective on the node."""

    def __init__(self, node: Any) -> None:
        self.size, self._rank, self._node = node.size, node.rank, node
        self._library = ctypes.CDLL(None)
        ends = np.cumsum([_SEMAPHORE_BYTES, 8 * (node.size + 1), _POST_BYTES]) * node.size
        self._window = mpi().Win.Allocate_shared(int(ends[-1]) if node.rank == 0 else 0, comm=node)
        memory = np.frombuffer(self._window.Shared_query(0)[0], np.uint8, ends[-1])
        semaphores, table, posts = (
            part.reshape(node.size, -1) for part in np.split(memory, ends[:-1])
        )
        self._semaphores = [ctypes.c_void_p(row.ctypes.data) for row in semaphores]
        self._starts = table.view(np.int64)
        """Row r says where in its post the values for each rank start, and where the last end."""
        self._posts = posts
        self._library.sem_init(self._semaphores[node.rank], _PROCESS_SHARED, 0)
        node.Barrier()

    def meet(self) -> None:
        """The first rank hears from each of the others, and then wakes them all."""
        first, *others = self._semaphores
        if self._rank == 0:
            for _ in others:
                self._wait()
            for semaphore in others:
                self._library.sem_post(semaphore)
        else:
            self._library.sem_post(first)
            self._wait()

    def _wait(self) -> None:
        """Another rank may wait in MPI for what this one has queued, so MPI gets its turns."""
        while True:
            deadline = _Time(*divmod(time.time_ns() + _NAP, 10**9))
            if self._library.sem_timedwait(self._semaphores[self._rank], deadline) == 0:
                return
            self._node.Iprobe()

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
def has_semaphores() -> bool:
    """macOS has none that processes can share."""
    return hasattr(ctypes.CDLL(None), "sem_timedwait")
