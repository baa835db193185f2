"""A group of ranks that work, and fail, together."""

import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any, TypeVar

import numpy as np

from oceanvar_mini.clock import Clock
from oceanvar_mini.errors import InputError
from oceanvar_mini.parallel import interruption
from oceanvar_mini.parallel.launch import mpi, world

T = TypeVar("T")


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

    @classmethod
    def world(cls) -> "Team":
        team = cls(world())
        team._is_world = True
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
        return self._owning(self._comm.Split(self.rank // size, self.rank), self.clock)

    def node(self) -> "Team":
        """The ranks that share this one's memory."""
        return self._owning(self._comm.Split_type(mpi().COMM_TYPE_SHARED), self.clock)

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
        if self.root:
            for rank in range(self.size):
                arrived = item if rank == 0 else self._large.recv(source=rank)
                try:
                    if failure is None:
                        receive(arrived)
                except (InputError, OSError) as error:
                    failure = error
        else:
            self._large.ssend(item, 0)
        with self.together():
            if failure is not None:
                raise failure

    def broadcast(self, item: Any) -> Any:
        return self._comm.bcast(item) if self.size > 1 else item

    def gather(self, item: T) -> list[T]:
        """All ranks' items on the root, and none elsewhere."""
        return (self._large.gather(item) or []) if self.size > 1 else [item]

    def allgather(self, item: T) -> list[T]:
        return self._comm.allgather(item) if self.size > 1 else [item]

    def scatter(self, items: Sequence[T]) -> T:
        return self._large.scatter(items if self.root else None) if self.size > 1 else items[0]

    def alltoall(self, items: Sequence[T]) -> list[T]:
        return self._comm.alltoall(items) if self.size > 1 else list(items)

    def exchange(self, sent: np.ndarray, counts: Any, received: np.ndarray, expected: Any) -> None:
        """One Alltoallv of floats, packed in rank order on both sides."""
        self._comm.Alltoallv([sent, counts], [received, expected])

    def sum(self, integers: np.ndarray) -> np.ndarray:
        """Integers add up to the same total in any order. A sum also spreads an interruption."""
        sent = np.zeros(integers.size + 1, integers.dtype)
        sent[:-1] = integers.ravel()
        if self._interrupted():
            sent[-1] = 1
        total = np.empty_like(sent)
        self._comm.Allreduce(sent, total)
        if total[-1] > 0:
            raise interruption.Interrupted
        return total[:-1].reshape(integers.shape)

    def _interrupted(self) -> bool:
        """Only the team of all ranks heeds it, so that none is left behind."""
        return self._is_world and interruption.requested.is_set()

    def add_up(self, values: np.ndarray) -> None:
        """Sum over the ranks, in place. The values must be such that no addition rounds."""
        if self.size > 1:
            self._comm.Allreduce(mpi().IN_PLACE, values)

    def any(self, flag: bool) -> bool:
        return bool(self.sum(np.array([1 if flag else 0], np.int64))[0] > 0)


def _without_size_limit(communicator: Any) -> Any:
    """The same communicator, for objects that may pass the 2 GiB at which a plain message fails."""
    from mpi4py.util import pkl5

    return pkl5.Intracomm(communicator)


def _free(communicator: Any) -> None:
    if not mpi().Is_finalized():
        communicator.Free()
