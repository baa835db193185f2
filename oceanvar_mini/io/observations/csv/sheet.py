"""From the bytes of a file to its columns: encoding, header, separator and rows."""

import codecs
import csv
import io
import logging
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, islice
from operator import itemgetter
from typing import NamedTuple, TextIO

import numpy as np

from oceanvar_mini.errors import InputError
from oceanvar_mini.io.observations.csv.cells import is_missing, is_numeric
from oceanvar_mini.io.observations.csv.headings import (
    Heading,
    Purpose,
    lacking,
    unclear_flags,
    understand,
)
from oceanvar_mini.io.observations.dates import CellError
from oceanvar_mini.io.observations.judge import warn_of_flags
from oceanvar_mini.io.sources import Source, open_binary, size_of
from oceanvar_mini.state.kinds import KINDS

log = logging.getLogger(__name__)

MAX_BYTES = 2_000_000_000
MAX_LINE = 100_000
MAX_PREAMBLE = 2000
"""Lines above the header."""

_BLANKS, _WIDE_BLANKS = " ", "  "
_SEPARATORS = ("\t", ";", ",", "|", _BLANKS, _WIDE_BLANKS)
COMMENT = re.compile(r"\s*(#(?!N/A|DIV/0|VALUE|NUM|REF)|//|%|!)+")
_SUMMARY = re.compile(r"\s*((grand |sub)?totals?|sum|mean|average|median):?\s*", re.IGNORECASE)
# Between blanks, a heading keeps its units and a date keeps its time of day.
_WORD = re.compile(r'"([^"]*)"|((?:[^\s(\[]|\s*[(\[][^)\]]{0,60}[)\]]|[(\[])+)')
_DATE_THEN_CLOCK = re.compile(r"(?<=\d) +(?=\d\d?:\d\d)|(?<=:\d\d) +(?=[AaPp][Mm]\b|UTC\b)")


class Merit(NamedTuple):
    """How much a line reads like a header. The first field counts most."""

    minus_lacking: int
    """Minus the number of needed columns that it lacks."""
    sure_headings: int


class SplitMerit(NamedTuple):
    """How good one way to split a line is. Blanks may be only those within headings."""

    minus_lacking: int
    marked_separator: bool
    sure_headings: int


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass
class Header:
    line: int
    separator: str
    cells: list[str]
    headings: list[Heading]

    @property
    def merit(self) -> Merit:
        sure = [heading for heading in self.headings if heading.rank == 0]
        return Merit(-len(lacking(self.headings)), len(sure))

    @property
    def fit(self) -> SplitMerit:
        marked = self.separator not in (_BLANKS, _WIDE_BLANKS)
        return SplitMerit(self.merit.minus_lacking, marked, self.merit.sure_headings)


@dataclass
class Column:
    """The distinct texts of a column, so that each is parsed once."""

    heading: Heading
    texts: list[str]
    codes: np.ndarray
    """Each row's index into `texts`."""


@dataclass
class Sheet:
    path: Source
    header: Header
    columns: list[Column]
    lines: np.ndarray
    """Each row's line in the file."""

    def get(
        self, role: str, part: str = "value", adjusted: bool = False, sensor: str = ""
    ) -> Column | None:
        return next(iter(self.every(Purpose(role, part, adjusted, sensor))), None)

    def every(self, purpose: Purpose) -> list[Column]:
        """Only flags may be several."""
        return [column for column in self.columns if column.heading.purpose == purpose]

    def problem(self, column: Column, cause: str, rows: np.ndarray | None = None) -> InputError:
        """An error that names the column, and the line of the first of the masked rows."""
        line = "" if rows is None else f"line {self.lines[rows.argmax()]}, "
        return InputError(f"{self.path}: {line}column {column.heading.text!r}: {cause}")

    def parsed(self, column: Column, parse: Callable[[Sequence[str]], np.ndarray]) -> np.ndarray:
        try:
            return parse(column.texts)[column.codes]
        except CellError as error:
            raise self.problem(column, str(error), column.codes == error.position) from None


def find_header(path: Source) -> Header | None:
    """The line above the numbers that reads most like a header; None if the file is no table."""
    best = None
    with open_text(path) as file:
        for number, line in enumerate(islice(_lines(file), MAX_PREAMBLE), start=1):
            if "\0" in line or len(line) >= MAX_LINE:
                break
            bare = line[mark.end() :] if (mark := COMMENT.match(line)) else line
            options = []
            if re.search("lon|lat|lng|dep|pres|temp|sal", bare, re.IGNORECASE):
                splits = {separator: split(bare, separator) for separator in _SEPARATORS}
                options = [
                    Header(number, separator, cells, understand(cells))
                    for separator, cells in splits.items()
                    if len(cells) > 1
                ]
            header = max(options, key=lambda option: option.fit, default=None)
            if header and header.headings and (best is None or header.merit >= best.merit):
                best = header
            elif best and not lacking(best.headings) and not mark and _is_data(line):
                # A commented header need not share the separator of the rows.
                if len(split(line, best.separator)) < 3:
                    fits = (s for s in _SEPARATORS if len(split(line, s)) == len(best.cells))
                    best.separator = next(fits, best.separator)
                break
    return best if best and len(lacking(best.headings)) < 3 else None


def read_sheet(path: Source, header: Header) -> Sheet:
    if (size := size_of(path)) > MAX_BYTES:
        raise InputError(f"{path}: has {size:,} bytes, above the limit of {MAX_BYTES:,} for CSV")
    where = f"{path}: line {header.line}"
    if missing := lacking(header.headings):
        found = ", ".join(repr(cell.strip()[:30]) for cell in header.cells[:20])
        raise InputError(f"{where}: no column for {' nor for '.join(missing)} among {found}")
    headings = choose(where, header.headings)
    warn_of_flags(str(path), unclear_flags(header.cells, header.headings))
    texts: list[dict[str, int]] = [defaultdict(count().__next__) for _ in headings]
    codes: list[list[np.ndarray]] = [[] for _ in headings]
    lines: list[np.ndarray] = []
    row_of_units = None
    with open_text(path) as file:
        rows = _rows(path, header, islice(_lines(file), header.line, None))
        while chunk := list(islice(rows, 500)):
            if not lines and _is_units(chunk[0].cells, headings):
                row_of_units = chunk[0].cells
                units = [cell.strip(" ()[]") for cell in row_of_units]
                headings = [replace(h, units=h.units or units[h.column]) for h in headings]
            # Downloads that were joined repeat their row of units.
            chunk = [row for row in chunk if row.cells != row_of_units]
            lines.append(np.array([row.line for row in chunk], np.int64))
            table = [row.cells for row in chunk]
            for heading, known, parts in zip(headings, texts, codes, strict=True):
                cells = map(itemgetter(heading.column), table)
                parts.append(np.fromiter(map(known.__getitem__, cells), np.int32, len(table)))
    if not sum(map(len, lines)):
        raise InputError(f"{path}: has no rows below its header on line {header.line}")
    columns = [
        Column(heading, [_tidy(text) for text in known], np.concatenate(parts))
        for heading, known, parts in zip(headings, texts, codes, strict=True)
    ]
    return Sheet(path, header, columns, np.concatenate(lines))


def open_text(path: Source) -> TextIO:
    with open_binary(path) as file:
        head = file.read(1 << 20)
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    # Bytes that are not UTF-8 pass through, for `_lines` to read as Windows wrote them.
    errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
    return io.TextIOWrapper(open_binary(path), encoding, errors)


def _lines(file: TextIO) -> Iterator[str]:
    while line := file.readline(MAX_LINE):
        if not line.isascii():
            try:
                line.encode()
            except UnicodeEncodeError:
                line = line.encode(errors="surrogateescape").decode("cp1252", "replace")
            line = line.replace("\ufeff", "")
        yield line


def _tidy(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.replace("º", "°").replace("″", '"'))
        text = text.replace("’", "'").replace("\u200b", "")
    return " ".join(text.split()).removeprefix("=").strip('"').removeprefix("'").removesuffix("'")


def split(line: str, separator: str) -> list[str]:
    if separator == _WIDE_BLANKS:
        return re.split(r"\s{2,}|\t", line.strip())
    if separator == _BLANKS:
        plain = not any(mark in line for mark in '"([')
        return line.split() if plain else ["".join(parts) for parts in _WORD.findall(line)]
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _is_data(line: str) -> bool:
    return sum(map(is_numeric, re.split(r'[\s,;|"]+', line))) >= 3


def _is_units(cells: list[str], headings: list[Heading]) -> bool:
    needed = [cells[h.column].strip() for h in headings if h.is_essential]
    # "1" and "1e-3" are units of salinity.
    numeric = any(is_numeric(cell) for cell in needed if cell not in ("1", "1e-3", "0.001"))
    return not numeric and not all(map(is_missing, needed))


def choose(where: str, headings: list[Heading]) -> list[Heading]:
    """One column for each purpose, with all of its flags."""
    chosen: dict[Purpose, Heading] = {}
    for heading in sorted(headings, key=lambda heading: heading.rank):
        first = chosen.setdefault(heading.purpose, heading)
        if first is heading or not heading.is_essential:
            continue
        if first.rank == heading.rank:
            raise InputError(
                f"{where}: the columns {first.text!r} and {heading.text!r} could both be meant: "
                "remove one"
            )
        if heading.role in (kind.label for kind in KINDS):
            log.warning("%s: %r is used, and %r is not", where, first.text, heading.text)
    unused = [h for h in headings if h.part == "value" and chosen[h.purpose] is not h]

    def is_wanted(heading: Heading) -> bool:
        """A flag or an error has the rank of its owner, and is left out with it."""
        owner = replace(heading, part="value").purpose
        if any(h.purpose == owner and chosen[owner].rank < h.rank == heading.rank for h in unused):
            return False
        return heading.part == "flag" or chosen[heading.purpose] is heading

    return list(filter(is_wanted, headings))


def _rows(path: Source, header: Header, lines: Iterable[str]) -> Iterator[Row]:
    """The rows of data and their line numbers, each with a cell for every heading."""
    width, separator = len(header.cells), header.separator
    blanks = separator in (_BLANKS, _WIDE_BLANKS)
    names = [cell.strip() for cell in header.cells]
    number, line = header.line, ""

    def error(cause: str) -> InputError:
        return InputError(f"{path}: line {number}: {cause}")

    def uncommented() -> Iterator[str]:
        nonlocal number, line
        for line in lines:
            number += 1
            if len(line) >= MAX_LINE:
                raise error(f"is longer than the limit of {MAX_LINE:,} characters")
            if "\0" in line:
                raise error("holds zero bytes: the file is damaged")
            if not COMMENT.match(line):
                yield line

    rows: Iterable[list[str]] = (
        (_between_blanks(text, width) for text in uncommented())
        if blanks
        else csv.reader(uncommented(), delimiter=separator, skipinitialspace=True)
    )
    previous, ragged = number, False
    try:
        for cells in rows:
            if number > previous + 1 and any(
                c.count(separator) >= width and "\n" in c for c in cells
            ):
                number = previous + 1
                raise error("a quotation mark is not closed")
            previous = number
            if cells and _SUMMARY.fullmatch(cells[0]):
                continue
            if len(cells) != width or not cells[-1].strip() or cells[-1].strip() == names[-1]:
                filled = [cell.strip() for cell in cells if cell.strip(" \t\xa0\x1a-=+:_")]
                if not filled or filled == [name for name in names if name]:
                    continue  # an empty row, a rule, or the header again
                if len(filled) == 1 and not is_numeric(filled[0]) and not _is_data(filled[0]):
                    continue  # a note
                if blanks and not any(map(is_numeric, filled)) and len(cells) != width:
                    continue
                cut = len(cells) < width and not ragged and not line.endswith("\n")
                fields = f"has {len(cells)} fields, but the header has {width}"
                if "".join(cells[width:]).strip():
                    raise error(f"{fields}: quote any cell that holds the separator")
                if cut or len(cells) < (width if blanks else 3):
                    raise error(f"{fields}: is it cut short? Write NA for a missing value")
                ragged |= len(cells) < width
                cells += [""] * (width - len(cells))
            yield Row(number, cells)
    except csv.Error:
        number = previous + 1
        raise error("a quotation mark is not closed") from None


def _between_blanks(line: str, width: int) -> list[str]:
    cells = split(line, _BLANKS)
    if len(cells) > width:
        joined = split(_DATE_THEN_CLOCK.sub("_", line).replace("_UTC", ""), _BLANKS)
        options = (split(line, _WIDE_BLANKS), joined)
        return next((option for option in options if len(option) == width), cells)
    return cells
