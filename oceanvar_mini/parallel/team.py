"""A group of ranks that work, and fail, together."""

import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache, cached_property
from typing import Any, TypeVar

import numpy as np

from oceanvar_mini.clock import Clock
from oceanvar_mini.errors import InputError
from oceanvar_mini.parallel import interruption, limits
from oceanvar_mini.parallel.board import Board, has_semaphores
from oceanvar_mini.parallel.launch import mpi, world

T = TypeVar("T")
_NAP = 0.003
"""Seconds."""


class Team:
    """Every method is collective."""

    def __init__(self, communicator: Any, clock: Clock | None = None) -> None:
        self._comm = communicator
        self._large = _without_size_limit(communicator)
        self.rank: int = communicator.rank
        self.size: int = communicator.size
        self.root = self.rank == 0
        self.clock = clock or Clock()
        self._is_world = False
        self._board: Board | None = None
        """Only the team of all ranks has one, and only on a node with too few cores."""

    @classmethod
    def world(cls) -> "Team":
        team = cls(world())
        team._is_world = True
        team._board = _board()
        return team

    @classmethod
    def alone(cls) -> "Team":
        return cls(mpi().COMM_SELF)

    @classmethod
    def beside(cls, communicator: Any) -> "Team":
        """The ranks of a caller's communicator, whose own messages cannot meet ours."""
        if not isinstance(communicator, mpi().Intracomm) or communicator == mpi().COMM_NULL:
            raise InputError("comm: must be an mpi4py communicator that holds this rank")
        return cls._owning(communicator.Dup(), None)

    @classmethod
    def _owning(cls, communicator: Any, clock: Clock | None) -> "Team":
        """MPI has only a few thousand communicators, so each is given back with its team."""
        team = cls(communicator, clock)
        weakref.finalize(team, _free, communicator).atexit = False
        return team

    def split(self, size: int) -> "Team":
        """This rank's team, if all are cut into runs of `size` ranks."""
        if size == 1:
            return Team(mpi().COMM_SELF, self.clock)
        self._meet()
        return self._owning(self._comm.Split(self.rank // size, self.rank), self.clock)

    @cached_property
    def node(self) -> "Team":
        """The ranks that share this one's memory."""
        self._meet()
        return self._owning(self._comm.Split_type(mpi().COMM_TYPE_SHARED), self.clock)

    def _meet(self) -> None:
        """Sleep until the node's other ranks have come too, so that MPI need not spin for them."""
        if self._board is not None:
            self._board.meet()

    @property
    def _only_board(self) -> Board | None:
        return self._board if self._board is not None and self._board.size == self.size else None

    @property
    def threads_may_talk(self) -> bool:
        return bool(mpi().Query_thread() == mpi().THREAD_MULTIPLE)

    @contextmanager
    def together(self) -> Iterator[None]:
        """Raise on all ranks the first bad input that any meets. The block must not communicate."""
        message = None
        try:
            yield
        except InputError as error:
            message = str(error)
        except OSError as error:
            message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        if self.any(message is not None):
            raise InputError(next(m for m in self.allgather(message) if m is not None))

    @contextmanager
    def on_root(self, manager: Callable[[], AbstractContextManager[T]]) -> Iterator[T]:
        """Enter and leave a context on the root alone; all ranks get its value and its errors."""
        with ExitStack() as stack:
            with self.together():
                value = stack.enter_context(manager()) if self.root else None
            yield self.broadcast(value)
            with self.together():
                stack.close()

    def map(self, function: Callable[[int], T], count: int) -> list[T]:
        """[function(0), function(1), ...] on every rank, with the calls shared out."""
        with self.together():
            mine = []
            for i in range(self.rank, count, self.size):
                if self._interrupted():
                    break  # the end of the block raises it on all ranks
                mine.append(function(i))
        parts = self.allgather(mine)
        return [parts[i % self.size][i // self.size] for i in range(count)]

    def in_turn(self, item: T, receive: Callable[[T], None]) -> None:
        """Hand each rank's item to `receive` on the root, which holds one at a time."""
        failure = None
        self._meet()
        if self.root:
            for rank in range(self.size):
                arrived = item if rank == 0 else self._large.recv(source=rank)
                try:
                    if failure is None:
                        receive(arrived)
                except (InputError, OSError) as error:
                    failure = error
        elif self._board is None:
            self._large.ssend(item, 0)
        else:
            request = self._large.issend(item, 0)
            while not request.test()[0]:
                time.sleep(_NAP)
        with self.together():
            if failure is not None:
                raise failure

    def broadcast(self, item: Any) -> Any:
        self._meet()
        return self._comm.bcast(item) if self.size > 1 else item

    def gather(self, item: T) -> list[T]:
        """All ranks' items on the root, and none elsewhere."""
        self._meet()
        return (self._large.gather(item) or []) if self.size > 1 else [item]

    def allgather(self, item: T) -> list[T]:
        self._meet()
        return self._comm.allgather(item) if self.size > 1 else [item]

    def scatter(self, items: Sequence[T]) -> T:
        self._meet()
        return self._large.scatter(items if self.root else None) if self.size > 1 else items[0]

    def alltoall(self, items: Sequence[T]) -> list[T]:
        self._meet()
        return self._comm.alltoall(items) if self.size > 1 else list(items)

    def deal(self, parts: Sequence[np.ndarray]) -> list[np.ndarray]:
        """`alltoall` of flat arrays of one type."""
        if self._only_board is not None:
            counts = np.array([len(part) for part in parts])
            if (received := self._only_board.exchange(np.concatenate(parts), counts)) is not None:
                return received
        return self.alltoall(parts)

    def exchange(self, sent: np.ndarray, counts: Any, received: np.ndarray, expected: Any) -> None:
        """One Alltoallv of floats, packed in rank order on both sides."""
        parts = self._only_board and self._only_board.exchange(sent, counts)
        if parts:
            np.concatenate(parts, out=received.reshape(-1))
        else:
            self._comm.Alltoallv([sent, counts], [received, expected])

    def sum(self, integers: np.ndarray) -> np.ndarray:
        """Integers add up to the same total in any order. A sum also spreads an interruption."""
        sent = np.zeros(integers.size + 1, integers.dtype)
        sent[:-1] = integers.ravel()
        if self._interrupted():
            sent[-1] = 1
        total = None if self._only_board is None else self._only_board.sum(sent)
        if total is None:
            self._meet()
            self._comm.Allreduce(sent, total := np.empty_like(sent))
        if total[-1] > 0:
            raise interruption.Interrupted
        return total[:-1].reshape(integers.shape)

    def _interrupted(self) -> bool:
        """Only the team of all ranks heeds it, so that none is left behind."""
        return self._is_world and interruption.requested.is_set()

    def add_up(self, values: np.ndarray) -> None:
        """Sum over the ranks, in place. The values must be such that no addition rounds."""
        if self.size > 1:
            self._meet()
            self._comm.Allreduce(mpi().IN_PLACE, values)

    def any(self, flag: bool) -> bool:
        return bool(self.sum(np.array([1 if flag else 0], np.int64))[0] > 0)


@cache
def _board() -> Board | None:
    if world().size == 1:
        return None
    node = world().Split_type(mpi().COMM_TYPE_SHARED)
    cores = set().union(*node.allgather(limits.usable_cores()))
    quota = max(node.allgather(limits.processor_quota()))
    crowded = node.size > max(1, min(len(cores), quota))
    return Board(node) if crowded and has_semaphores() else None


def _without_size_limit(communicator: Any) -> Any:
    """The same communicator, for objects that may pass the 2 GiB at which a plain message fails."""
    from mpi4py.util import pkl5

    return pkl5.Intracomm(communicator)


def _free(communicator: Any) -> None:
    if not mpi().Is_finalized():
        communicator.Free()
