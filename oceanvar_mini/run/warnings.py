"""Keep the warnings that are logged, for the summary or for another rank."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def withheld_warnings(name: str) -> Iterator[list[logging.LogRecord]]:
    """The records of the named logger and those below it, which then go no further."""
    records: list[logging.LogRecord] = []
    logger, handler = logging.getLogger(name), logging.Handler(logging.WARNING)
    handler.emit = records.append  # type: ignore[method-assign, assignment]
    propagate, logger.propagate = logger.propagate, False
    logger.addHandler(handler)
    try:
        yield records
    finally:
        logger.removeHandler(handler)
        logger.propagate = propagate


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """The text of those that are logged in the block. They are shown as ever."""
    messages: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            is_new = record.getMessage() not in messages
            messages.append(record.getMessage())
            # Python shows a warning itself only where no handler at all would get it.
            alone = logger.handlers == [self] and not logging.getLogger().handlers
            if alone and is_new and logging.lastResort is not None:
                logging.lastResort.handle(record)

    logger, handler = logging.getLogger("oceanvar_mini"), Collector(logging.WARNING)
    logger.addHandler(handler)
    try:
        yield messages
    finally:
        logger.removeHandler(handler)
