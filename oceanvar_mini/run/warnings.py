"""Keep the warnings that are logged, for the summary or for another rank."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collected_warnings(name: str = "oceanvar_mini", withhold: bool = False) -> Iterator[list[str]]:
    """Those of the named logger and the loggers below it. With `withhold` they go no further."""
    messages: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            is_new = record.getMessage() not in messages
            messages.append(record.getMessage())
            # Python shows a warning itself only where no handler at all would get it.
            alone = logger.handlers == [self] and not logging.getLogger().handlers
            if alone and is_new and not withhold and logging.lastResort is not None:
                logging.lastResort.handle(record)

    logger, handler = logging.getLogger(name), Collector(logging.WARNING)
    propagate = logger.propagate
    logger.addHandler(handler)
    logger.propagate = propagate and not withhold
    try:
        yield messages
    finally:
        logger.removeHandler(handler)
        logger.propagate = propagate
