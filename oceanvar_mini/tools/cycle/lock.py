"""One cycle at a time in a folder."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from oceanvar_mini.errors import InputError
from oceanvar_mini.io.staging import check_writable, made_folder

_LOCK = ".cycle.lock"


@contextmanager
def sole_use(folder: Path) -> Iterator[None]:
    """The lock is the kernel's, so it ends with the process. The file alone means nothing."""
    check_writable(folder)
    path = folder / _LOCK
    with made_folder(folder), path.open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # The cycle before may have removed the file since it was opened.
            taken = not os.path.samestat(os.fstat(file.fileno()), path.stat())
        except (BlockingIOError, FileNotFoundError):
            taken = True
        except OSError:  # The file system has no locks.
            taken = False
        if taken:
            raise InputError(f"{folder}: another cycle is running there; wait, or write elsewhere")
        try:
            yield
        finally:
            with suppress(OSError):
                path.unlink()
