"""The memory that reading a table takes, from its size and a sample of its rows."""

import csv
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby

from oceanvar_mini.io.observations.csv.cells import is_missing
from oceanvar_mini.io.observations.csv.sheet import COMMENT, Header, find_header, open_text, split
from oceanvar_mini.io.observations.room import ROW_BYTES, TEXT_BYTES, VALUE_BYTES
from oceanvar_mini.io.sources import Source, size_of
from oceanvar_mini.state.kinds import KINDS

_WINDOWS = 64
_WINDOW_BYTES = 2**14
_MOST_FOR_A_BYTE = 100
"""No table takes more memory than this for each of its bytes."""


def memory(path: Source, room: float) -> float:
    """Bytes. A small file is not looked at."""
    size = size_of(path)
    if _MOST_FOR_A_BYTE * size <= room or (header := find_header(path)) is None:
        return 0
    rows = list(_sample(path, header, size))
    scale = max(1, size / (_WINDOWS * _WINDOW_BYTES))
    quantities = {kind.label: kind.quantity for kind in KINDS} | {"value": "of a long table"}
    values: Counter[str] = Counter()
    texts = 0.0
    for heading in header.headings:
        cells = [row[heading.column].strip() for row in rows if heading.column < len(row)]
        texts += _distinct(cells, scale)
        if heading.part == "value" and (quantity := quantities.get(heading.role)):
            given = sum(count for cell, count in Counter(cells).items() if not is_missing(cell))
            values[quantity] = max(values[quantity], given)
    return scale * (ROW_BYTES * len(rows) + VALUE_BYTES * values.total()) + TEXT_BYTES * texts


def _sample(path: Source, header: Header, size: int) -> Iterator[list[str]]:
    """The cells of the whole lines in windows that are spread evenly through the file."""
    step = max(_WINDOW_BYTES, size // _WINDOWS // 4 * 4)  # A character may have four bytes.
    with open_text(path) as file:
        for start in range(0, size, step)[:_WINDOWS]:
            file.buffer.seek(start)
            window = file.buffer.read(_WINDOW_BYTES).decode(file.encoding, "replace")
            for line in window.splitlines()[1:-1]:
                if line.strip() and not COMMENT.match(line):
                    with suppress(csv.Error):
                        yield split(line, header.separator)


def _distinct(cells: list[str], scale: float) -> float:
    """The distinct texts of a column that is `scale` times as long, by Chao's lower bound.

    A profile repeats its place on every row, so a run of equal cells is one draw.
    """
    draws = Counter(cell for cell, _ in groupby(cells))
    seen = Counter(draws.values())
    unseen = seen[1] * (seen[1] - 1) / (2 * (seen[2] + 1))
    return len(draws) + min(unseen, (scale - 1) * seen[1])
