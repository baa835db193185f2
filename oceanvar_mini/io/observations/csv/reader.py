"""From the columns of a table to profiles."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from oceanvar_mini.errors import InputError
from oceanvar_mini.io.observations import corrections
from oceanvar_mini.io.observations.assemble import (
    Casts,
    Depths,
    Readings,
    Series,
    assemble,
    warn_of_mean_current,
    warn_of_second_sensor,
)
from oceanvar_mini.io.observations.csv import cells
from oceanvar_mini.io.observations.csv.companions import Companions, delays, under_ice
from oceanvar_mini.io.observations.csv.headings import AT_SURFACE, Purpose
from oceanvar_mini.io.observations.csv.long import widen
from oceanvar_mini.io.observations.csv.sheet import Column, Sheet, find_header, read_sheet
from oceanvar_mini.io.observations.csv.when import TIME_ROLES, read_times
from oceanvar_mini.io.observations.dates import CellError
from oceanvar_mini.io.observations.flag_names import CURRENTS
from oceanvar_mini.io.observations.flags import (
    BAD,
    SUSPECT,
    UNCHECKED,
    from_text,
    number_in,
    passes,
)
from oceanvar_mini.io.observations.instruments import instrument_codes
from oceanvar_mini.io.observations.judge import PASS, Judge, either
from oceanvar_mini.io.observations.providers import (
    ARGO,
    has_currents_of_dives,
    is_primary,
    is_sensor_error,
    provider_of,
)
from oceanvar_mini.io.observations.spellings import any_quantity, key_of
from oceanvar_mini.io.observations.units import downward, in_metres, size_of_unit, to_depth
from oceanvar_mini.io.sources import Source
from oceanvar_mini.observations.grouping import groups_as_they_appear
from oceanvar_mini.observations.table import Observations, Status
from oceanvar_mini.state.kinds import ANOMALY, DYNAMIC, KINDS, Kind
from oceanvar_mini.state.variables import VELOCITY

_FILL_ABOVE = 0.5
"""In metres, or metres a second. A smaller run of nines, such as -9 cm or 99 mm, is a value."""
_BYTE_FILLS = ("-127", "-128")
"""NetCDF's fill values for bytes, which a table of flags inherits."""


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
    companions = Companions(header)
    sheet = read_sheet(path, replace(header, headings=companions.headings()))
    widen(sheet)
    return _Reader(sheet, companions, flags).read()


class _Reader:
    def __init__(self, sheet: Sheet, companions: Companions, flags: Collection[int] | None) -> None:
        self.companions = companions
        self.sheet, self.rows = sheet, len(sheet.lines)
        self.get, self.parsed, self.problem = sheet.get, sheet.parsed, sheet.problem
        self.provider = provider_of(sheet.header.cells)
        self.judge = Judge(self.provider.accepted if flags is None else flags)

    def read(self) -> Observations:
        self.fill_down()
        longitude, latitude = self.angle("longitude", "ew", 720), self.angle("latitude", "ns", 90)
        time, platform = read_times(self.sheet) + delays(self.sheet), self.platforms()
        primary = is_primary(self.labels("scheme"))
        keys = (longitude, latitude, time, platform, self.labels("cast"), primary)
        self.profile, first = groups_as_they_appear(*keys)
        instrument = instrument_codes(self.labels("instrument")[first])
        instrument[instrument == 0] = self.provider.instrument
        casts = Casts(
            longitude[first], latitude[first], time[first], PASS, platform[first], instrument
        )
        casts.mdt, casts.track = self.mdt()[first], self.tracks()[first]
        casts.removed = {name: height[first] for name, height in self.removed().items()}
        series = self.all_series(self.depths(latitude))
        result = assemble(str(self.sheet.path), casts, series, primary[first], self.judge)
        result.profiles.sensor_errors[:] = any(
            self.companions.is_error(column.heading)
            or is_sensor_error(self.provider, column.heading.text, self.numbers(column))
            for column in self.sheet.columns
            if column.heading.part == "error" and column.heading.role in ("", *_labels(series))
        )
        icy, values = under_ice(self.sheet)[first][primary[first]], result.values
        values.status[icy[values.profile] & values.used] = Status.UNDER_ICE
        return result

    def mdt(self) -> np.ndarray:
        """The stated mean dynamic topography, or else the difference of the two sea levels."""

        def metres(role: str) -> np.ndarray:
            if (column := self.get(role)) is None:
                return np.full(self.rows, np.nan)
            return in_metres(self.measurements(ANOMALY, column), column.heading.units)

        stated = metres("mdt")
        return np.where(np.isnan(stated), metres(DYNAMIC.label) - metres(ANOMALY.label), stated)

    def has_sea_level(self) -> bool:
        return any(self.sensors(kind) for kind in (ANOMALY, DYNAMIC))

    def platforms(self) -> np.ndarray:
        """A station that measures sea level is a tide gauge, and so a platform."""
        cast = self.get("cast")
        is_station = cast and key_of(cast.heading.text).startswith(("station", "stn", "site"))
        is_gauge = is_station and self.has_sea_level() and not self.get("platform")
        return self.labels("cast" if is_gauge else "platform")

    def removed(self) -> dict[str, np.ndarray]:
        def metres(name: str) -> np.ndarray | None:
            if not self.has_sea_level() or (column := self.get(f"removed {name}")) is None:
                return None
            return in_metres(self.measurements(ANOMALY, column), column.heading.units)

        return corrections.removed(metres, "nasaflag" in map(key_of, self.sheet.header.cells))

    def tracks(self) -> np.ndarray:
        """Tracks that have names, and not numbers, are numbered in the order of their names."""
        if (column := self.get("track")) is None:
            return np.full(self.rows, np.nan)
        texts = ["nan" if cells.is_missing(text) else text for text in column.texts]
        texts = cells.ungrouped(texts)
        try:
            return np.array(texts, float)[column.codes]
        except ValueError:
            return np.unique(texts, return_inverse=True)[1][column.codes]

    def all_series(self, depths: Depths) -> list[Series]:
        places = ("longitude", "latitude", "position", "time", "date")
        row_failure = either(
            *(self.failures(Purpose(role, "flag", False, ""), place=True) for role in places),
            self.failures(Purpose("", "flag", False, ""), place=False),
        )
        kinds = self.kinds()
        if (error := self.get("", "error")) and len({kind.quantity for kind in kinds}) > 1:
            names = " or ".join(dict.fromkeys(f"{kind.quantity}_error" for kind in kinds))
            raise self.problem(error, f"call it {names}")
        series: list[Series] = []
        for kind in kinds:
            for sensor, name in self.sensors(kind).items():
                own = self.readings(kind.label, partial(self.measurements, kind), sensor)
                if error and not self.get(kind.label, "error"):
                    own = own._replace(error=self.numbers(error), error_units=error.heading.units)
                value = own.value - self.companions.bias(self.sheet, kind)
                # Of two values on a row, that of the kind nearer the instrument counts.
                for earlier in series:
                    if earlier.kind.quantity == kind.quantity:
                        twice = np.isfinite(earlier.value) & np.isfinite(value)
                        value = np.where(twice, np.nan, value)
                        if earlier.kind == kind:
                            warn_of_second_sensor(str(self.sheet.path), name, int(twice.sum()))
                of_product = self.companions.failures(self.sheet, kind, self.judge)
                failure = either(row_failure, own.failure, of_product)
                if kind.quantity in VELOCITY:
                    of_both = Purpose(CURRENTS, "flag", False, "")
                    failure = either(failure, self.failures(of_both, place=False))
                if kind.surface:
                    depth = np.zeros(self.rows)
                else:
                    depth, failure = depths.depth, either(failure, depths.failure)
                own = own._replace(value=value, failure=failure)
                series.append(Series(kind, self.profile, depth, **own._asdict()))
        return series

    def kinds(self) -> list[Kind]:
        """Those that the table holds, and that can be used."""
        of_dives, kinds = has_currents_of_dives(self.sheet.header.cells), []
        for kind in filter(self.sensors, KINDS):
            if of_dives and kind.quantity in VELOCITY:
                warn_of_mean_current(str(self.sheet.path), ", ".join(self.sensors(kind).values()))
            else:
                kinds.append(kind)
        return kinds

    def sensors(self, kind: Kind) -> dict[str, str]:
        """The heading of each sensor of this kind, the first sensor first."""
        headings = [column.heading for column in self.sheet.columns]
        found = {h.sensor: h.text for h in headings if h.role == kind.label and h.part == "value"}
        return dict(sorted(found.items()))

    def raw_or_adjusted(self, role: str) -> Column | None:
        return self.get(role) or self.get(role, adjusted=True)

    def fill_down(self) -> None:
        """A row that leaves its station's cells empty continues the row above, as in ODV."""
        present = [column.heading.role for column in self.sheet.columns]
        angles = [role for role in present if role.startswith(("lon", "lat"))]
        roles = [*angles, *TIME_ROLES]
        names = [c for role in ("platform", "cast", "instrument") if (c := self.get(role))]
        place = [c for role in dict.fromkeys(roles) if (c := self.raw_or_adjusted(role))]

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
        # A data frame ends whole numbers in ".0", and starts bytes with "b'".
        texts = [text.removeprefix("b'").strip() for text in column.texts]
        labels = ["" if cells.is_missing(t) else re.sub(r"^(\d+)\.0$", r"\1", t) for t in texts]
        return np.array(labels, object)[column.codes]

    def numbers(self, column: Column) -> np.ndarray:
        """Nines are missing below -5 and above 98, which no sea reaches even in Fahrenheit."""
        return self.parsed(column, lambda t: cells.without_fills(cells.parse_numbers(t), -5, 98))

    def measurements(self, kind: Kind, column: Column) -> np.ndarray:
        """Whether a run of nines marks a missing length or speed depends on its units."""
        if kind.units not in ("m", "m s-1"):
            return self.numbers(column)
        limit = _FILL_ABOVE / size_of_unit(kind, column.heading.units)
        return self.parsed(
            column, lambda texts: cells.without_fills(cells.parse_numbers(texts), -limit, limit)
        )

    def codes(self, column: Column) -> np.ndarray:
        """A column of flags on the common scale."""

        def parse(texts: Sequence[str]) -> np.ndarray:
            codes = []
            for position, text in enumerate(texts):
                if cells.is_missing_or_nines(text) or text.removesuffix(".0") in _BYTE_FILLS:
                    codes.append(UNCHECKED)
                elif (number := number_in(text)) is not None:
                    codes.append(int(column.heading.scale.translate(np.array(number))))
                elif (code := from_text(text)) is not None:
                    codes.append(code)
                else:
                    raise CellError(position, f"{text[:40]!r} is not a flag from 0 to 9")
            return np.array(codes)

        return self.parsed(column, parse)

    def failures(self, purpose: Purpose, place: bool) -> np.ndarray:
        columns = self.sheet.every(purpose)
        return either(*(self.judge.check(c.heading.text, self.codes(c), place) for c in columns))

    def angle(self, role: str, hemispheres: str, limit: float) -> np.ndarray:
        column = self.raw_or_adjusted(role)
        assert column is not None
        parse = partial(cells.parse_angles, hemispheres=hemispheres)
        degrees = self.parsed(column, lambda t: cells.without_fills(parse(t), -limit, limit))
        if precise := self.get(f"precise {role}"):
            better = self.parsed(precise, lambda t: cells.without_fills(parse(t), -limit, limit))
            degrees = np.where(np.isnan(better), degrees, better)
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

    def readings(
        self,
        role: str,
        parse: Callable[[Column], np.ndarray],
        sensor: str = "",
        place: bool = False,
    ) -> Readings:
        """A role's adjusted values in adjusted profiles, and its raw ones in the others."""
        value, error = np.full((2, self.rows), np.nan)
        failure, units, error_units = np.full(self.rows, PASS), "", ""
        for adjusted in (False, True):
            if (column := self.get(role, "value", adjusted, sensor)) is None:
                continue
            new, flags = parse(column), Purpose(role, "flag", adjusted, sensor)
            given, units = np.isfinite(new), column.heading.units or units
            own = self.failures(flags, place)
            if adjusted:
                use = self.adjusted_rows(given, flags)
                # A raw value that adjustment dropped is kept only to be rejected.
                failure = np.where(
                    use, either(own, self.judge.lacking(column.heading.text)), failure
                )
                given &= use | np.isnan(value)
            value, failure = np.where(given, new, value), np.where(given, own, failure)
            stated = self.get(role, "error", adjusted, sensor)
            error = np.where(given, self.numbers(stated) if stated else np.nan, error)
            error_units = stated.heading.units if stated else error_units
        return Readings(value, failure, error, units, error_units)

    def adjusted_rows(self, given: np.ndarray, flags: Purpose) -> np.ndarray:
        """By Argo's data mode, or else wherever a profile has adjusted values or rejects them."""
        if self.provider is ARGO and self.get("mode"):
            return np.isin(self.labels("mode"), ("A", "D"))
        for column in self.sheet.every(flags):
            given = given | passes(self.codes(column), (SUSPECT, BAD))
        return np.isin(self.profile, self.profile[given])

    def depths(self, latitude: np.ndarray) -> Depths:
        """Pressure fills the gaps in depth."""
        others = ("longitude", "latitude", *(kind.label for kind in KINDS))
        marks = set().union(*(cells.decimal_marks(c.texts) for r in others if (c := self.get(r))))

        def parse(texts: Sequence[str]) -> np.ndarray:
            values = cells.parse_depths(texts, marks)
            heights = (values < 0).sum() > (values > 0).sum()
            return cells.without_fills(values, -9000 if heights else -8, 9000)

        depth, failure = np.full(self.rows, np.nan), np.full(self.rows, PASS)
        found = [c for role in ("depth", "pressure") if (c := self.raw_or_adjusted(role))]
        height = self.raw_or_adjusted("height")
        if (
            height
            and not self.raw_or_adjusted("depth")
            and (not found or self.get("depth is measured"))
        ):
            found.append(height)
        if not found and self.get(AT_SURFACE, "companion"):
            depth[:] = 0.0
        for column in found:
            role, gaps = column.heading.role, np.isnan(depth)
            own = self.readings(role, partial(self.parsed, parse=parse), place=True)
            try:
                level = to_depth(own.value, own.units, role == "pressure", latitude)
            except ValueError as error:
                raise self.problem(column, str(error)) from None
            # IOOS counts z upward, and most of its sensors are shallow.
            is_up = key_of(column.heading.text) == "z" and not (level > 0).any()
            level = 0.0 - level if role == "height" or is_up else downward(level)
            if role == "pressure":
                if _mostly_differ(depth, level):
                    gaps[:] = True  # That depth was the sea floor's, as in WHP-exchange files.
                # The Copernicus toolbox copies decibars into a missing depth.
                copied = np.isin(self.labels("depth is measured"), ("0", "False"))
                gaps |= copied & np.isfinite(level)
            depth[gaps], failure[gaps] = level[gaps], own.failure[gaps]
        return Depths(depth, failure)


def _mostly_differ(depth: np.ndarray, other: np.ndarray) -> bool:
    """Whether most of the rows that have both depths differ by more than 5 m plus 10%."""
    apart = np.abs(depth - other) > 5 + 0.1 * np.abs(other)
    return bool(np.count_nonzero(apart) > np.count_nonzero(np.isfinite(depth - other)) / 2)


def _labels(series: list[Series]) -> list[str]:
    return [one.kind.label for one in series]
