"""What Ctrl-C and SIGTERM do to a command.

A lone process unwinds at once, which deletes its half-written files. One of several ranks must not:
the root could be left waiting in a collective, and be aborted before it has tidied up. So the rank
only notes the request, and all ranks unwind together at their next sum.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from oceanvar_mini.parallel.launch import ranks_started
from oceanvar_mini.signals import handling, heeded_endings

_PATIENCE = 30
"""Seconds after which a rank that has come to no sum unwinds alone."""

requested = threading.Event()


class Interrupted(KeyboardInterrupt):
    """An interruption that is raised on all ranks at once."""


@contextmanager
def interruptible() -> Iterator[None]:
    def note(*_: object) -> None:
        repeated = requested.is_set()
        requested.set()
        if ranks_started() <= 1:
            raise KeyboardInterrupt
        if not repeated:
            signal.signal(signal.SIGALRM, signal.default_int_handler)
            signal.alarm(_PATIENCE)

    try:
        with handling(note, *heeded_endings()):
            yield
    finally:
        if requested.is_set() and ranks_started() > 1:
            signal.alarm(0)
        requested.clear()
