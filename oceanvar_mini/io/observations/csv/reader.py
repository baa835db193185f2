"""From the columns of a table to profiles."""

import re
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from oceanvar_mini.errors import InputError
from oceanvar_mini.io.observations.assemble import Casts, Depths, Series, assemble, group
from oceanvar_mini.io.observations.csv import cells
from oceanvar_mini.io.observations.csv.sheet import Column, Sheet, find_header, read_sheet
from oceanvar_mini.io.observations.csv.when import TIME_ROLES, read_times
from oceanvar_mini.io.observations.dates import CellError
from oceanvar_mini.io.observations.flags import BAD, NOMINAL, NOT_FAILED, SUSPECT, from_text, passes
from oceanvar_mini.io.observations.instruments import instrument_codes
from oceanvar_mini.io.observations.spellings import any_quantity
from oceanvar_mini.io.observations.units import downward, to_depth
from oceanvar_mini.io.sources import Source
from oceanvar_mini.observations.table import Observations
from oceanvar_mini.state.kinds import KINDS


def matches(path: Source) -> bool:
    return find_header(path) is not None


def refusal(path: Source) -> InputError:
    return InputError(
        f"{path}: is neither NetCDF nor a table whose header names longitude, latitude, "
        f"depth or pressure, and {any_quantity()}"
    )


def read(path: Source, flags: Collection[int] | None) -> Observations:
    if (header := find_header(path)) is None:
        raise refusal(path)
    return _Reader(read_sheet(path, header), NOT_FAILED if flags is None else flags).read()


class _Measured(NamedTuple):
    value: np.ndarray
    good: np.ndarray
    error: np.ndarray
    units: str


class _Reader:
    def __init__(self, sheet: Sheet, accepted: Collection[int]) -> None:
        self.sheet, self.rows = sheet, len(sheet.lines)
        self.get, self.parsed, self.problem = sheet.get, sheet.parsed, sheet.problem
        self.accepted, self.placing = accepted, {*accepted, NOMINAL}

    def read(self) -> Observations:
        self.fill_down()
        longitude, latitude = self.angle("longitude", "ew", 720), self.angle("latitude", "ns", 90)
        time, platform = read_times(self.sheet), self.labels("platform")
        first, self.profile = group(longitude, latitude, time, platform, self.labels("cast"))
        instrument = instrument_codes(self.labels("instrument")[first])
        casts = Casts(
            longitude[first], latitude[first], time[first], True, platform[first], instrument
        )
        depth, good_depth = self.depths(latitude)
        placed = np.ones(self.rows, bool)
        for role in ("longitude", "latitude", "position", "time", "date"):
            if self.get(role, "flag"):
                placed &= passes(self.flags(role), self.placing)
        if self.get("", "flag"):
            placed &= passes(self.flags(""), self.accepted)
        kinds = [kind for kind in KINDS if self.either(kind.label)]
        if (error := self.get("", "error")) and len({kind.quantity for kind in kinds}) > 1:
            names = " or ".join(dict.fromkeys(f"{kind.quantity}_error" for kind in kinds))
            raise self.problem(error, f"call it {names}")
        series: list[Series] = []
        for kind in kinds:
            value, good, stated, units = self.measured(kind.label, self.accepted, self.numbers)
            if error and not self.get(kind.label, "error"):
                stated = self.numbers(error)
            for earlier in series:  # of two kinds on a row, the one nearer the instrument counts
                if earlier.kind.quantity == kind.quantity:
                    value = np.where(np.isnan(earlier.value), value, np.nan)
            if kind.surface:
                own_depth, good = np.zeros(self.rows), good & placed
            else:
                own_depth, good = depth, good & placed & good_depth
            series.append(Series(kind, self.profile, own_depth, value, good, stated, units))
        return assemble(str(self.sheet.path), casts, series)

    def either(self, role: str) -> Column | None:
        return self.get(role) or self.get(role, adjusted=True)

    def fill_down(self) -> None:
        """A row that leaves its station's cells empty continues the row above, as in ODV."""
        angles = [key.role for key in self.sheet.columns if key.role.startswith(("lon", "lat"))]
        roles = [*angles, *TIME_ROLES]
        names = [c for role in ("platform", "cast", "instrument") if (c := self.get(role))]
        place = [c for role in dict.fromkeys(roles) if (c := self.either(role))]

        def empty(column: Column) -> np.ndarray:
            return self.parsed(column, lambda texts: np.array([not text for text in texts]))

        continues = np.all([empty(column) for column in place], axis=0)
        above = np.maximum.accumulate(np.where(continues, 0, np.arange(self.rows)))
        for column in names:
            continues &= empty(column) | (column.codes == column.codes[above])
        for column in place + names:
            column.codes = np.where(continues, column.codes[above], column.codes)

    def labels(self, role: str) -> np.ndarray:
        if (column := self.get(role)) is None:
            return np.full(self.rows, "", object)
        # A column of whole numbers that passed through a data frame ends in ".0".
        labels = [
            "" if cells.is_missing(t) else re.sub(r"^(\d+)\.0$", r"\1", t) for t in column.texts
        ]
        return np.array(labels, object)[column.codes]

    def numbers(self, column: Column) -> np.ndarray:
        return self.parsed(column, lambda t: cells.without_fills(cells.parse_numbers(t), -5, 98))

    def flags(self, role: str, adjusted: bool = False) -> np.ndarray:
        def parse(texts: Sequence[str]) -> np.ndarray:
            codes = [from_text("" if cells.is_missing(text) else text) for text in texts]
            if None in codes:
                position = codes.index(None)
                raise CellError(position, f"{texts[position][:40]!r} is not a flag from 0 to 9")
            return np.array(codes)

        column = self.get(role, "flag", adjusted)
        return self.parsed(column, parse) if column else np.zeros(self.rows, int)

    def angle(self, role: str, hemispheres: str, limit: float) -> np.ndarray:
        column = self.either(role)
        assert column is not None
        parse = partial(cells.parse_angles, hemispheres=hemispheres)
        degrees = self.parsed(column, lambda t: cells.without_fills(parse(t), -limit, limit))
        for name, per_degree in (("minutes", 60), ("seconds", 3600)):
            if part := self.get(f"{role} {name}"):
                degrees += np.copysign(np.nan_to_num(self.numbers(part)) / per_degree, degrees)
        if side := self.get(f"{role} side"):
            negative = np.array([text[:1].lower() == hemispheres[1] for text in side.texts])
            degrees = np.where(negative[side.codes], -np.abs(degrees), degrees)
        if (wrong := np.abs(degrees) > limit).any():
            cause = f"{degrees[wrong][0]:g} is not a {role} in degrees: are the columns swapped?"
            raise self.problem(column, cause, wrong)
        if re.fullmatch(r"(deg(rees?)?|\W)?[ _]?(w|west|s|south)", column.heading.units.lower()):
            if (wrong := degrees < 0).any():
                cause = "a negative angle west or south is ambiguous: count east and north"
                raise self.problem(column, cause, wrong)
            lettered = self.parsed(column, lambda t: np.array([x[-1:].isalpha() for x in t]))
            return np.where(lettered, degrees, -degrees)
        return degrees

    def measured(
        self, role: str, accepted: Collection[int], parse: Callable[[Column], np.ndarray]
    ) -> _Measured:
        """A role's adjusted values where a profile has any, and otherwise its raw ones."""
        value, error = np.full((2, self.rows), np.nan)
        good, units = np.ones(self.rows, bool), ""
        for adjusted in (False, True):
            if (column := self.get(role, "value", adjusted)) is None:
                continue
            new, codes = parse(column), self.flags(role, adjusted)
            given, units = np.isfinite(new), column.heading.units or units
            good &= ~np.isin(self.profile, self.profile[given | passes(codes, (SUSPECT, BAD))])
            flagged = self.get(role, "flag", adjusted) is not None
            passed = passes(codes, accepted) if flagged else np.ones(self.rows, bool)
            stated = self.get(role, "error", adjusted)
            value, good = np.where(given, new, value), np.where(given, passed, good)
            error = np.where(given, self.numbers(stated) if stated else np.nan, error)
        return _Measured(value, good, error, units)

    def depths(self, latitude: np.ndarray) -> Depths:
        """Pressure fills the gaps in depth."""
        others = ("longitude", "latitude", *(kind.label for kind in KINDS))
        marks = set().union(*(cells.decimal_marks(c.texts) for r in others if (c := self.get(r))))

        def parse(texts: Sequence[str]) -> np.ndarray:
            values = cells.parse_numbers(texts, marks)
            heights = (values < 0).sum() > (values > 0).sum()
            return cells.without_fills(values, -9000 if heights else -8, 9000)

        depth, good = np.full(self.rows, np.nan), np.zeros(self.rows, bool)
        found = [c for role in ("depth", "pressure") if (c := self.either(role))]
        found = found or [c for c in [self.either("height")] if c]
        for column in found:
            role, gaps = column.heading.role, np.isnan(depth)
            level, passed, _, units = self.measured(
                role, self.placing, partial(self.parsed, parse=parse)
            )
            units = re.split(r"[,;]| below| positive", units.lower())[0].strip()
            try:
                level = to_depth(level, units, role == "pressure", latitude)
            except ValueError as error:
                raise self.problem(column, str(error)) from None
            level = 0.0 - level if role == "height" else downward(level)
            apart = (np.abs(depth - level) - 0.1 * np.abs(level) - 5)[~gaps & np.isfinite(level)]
            if role == "pressure" and (apart > 0).sum() > len(apart) / 2:
                gaps[:] = True  # that depth was the sea floor's, as in WHP-exchange files
            depth[gaps], good[gaps] = level[gaps], passed[gaps]
        return Depths(depth, good)
