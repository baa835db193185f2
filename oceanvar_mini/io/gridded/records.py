"""The dates of a field's records, in any calendar, and the choice of one."""

import re
import warnings
from calendar import monthrange
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import cftime
import netCDF4
import numpy as np

from oceanvar_mini.io.gridded.axes import along, is_numeric, note
from oceanvar_mini.io.gridded.field import Field
from oceanvar_mini.io.netcdf import attribute, find, numbers, problem

CALENDARS = {"360": "360_day", "365": "noleap", "366": "all_leap", "no_": "noleap"}
"""By their first three characters: spellings that cftime does not know."""
YEAR = 365.25


@dataclass(frozen=True)
class Stamp:
    """A date in a model's calendar, which may have a year 0 or a 30 February."""

    year: int
    month: int
    day: float
    """Days since the month began."""

    def as_datetime(self, year: int | None = None) -> datetime:
        """The nearest real date in the same month."""
        year = min(max(self.year if year is None else year, 1), 9999)
        last = monthrange(year, self.month)[1] * 86400 - 1
        return datetime(year, self.month, 1) + timedelta(seconds=min(round(self.day * 86400), last))


@dataclass(frozen=True)
class Records:
    field: Field
    stamps: list[Stamp | None]
    climatology: bool
    """Whether only the time of year counts."""

    @classmethod
    def of(cls, field: Field) -> "Records":
        """Dates that cannot be understood are None, which matters only when one is chosen."""
        sizes = field.record_sizes
        for place, dimension in enumerate(sizes):
            for axis in along(field.variable, dimension):
                if stamps := _decode(axis):
                    which = np.indices(tuple(sizes.values()))[place].ravel()
                    return cls(field, [stamps[k] for k in which], _is_climatology(axis, stamps))
        stamp = None
        for name in (*note(field.variable, "coordinates").split(), "time", "ndastp"):
            scalar = find(field.variable.group(), name)
            if scalar is not None and scalar.size == 1 and is_numeric(scalar):
                stamp = stamp or next(iter(_decode(scalar)), None)
        return cls(field, [stamp] * field.record_count, False)

    def choose(self, date: datetime | None) -> int:
        """The record of the date's month if they are monthly, and otherwise the nearest."""
        count, variable = len(self.stamps), self.field.variable
        if count == 1:
            return 0
        stamps = [stamp for stamp in self.stamps if stamp]
        if len(set(stamps)) < count:
            raise problem(
                variable,
                f"has {count} records along {', '.join(self.field.record_sizes)} that no dates "
                "tell apart, so --date cannot choose; extract the one to analyse",
            )
        span = f"{count} records, from {_label(stamps[0])} to {_label(stamps[-1])}"
        if date is None:
            raise problem(variable, f"has {span}; choose one with --date")
        if date.tzinfo:
            date = date.astimezone(UTC).replace(tzinfo=None)

        year = date.year if self.climatology else None
        ahead = np.array([(stamp.as_datetime(year) - date) / timedelta(1) for stamp in stamps])
        step = float(np.median(np.diff(np.sort(ahead))))
        if self.climatology:
            ahead = (ahead + YEAR / 2) % YEAR - YEAR / 2
        same = [
            k
            for k, stamp in enumerate(stamps)
            if stamp.month == date.month and (self.climatology or stamp.year == date.year)
        ]
        if 27 <= step <= 32 and len(same) == 1:
            return same[0]
        # Midnight belongs to the day that it begins, so a tie goes to the later record.
        nearest = int(np.abs(ahead - 1e-6).argmin())
        if abs(ahead[nearest]) > max(step, 1):
            raise problem(variable, f"has {span}, and none is near --date {date.date()}")
        return nearest


def _label(stamp: Stamp) -> str:
    return f"{stamp.year:04d}-{stamp.month:02d}-{int(stamp.day) + 1:02d}"


def _is_climatology(axis: netCDF4.Variable, stamps: list[Stamp]) -> bool:
    months = [12 * stamp.year + stamp.month for stamp in stamps]
    declared = any(attribute(axis, name) is not None for name in ("climatology", "modulo"))
    return max(months) - min(months) < 12 and (declared or stamps[0].year <= 1)


def _decode(axis: netCDF4.Variable) -> list[Stamp]:
    """Nothing, if this is not a time axis that can be understood."""
    units, name = note(axis, "units"), axis.name.lower()
    monthly, digits = name in ("month", "months"), name == "ndastp" or "%y%m%d" in units
    if not (monthly or digits or " since " in units):
        return []
    values = numbers(axis).ravel()
    if not (np.abs(values) < 1e19).all():
        return []
    if digits:
        stamps = [
            Stamp(int(v // 10_000), int(v // 100 % 100), v % 100 - 1) for v in values.tolist()
        ]
        return stamps if all(1 <= s.month <= 12 and s.day >= 0 for s in stamps) else []
    if " since " not in units:
        return [Stamp(0, int(v), 14) for v in values] if set(values) <= set(range(1, 13)) else []

    # A mean that is stamped with the end of its period belongs to the middle.
    bounds = find(axis.group(), note(axis, "bounds"))
    if bounds is not None and bounds.shape == (len(values), 2) and is_numeric(bounds):
        start, end = numbers(bounds).T
        values = np.where((values == end) & np.isfinite(start), (start + end) / 2, values)
    try:
        return _count_from(units, note(axis, "calendar"), values)
    except (ValueError, OverflowError, TypeError):
        return []


def _count_from(units: str, calendar: str, values: np.ndarray) -> list[Stamp]:
    unit, _, origin = units.partition(" since ")
    if not (start := re.match(r"(-?\d+)(?:-(\d+))?(?:-(\d+))?(.*)", origin)):
        return []
    year, month, day = (int(part or 1) for part in start.groups()[:3])
    if unit.rstrip("s") in ("month", "year"):
        months = 12 * year + month - 1 + (day - 1) / 30 + values * (12 if "year" in unit else 1)
        return [
            Stamp(int(m // 12), int(m % 12) + 1, 30 * (m % 1)) for m in (months + 1e-9).tolist()
        ]
    calendar = CALENDARS.get(calendar[:3], calendar)
    if calendar in ("", "none", "standard", "gregorian"):
        calendar = "proleptic_gregorian" if year == 0 else "standard"
    if unit.startswith("nanosecond"):
        unit, values = "seconds", values / 1e9
    with warnings.catch_warnings(action="ignore"):
        dates = cftime.num2date(
            values, f"{unit} since {year}-{month}-{day}{start[4].upper()}", calendar
        )
    return [
        Stamp(d.year, d.month, d.day - 1 + (3600 * d.hour + 60 * d.minute + d.second) / 86400)
        for d in dates
    ]
