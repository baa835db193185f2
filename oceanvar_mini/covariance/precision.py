"""The precision in which the filters sweep. Everything else is always in double."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

SWEEPS: ContextVar[type] = ContextVar("sweeps", default=np.float64)


@contextmanager
def sweeping_in(precision: type) -> Iterator[None]:
    token = SWEEPS.set(precision)
    try:
        yield
    finally:
        SWEEPS.reset(token)
