"""The files of a cache that many jobs share: none is used unless whole, and no wait is endless."""

import fcntl
import hashlib
import logging
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

log = logging.getLogger(__name__)

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_NAP, _QUIET, _PATIENCE = 0.1, 10.0, 60.0
"""Seconds between two tries for a lock, until the wait is mentioned, and until it is given up."""
_given_up: set[Path] = set()
"""The folders in which this process waits no more."""


def read(name: str, folders: Iterable[Path]) -> bytes | None:
    """The content of the first file of this name that is just as `write` left it."""
    for folder in folders:
        with suppress(OSError):
            whole = (folder / name).read_bytes()
            content, checksum = whole[:-_CHECKSUM_BYTES], whole[-_CHECKSUM_BYTES:]
            if _checksum(name, content) == checksum:
                return content
    return None


def write(path: Path, content: bytes) -> None:
    """The file appears whole. If it cannot, as on a full disk, the next run makes it again."""
    with suppress(OSError), tempfile.TemporaryDirectory(dir=path.parent) as stage:
        Path(stage, path.name).write_bytes(content + _checksum(path.name, content))
        Path(stage, path.name).replace(path)


def _checksum(name: str, content: bytes) -> bytes:
    """It covers the name, so that one file cannot pass for another."""
    return hashlib.sha256(name.encode() + content).digest()


@contextmanager
def turn(lock: Path) -> Iterator[None]:
    """Keep others waiting, if that can be done. Without the lock, work is only done twice."""
    with ExitStack() as stack:
        with suppress(OSError):  # Some cluster file systems have no locks.
            _acquire(stack.enter_context(lock.open("a")), lock)
        yield


def _acquire(file: IO[str], lock: Path) -> None:
    start, said = time.monotonic(), False
    while lock.parent not in _given_up:
        with suppress(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        time.sleep(_NAP)
        waited = time.monotonic() - start
        if waited > _QUIET and not said:
            log.info("waiting up to %g s for the process that holds the lock %s", _PATIENCE, lock)
            said = True
        if waited > _PATIENCE:
            log.warning("%s: another process still holds this lock; compiling without it", lock)
            _given_up.add(lock.parent)
