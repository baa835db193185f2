"""Handle signals for a while."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

ENDING = (signal.SIGINT, signal.SIGTERM)
"""The signals that ask a command to end."""


@contextmanager
def handling(
    handler: Callable[..., object] | signal.Handlers, *numbers: signal.Signals
) -> Iterator[None]:
    """Only the main thread may set handlers, so in any other this does nothing."""
    main = threading.current_thread() is threading.main_thread()
    former = {number: signal.signal(number, handler) for number in numbers if main}
    try:
        yield
    finally:
        for number, earlier in former.items():
            signal.signal(number, earlier or signal.SIG_DFL)


def heeded_endings() -> list[signal.Signals]:
    """A shell has its background jobs ignore Ctrl-C, and they should go on ignoring it."""
    return [number for number in ENDING if signal.getsignal(number) != signal.SIG_IGN]


@contextmanager
def uninterrupted() -> Iterator[None]:
    """A request to end that comes during the block takes effect after it."""
    received: list[int] = []
    try:
        with handling(lambda number, _: received.append(number), *ENDING):
            yield
    finally:
        for number in received:
            signal.raise_signal(number)
