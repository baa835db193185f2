"""HDF5 can neither read nor write where `flock` fails, as on some cluster file systems.

So its locks are turned off. We write only under names that no one else has, and what the locks did
for reading is done by `check_not_being_written`.
"""

import fcntl
import os
import sys
from contextlib import suppress
from pathlib import Path

from oceanvar_mini.errors import InputError

_VARIABLE = "HDF5_USE_FILE_LOCKING"
_IN_OUR_HANDS = _VARIABLE not in os.environ and "netCDF4" not in sys.modules
"""HDF5 reads the variable once, when it is loaded."""


def turn_off_library_locks() -> None:
    os.environ.setdefault(_VARIABLE, "FALSE")


def check_not_being_written(path: Path) -> None:
    if not _IN_OUR_HANDS:
        return
    with path.open("rb") as file, suppress(OSError):
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{path}: another program is writing it: wait for that") from None
