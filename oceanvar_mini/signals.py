"""Handle signals for a while."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def handling(handler: Callable[..., object], *numbers: signal.Signals) -> Iterator[None]:
    """Only the main thread may set handlers, so in any other this does nothing."""
    main = threading.current_thread() is threading.main_thread()
    former = {number: signal.signal(number, handler) for number in numbers if main}
    try:
        yield
    finally:
        for number, earlier in former.items():
            signal.signal(number, earlier or signal.SIG_DFL)
