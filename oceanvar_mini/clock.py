"""Wall time by phase."""

import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter


class Clock:
    """Phases nest, and time counts towards the innermost. Only the first thread is timed."""

    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self.bytes_transposed = 0
        self._thread = threading.get_ident()
        self._phase, self._since = "other", perf_counter()

    @contextmanager
    def __call__(self, phase: str) -> Iterator[None]:
        outer = self.switch(phase)
        try:
            yield
        finally:
            self.switch(outer)

    def switch(self, phase: str) -> str:
        """Start a phase, and name the one that it ends."""
        former = self._phase
        if threading.get_ident() == self._thread:
            now = perf_counter()
            self.seconds[former] += now - self._since
            self._phase, self._since = phase, now
        return former
