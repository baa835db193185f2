"""CF discrete sampling geometries in every layout. Copernicus and SeaDataNet build on this."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import netCDF4
import numpy as np

from oceanvar_mini.errors import InputError
from oceanvar_mini.io.netcdf import find, is_characters, numbers, problem, strings, text
from oceanvar_mini.io.observations import roles
from oceanvar_mini.io.observations.assemble import Casts, Depths, Series, assemble, group
from oceanvar_mini.io.observations.dates import parse_dates
from oceanvar_mini.io.observations.flags import (
    BAD,
    NOMINAL,
    NOT_FAILED,
    SUSPECT,
    passes,
    translated,
)
from oceanvar_mini.io.observations.geometry import Geometry, Index
from oceanvar_mini.io.observations.instruments import instrument_code, instrument_codes
from oceanvar_mini.io.observations.units import downward, to_depth
from oceanvar_mini.io.times import read_times
from oceanvar_mini.observations.table import Observations
from oceanvar_mini.state.kinds import Kind

_PLATFORM_NAMES = ("platform", "platform_number", "platform_code", "platform_id", "wmo_id")
_INSTRUMENT_NAMES = ("instrument", "instrument_type", "wmo_inst_type")


@dataclass(frozen=True)
class Dialect:
    """What a provider adds to CF."""

    accepted: Collection[int]
    aliases: Mapping[str, str] = field(default_factory=dict)
    platform: str = ""
    instrument: int = 0


class _Samples(NamedTuple):
    value: np.ndarray
    good: np.ndarray
    error: np.ndarray


class _Merged(NamedTuple):
    casts: Casts
    series: list[Series]
    keep: np.ndarray


def matches(dataset: netCDF4.Dataset) -> bool:
    if is_gridded(dataset):
        return False
    if "profile" in text(dataset, "featureType").lower():
        return True
    return bool(roles.measurements(dataset)) and bool(
        text(dataset, "featureType") or roles.LONGITUDE.candidates(dataset)
    )


def is_gridded(dataset: netCDF4.Dataset) -> bool:
    """Whether longitude and latitude span a plane, rather than list places."""
    east, north = (role.candidates(dataset) for role in (roles.LONGITUDE, roles.LATITUDE))
    if not (east and north):
        return False
    if east[0].dimensions != north[0].dimensions:
        return max(east[0].size, north[0].size) > 1
    if text(dataset, "featureType") or sum(size > 1 for size in east[0].shape) < 2:
        return False
    depths = roles.DEPTH.candidates(dataset) + roles.PRESSURE.candidates(dataset)
    return not any(depth.dimensions == east[0].dimensions for depth in depths)


def read(dataset: netCDF4.Dataset, flags: Collection[int] | None) -> Observations:
    return read_dialect(dataset, Dialect(NOT_FAILED if flags is None else flags))


def read_dialect(dataset: netCDF4.Dataset, dialect: Dialect) -> Observations:
    if not (measured := roles.measurements(dataset)):
        return Observations.empty()
    return _Reader(dataset, dialect, measured).read()


class _Reader:
    def __init__(
        self, dataset: netCDF4.Dataset, dialect: Dialect, measured: dict[Kind, netCDF4.Variable]
    ) -> None:
        self.dataset, self.dialect, self.measured = dataset, dialect, measured
        self.geometry = Geometry(dataset, dialect.aliases)
        self.first = max(measured.values(), key=lambda variable: variable.size)
        self.reach = self.geometry.reach(self.geometry.dimensions(self.first))
        self.placing = {*dialect.accepted, NOMINAL}
        """The flags that pass on a position or a depth."""

    def read(self) -> Observations:
        longitude, latitude = (
            self.needed(name, self.fitting(role.candidates(self.dataset), self.reach))
            for name, role in (("longitude", roles.LONGITUDE), ("latitude", roles.LATITUDE))
        )
        time = next(iter(self.fitting(roles.TIME.candidates(self.dataset), self.reach)), None)
        # The profiles are the elements of the dimensions that place and time run along.
        marks = [longitude, latitude, *([] if time is None else [time])]
        marks += self.fitting(roles.identifiers(self.dataset, "profile_id"), self.reach)
        spanned = dict.fromkeys(name for mark in marks for name in self.dimensions(mark))
        self.axes = [
            name for name in spanned if name not in self.geometry.reach(set(spanned) - {name})
        ]
        if not set(spanned) <= self.geometry.reach(self.axes):
            raise InputError(f"{self.dataset.filepath()}: its ragged arrays refer to each other")
        count = int(np.prod([self.geometry.sizes[name] for name in self.axes]))
        self.rows, self.index = self.geometry.locate(self.axes, np.ones(count, bool))
        casts = self.casts(longitude, latitude, time)
        series = self.all_series(casts.latitude)
        keep = np.isfinite(casts.longitude) & (np.isfinite(casts.time) | (len(self.axes) < 2))
        for one in series:  # what is left out is padding
            keep[one.profile[np.isfinite(one.value)]] = True
        if set(self.dimensions(self.first)) <= set(self.axes):
            casts, series, keep = self.merged(casts, series, keep)
        return assemble(self.dataset.filepath(), casts, series, keep)

    def dimensions(self, variable: netCDF4.Variable) -> list[str]:
        return self.geometry.dimensions(variable, -1 if is_characters(variable) else None)

    def fitting(
        self, variables: Iterable[netCDF4.Variable | None], reach: Collection[str]
    ) -> list[netCDF4.Variable]:
        """Those that run along no other dimensions, the declared coordinates first."""
        declared = [*text(self.first, "coordinates").split(), *self.first.dimensions]
        fit = [v for v in variables if v is not None and set(self.dimensions(v)) <= set(reach)]
        return sorted(fit, key=lambda variable: variable.name not in declared)

    def needed(self, name: str, candidates: list[netCDF4.Variable]) -> netCDF4.Variable:
        if not candidates:
            raise problem(self.first, f"has no {name}: give one variable that standard_name")
        return candidates[0]

    def casts(
        self, longitude: netCDF4.Variable, latitude: netCDF4.Variable, time: netCDF4.Variable | None
    ) -> Casts:
        dataset, index, gather = self.dataset, self.index, self.geometry.gather
        place = roles.quality_flags(longitude) + roles.quality_flags(latitude)
        place += [flag for flag in [find(dataset, "POSITION_QC")] if flag is not None]
        good = self.passing(place, index, self.placing)
        days = np.full(len(self.rows), np.nan)
        if time is not None:
            days = gather(time, index, _times)
            good &= self.passing(roles.quality_flags(time), index, self.placing)
        named = [find(dataset, name) for name in (*_PLATFORM_NAMES, "SDN_CRUISE")]
        named += roles.identifiers(
            dataset, "platform_id", "platform_name", "trajectory_id", "timeseries_id"
        )
        stated = (text(dataset, name) for name in (*_PLATFORM_NAMES[1:], "platform"))
        platform = self.dialect.platform or self.labels(named, next(filter(None, stated), ""))
        instrument = instrument_codes(self.labels([find(dataset, n) for n in _INSTRUMENT_NAMES]))
        instrument[instrument == 0] = self.dialect.instrument or instrument_code(
            *(text(dataset, name) for name in ("platform_type", "platform", *_INSTRUMENT_NAMES))
        )
        return Casts(
            gather(longitude, index), gather(latitude, index), days, good, platform, instrument
        )

    def labels(self, variables: list[netCDF4.Variable | None], default: str = "") -> np.ndarray:
        """Each profile's label from the first variable that has any."""
        for variable in variables:
            if (
                variable is not None
                and self.fitting([variable], self.index)
                and not _is_container(variable)
            ):
                labels = self.geometry.gather(variable, self.index, strings)
                if (labels != "").any():
                    return labels
        return np.full(len(self.rows), default, object)

    def codes(self, flags: list[netCDF4.Variable], index: Index) -> list[np.ndarray]:
        return [
            self.geometry.gather(flag, index, lambda _, codes=codes: codes)
            for flag in flags
            if set(self.geometry.dimensions(flag)) <= set(index)
            and (codes := translated(flag)) is not None
        ]

    def passing(
        self, flags: list[netCDF4.Variable], index: Index, accepted: Collection[int]
    ) -> np.ndarray:
        good = np.ones(len(index[""]), bool)
        for codes in self.codes(flags, index):
            good &= passes(codes, accepted)
        return good

    def all_series(self, latitude: np.ndarray) -> list[Series]:
        """Where a sample has two kinds of one variable, the one nearer the instrument counts."""
        series = []
        taken: dict[tuple[str, ...], np.ndarray] = {}
        for kind, variable in sorted(self.measured.items()):
            dimensions = self.geometry.dimensions(variable)
            if not set(self.axes) <= self.geometry.reach(dimensions):
                raise problem(variable, f"its dimensions do not fit those of {self.first.name}")
            present = np.isfinite(numbers(variable)).ravel()
            if (twin := self.adjusted(variable)) is not None:
                present |= np.isfinite(numbers(twin)).ravel()
            key = (kind.quantity, *dimensions)
            before = taken.get(key, np.zeros_like(present))
            taken[key] = before | present
            index = self.geometry.locate(dimensions, present & ~before).at
            profile = np.searchsorted(self.rows, self.geometry.position(self.axes, index))
            value, good, error = self.values(variable, index, profile, self.dialect.accepted)
            if kind.surface:
                depth = np.zeros(len(profile))
            else:
                depth, good_depth = self.depths(variable, index, profile, latitude[profile])
                good = good & good_depth
            units = text(variable, "units")
            series.append(Series(kind, profile, depth, value, good, error, units))
        return series

    def adjusted(self, variable: netCDF4.Variable) -> netCDF4.Variable | None:
        twin = find(self.dataset, f"{variable.name}_ADJUSTED")
        return twin if twin is not None and twin.dimensions == variable.dimensions else None

    def values(
        self, variable: netCDF4.Variable, index: Index, profile: np.ndarray, accepted: Collection
    ) -> _Samples:
        """Values, whether they pass, and errors: the adjusted ones where a profile has any."""
        stated = self.fitting([roles.standard_error(variable)], index)
        own = _Samples(
            self.geometry.gather(variable, index),
            self.passing(roles.quality_flags(variable), index, accepted),
            self.geometry.gather(stated[0], index) if stated else np.full(len(profile), np.nan),
        )
        if (twin := self.adjusted(variable)) is None:
            return own
        better = self.values(twin, index, profile, accepted)
        judged = np.isfinite(better.value)
        for codes in self.codes(roles.quality_flags(twin), index):
            judged |= passes(codes, (SUSPECT, BAD))
        use = np.isin(profile, profile[judged])
        given = use & np.isfinite(better.value)
        # A raw value that adjustment dropped is kept only to be rejected.
        return _Samples(
            np.where(given, better.value, own.value),
            np.where(given, better.good, own.good & ~use),
            np.where(given, better.error, own.error),
        )

    def depths(
        self, variable: netCDF4.Variable, index: Index, profile: np.ndarray, latitude: np.ndarray
    ) -> Depths:
        """One vertical coordinate fills the gaps of another."""
        kinds = {
            vertical.name: role
            for role in (roles.DEPTH, roles.PRESSURE, roles.HEIGHT)
            for vertical in role.candidates(self.dataset)
        }
        verticals = self.fitting((self.dataset.variables[name] for name in kinds), index)
        verticals = verticals or self.fitting(
            [v for v in self.dataset.variables.values() if _is_z(v)], index
        )
        if not verticals:
            raise problem(variable, "has no depth or pressure: give one that standard_name")
        # A station's own depth or height is not that of its samples.
        if within := [v for v in verticals if set(self.dimensions(v)) - set(self.index)]:
            verticals = within
        depth, good = np.full(len(profile), np.nan), np.zeros(len(profile), bool)
        for vertical in sorted(verticals, key=lambda vertical: not _is_z(vertical)):
            if not (gaps := np.isnan(depth)).any():
                break
            level, passed, _ = self.values(vertical, index, profile, self.placing)
            role, positive = kinds.get(vertical.name), text(vertical, "positive").lower()
            try:
                level = to_depth(level, text(vertical, "units"), role is roles.PRESSURE, latitude)
            except ValueError as error:
                raise problem(vertical, str(error)) from None
            if role is not roles.PRESSURE:
                up = positive == "up" or (role is roles.HEIGHT and positive != "down")
                if up:
                    level = 0.0 - level
                elif not positive:
                    level = downward(level)
            depth[gaps], good[gaps] = level[gaps], passed[gaps]
        return Depths(depth, good)

    def merged(self, casts: Casts, series: list[Series], keep: np.ndarray) -> _Merged:
        """Where each sample has its own place and time, gather the samples into profiles."""
        platform = np.full(len(keep), casts.platform, object)
        names = self.labels([*roles.identifiers(self.dataset, "profile_id")])
        keys = [casts.longitude, casts.latitude, platform, names, keep]
        if text(self.dataset, "featureType").lower() != "profile" or not (names != "").all():
            keys.append(casts.time)
        first, member = group(*keys)
        good = np.asarray(casts.good)
        series = [
            replace(one, profile=member[one.profile], good=one.good & good[one.profile])
            for one in series
        ]
        columns = (casts.longitude[first], casts.latitude[first], casts.time[first])
        instrument = np.asarray(casts.instrument)[first]
        profiles = Casts(*columns, platform=platform[first], instrument=instrument)
        return _Merged(profiles, series, keep[first])


def _is_z(variable: netCDF4.Variable) -> bool:
    return text(variable, "axis").upper() == "Z"


def _is_text(variable: netCDF4.Variable) -> bool:
    return variable.dtype is str or is_characters(variable)


def _is_container(variable: netCDF4.Variable) -> bool:
    """Whether it is a scalar that only carries attributes."""
    return variable.name.lower() in ("platform", "instrument") and not (
        variable.ndim or _is_text(variable)
    )


def _times(variable: netCDF4.Variable) -> np.ndarray:
    if not _is_text(variable):
        return read_times(variable)
    spelled = strings(variable)
    distinct, inverse = np.unique(spelled, return_inverse=True)
    try:
        return parse_dates(distinct.tolist())[inverse.ravel()].reshape(spelled.shape)
    except ValueError as error:
        raise problem(variable, str(error)) from None
