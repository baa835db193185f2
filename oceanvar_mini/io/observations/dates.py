"""Dates as people and spreadsheets spell them."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from oceanvar_mini.io.times import days_of

_MONTHS = "january february march april may june july august september october november december"
_CLOCK = re.compile(
    r"(?:^|[t\s,_:]+)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r"[\s_]*(?:(?P<half>[ap])\.?m\.?)?"
    r"\s*(?:z|utc|gmt)?\s*(?:(?P<sign>[-+])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?$"
)
_COMPACT = re.compile(r"((?:18|19|20)\d\d)(\d\d)(\d\d)(?:[t _]?(\d\d)(?:(\d\d)(\d\d)?)?)?z?")
_NOISE = re.compile(
    r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th|z)\b|\b(?:of|at|utc|gmt)\b"
)


class CellError(ValueError):
    """A text that cannot be read; `position` says which of those that were given."""

    def __init__(self, position: int, cause: str) -> None:
        super().__init__(cause)
        self.position = position


def parse_dates(texts: Sequence[str], day_first: bool | None = None) -> np.ndarray:
    """Days since 1950, NaN for an empty text.

    Whether 01/02/2024 puts the day first is learned from the other dates; if none tells, that
    is an error. Dots always put the day first.
    """
    days, failures = {}, []
    for order in (True, False) if day_first is None else (day_first,):
        try:
            days[order] = np.array([_parse(i, text, order) for i, text in enumerate(texts)])
        except CellError as error:
            failures.append(error)
        if not any("/" in text or not text[:4].isdigit() for text in texts):
            break
    if not days:
        raise max(failures, key=lambda error: error.position)
    if len(days) == 2 and (differ := np.flatnonzero(np.abs(days[True] - days[False]) > 0)).size:
        raise CellError(
            differ[0],
            f"the date {texts[differ[0]]!r} is ambiguous, with the day or the month first: "
            "write it as YYYY-MM-DD, or add (dd/mm/yyyy) or (mm/dd/yyyy) to the column's name",
        )
    return next(iter(days.values()))


def _parse(position: int, text: str, day_first: bool) -> float:
    if not text:
        return np.nan
    try:
        if len(text) > 80:
            raise ValueError
        return days_of(_moment(text.lower(), day_first))
    except (ValueError, OverflowError):
        cause = f"{text[:40]!r} is not a date: write it as YYYY-MM-DD or YYYY-MM-DD hh:mm"
        if re.fullmatch(r"[\d.,]+", text):
            cause += ", or give units in the heading: (days since 1899-12-30) for a spreadsheet's"
        raise CellError(position, cause) from None


def _moment(text: str, day_first: bool) -> datetime:
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second = (int(part or 0) for part in compact.groups())
        return datetime(year, month, day, hour, minute, second)
    if text[4:5] == "-":
        try:
            return datetime.fromisoformat(text.upper())
        except ValueError:
            pass
    if clock := _CLOCK.search(text):
        return _day(text[: clock.start()], day_first) + _since_midnight(clock)
    return _day(text, day_first)


def _since_midnight(clock: re.Match[str]) -> timedelta:
    """A time of day, in UTC."""
    hour, minute = int(clock["hour"]), int(clock["minute"])
    seconds = float((clock["second"] or "0").replace(",", "."))
    if hour > (12 if clock["half"] else 24) or minute > 59 or seconds >= 61:
        raise ValueError
    if clock["half"] == "a":
        hour = hour % 12
    elif clock["half"] == "p":
        hour = hour % 12 + 12
    local = timedelta(hours=hour, minutes=minute, seconds=seconds)
    zone = timedelta(hours=int(clock["zone_hour"] or 0), minutes=int(clock["zone_minute"] or 0))
    return local + zone if clock["sign"] == "-" else local - zone


def _day(text: str, day_first: bool) -> datetime:
    if compact := _COMPACT.fullmatch(text):
        return datetime(int(compact[1]), int(compact[2]), int(compact[3]))
    parts = re.findall(r"\d+|[a-z]+", _NOISE.sub(" ", text))
    first, second, third = parts
    if len(first) == 4 and first.isdigit():
        year, month, day = parts
    elif second.isalpha() or (first.isdigit() and (day_first or "." in text)):
        day, month, year = parts
    else:
        month, day, year = first, second, third
    if month.isalpha() and len(month) > 2:
        month = str([name.startswith(month) for name in _MONTHS.split()].index(True) + 1)
    if len(year) not in (2, 4):
        raise ValueError
    return datetime(int(full_year(year)), int(month), int(day))


def full_year(year: str) -> str:
    """A year of one or two digits lies between 1950 and 2049."""
    if len(year) > 2 or not year.isdecimal():
        return year
    return str(int(year) + (2000 if int(year) < 50 else 1900))
