"""CF discrete sampling geometries in every layout. Copernicus and SeaDataNet build on this."""

import logging
import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import netCDF4
import numpy as np

from oceanvar_mini.errors import InputError
from oceanvar_mini.io.netcdf import find, is_characters, problem, stored, strings, text
from oceanvar_mini.io.observations import corrections, roles
from oceanvar_mini.io.observations.assemble import (
    HUGE,
    Casts,
    Depths,
    Readings,
    Series,
    assemble,
    warn_of_mean_current,
    warn_of_second_sensor,
)
from oceanvar_mini.io.observations.dates import parse_dates
from oceanvar_mini.io.observations.flag_names import CURRENTS
from oceanvar_mini.io.observations.flag_variables import FlagVariables, letters_at
from oceanvar_mini.io.observations.flags import BAD, SUSPECT, passes
from oceanvar_mini.io.observations.geometry import Geometry, Index, count_of
from oceanvar_mini.io.observations.instruments import instrument_code, instrument_codes
from oceanvar_mini.io.observations.judge import PASS, Judge, either
from oceanvar_mini.io.observations.padding import count_filled, filled, united
from oceanvar_mini.io.observations.providers import (
    ARGO,
    USER,
    Provider,
    has_currents_of_dives,
    is_primary,
    is_sensor_error,
    provider_of,
)
from oceanvar_mini.io.observations.room import of_arrays
from oceanvar_mini.io.observations.units import downward, in_metres, to_depth
from oceanvar_mini.io.pieces import PIECE, Elements
from oceanvar_mini.io.times import read_times
from oceanvar_mini.observations.grouping import groups_as_they_appear
from oceanvar_mini.observations.table import Observations
from oceanvar_mini.state.kinds import ANOMALY, DYNAMIC
from oceanvar_mini.state.variables import VELOCITY

log = logging.getLogger(__name__)

PLATFORM_NAMES = ("platform", "platform_number", "platform_code", "platform_id", "wmo_id")
_INSTRUMENT_NAMES = ("instrument", "instrument_type", "wmo_inst_type")


@dataclass(frozen=True)
class Dialect:
    """What a provider adds to CF."""

    accepted: Collection[int]
    aliases: Mapping[str, str] = field(default_factory=dict)
    platform: str = ""
    instrument: int = 0
    series: bool = False
    """Whether its files may be time series, which at times give no depth."""
    provider: Provider = USER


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
    if not any(depth.dimensions == east[0].dimensions for depth in depths):
        return True
    # If the values have more dimensions than the places, that depth is a model's sea floor.
    return any(sensor.variable.ndim > east[0].ndim for sensor in roles.measurements(dataset))


def memory(dataset: netCDF4.Dataset, room: float) -> float:
    alike: dict[str, list[netCDF4.Variable]] = {}
    for kind, variable in roles.measurements(dataset):
        alike.setdefault(kind.quantity, []).extend(_with_twin(variable))
    return of_arrays(list(alike.values()), room)


def read(dataset: netCDF4.Dataset, flags: Collection[int] | None) -> Observations:
    provider = ARGO if text(dataset, "DATA_ID") == "ARGO" else provider_of(dataset.variables)
    dialect = Dialect(
        provider.accepted if flags is None else flags,
        instrument=provider.instrument,
        series=text(dataset, "featureType").lower() in ("timeseries", "trajectory"),
        provider=provider,
    )
    return read_dialect(dataset, dialect)


def read_dialect(dataset: netCDF4.Dataset, dialect: Dialect) -> Observations:
    sensors = roles.measurements(dataset)
    if names := roles.overlooked(dataset, sensors):
        message = "%s: not read, for want of a standard_name such as sea_water_temperature: %s"
        log.warning(message, dataset.filepath(), ", ".join(names))
    for name, remedy in roles.unsupported(dataset, sensors).items():
        log.warning("%s: variable %s is not read: %s", dataset.filepath(), name, remedy)
    for sensor in list(filter(_is_mean_current, sensors)):
        sensors.remove(sensor)
        if count_filled(sensor.variable):
            warn_of_mean_current(dataset.filepath(), sensor.variable.name)
    return _Reader(dataset, dialect, sensors).read() if sensors else Observations.empty()


def _is_mean_current(sensor: roles.Sensor) -> bool:
    if sensor.kind.quantity not in VELOCITY:
        return False
    title = text(sensor.variable, "long_name").lower()
    is_titled = re.search("(depth|vertically).?(averaged|mean)", title) is not None
    return is_titled or has_currents_of_dives(sensor.variable.group().variables)


class _Reader:
    def __init__(
        self, dataset: netCDF4.Dataset, dialect: Dialect, sensors: list[roles.Sensor]
    ) -> None:
        self.dataset, self.dialect = dataset, dialect
        self.geometry = Geometry(dataset, dialect.aliases)
        self.sensors = self.usable(sensors)
        self.first = max((s.variable for s in self.sensors), key=lambda variable: variable.size)
        self.reach = self.geometry.reach(self.geometry.dimensions(self.first))
        self.flags, self.judge = FlagVariables(dataset, self.geometry), Judge(dialect.accepted)
        self.sensor_errors = False

    def usable(self, sensors: list[roles.Sensor]) -> list[roles.Sensor]:
        """The first of each kind, and the further sensors that can fill its gaps."""
        first: dict[int, netCDF4.Variable] = {}
        usable = []
        for sensor in sensors:
            own, main = sensor.variable, first.setdefault(sensor.kind, sensor.variable)
            if own is main or (own.dimensions == main.dimensions and roles.is_plainly_named(own)):
                usable.append(sensor)
            else:
                message = "%s: variable %s is used, and %s is not"
                log.warning(message, self.dataset.filepath(), main.name, own.name)
        return usable

    def read(self) -> Observations:
        longitude, latitude = self.angles(roles.LONGITUDE), self.angles(roles.LATITUDE)
        time = next(iter(self.fitting(roles.TIME.candidates(self.dataset), self.reach)), None)
        # The profiles are the elements of the dimensions that place and time run along.
        marks = [*longitude, *latitude, *([] if time is None else [time])]
        marks += self.fitting(roles.identifiers(self.dataset, "profile_id"), self.reach)
        spanned = dict.fromkeys(name for mark in marks for name in self.dimensions(mark))
        self.axes = [
            name for name in spanned if name not in self.geometry.reach(set(spanned) - {name})
        ]
        if not set(spanned) <= self.geometry.reach(self.axes):
            raise InputError(f"{self.dataset.filepath()}: its ragged arrays refer to each other")
        self.present = {s.variable.name: filled(_with_twin(s.variable)) for s in self.sensors}
        self.rows, self.index = self.geometry.locate(self.axes, self.occupied(longitude, time))
        casts = self.casts(longitude, latitude, time)
        series = self.all_series(casts.latitude)
        keep = np.isfinite(casts.longitude) & (np.isfinite(casts.time) | (len(self.axes) < 2))
        for one in series:  # A profile with no value and no place is only padding.
            keep[one.profile[np.isfinite(one.value)]] = True
        keep &= self.primary(self.index)
        if set(self.dimensions(self.first)) <= set(self.axes):
            casts, series, keep = self.merged(casts, series, keep)
        self.flags.warn_of_the_rest()
        result = assemble(self.dataset.filepath(), casts, series, keep, self.judge)
        result.profiles.sensor_errors[:] = self.sensor_errors
        return result

    def occupied(
        self, longitude: list[netCDF4.Variable], time: netCDF4.Variable | None
    ) -> np.ndarray:
        """The flat positions along the axes that may be profiles, and not just padding."""
        geometry = self.geometry
        count = math.prod(geometry.sizes[name] for name in self.axes)
        if all(self.dimensions(variable) == self.axes for variable in longitude):
            marks = longitude
        elif time is not None and len(self.axes) > 1 and self.dimensions(time) == self.axes:
            marks = [time]
        else:
            marks = []
        if count <= PIECE or not marks or any(map(_is_text, marks)):
            return np.arange(count)
        positions = [filled(marks)]
        for _, variable in self.sensors:
            index = geometry.locate(geometry.dimensions(variable), self.present[variable.name]).at
            if set(self.axes) <= set(index):
                positions.append(geometry.position(self.axes, index))
        return united(positions)

    def dimensions(self, variable: netCDF4.Variable) -> list[str]:
        return self.geometry.dimensions(variable, -1 if is_characters(variable) else None)

    def fitting(
        self, variables: Iterable[netCDF4.Variable | None], reach: Collection[str]
    ) -> list[netCDF4.Variable]:
        """Those that run along no other dimensions, the declared coordinates first."""
        declared = [*_coordinates(self.first), *self.first.dimensions]
        fit = [v for v in variables if v is not None and set(self.dimensions(v)) <= set(reach)]
        return sorted(fit, key=lambda variable: variable.name not in declared)

    def angles(self, role: roles.Role) -> list[netCDF4.Variable]:
        """The nominal angle, and after it the precise one if a mooring gives that too."""
        candidates = role.candidates(self.dataset)
        found = self.fitting(candidates, self.reach)
        if candidates and not found:
            raise problem(
                self.first,
                f"has no {role.label}, since the dimensions of {candidates[0].name} do not fit its "
                "own: a subset must cut the positions as it cuts the times",
            )
        if not found:
            raise problem(self.first, f"has no {role.label}: give one variable that standard_name")
        precise = [v for v in found if v.name.lower() == f"precise_{role.label}"]
        return [v for v in found if v not in precise][:1] + precise

    def degrees(self, angles: list[netCDF4.Variable]) -> np.ndarray:
        degrees = np.full(len(self.rows), np.nan)
        for angle in angles:
            better = self.geometry.gather(angle, self.index)
            degrees = np.where(np.isnan(better), degrees, better)
        return degrees

    def casts(
        self,
        longitude: list[netCDF4.Variable],
        latitude: list[netCDF4.Variable],
        time: netCDF4.Variable | None,
    ) -> Casts:
        dataset, index = self.dataset, self.index
        flags = self.flags.of_role("position", index)
        flags |= self.flags.of(longitude[-1], "longitude", index)
        flags |= self.flags.of(latitude[-1], "latitude", index)
        days = np.full(len(self.rows), np.nan)
        if time is not None:
            days = self.geometry.gather(time, index, _times)
            flags |= self.flags.of(time, "time", index)
        named = [find(dataset, name) for name in (*PLATFORM_NAMES, "SDN_CRUISE")]
        named += [v for v in dataset.variables.values() if roles.odv_role(v) == "platform"]
        named += roles.identifiers(
            dataset, "platform_id", "platform_name", "trajectory_id", "timeseries_id"
        )
        stated = (text(dataset, name) for name in (*PLATFORM_NAMES[1:], "platform"))
        platform = self.dialect.platform or self.labels(named, next(filter(None, stated), ""))
        instrument = instrument_codes(self.labels([find(dataset, n) for n in _INSTRUMENT_NAMES]))
        instrument[instrument == 0] = self.dialect.instrument or instrument_code(
            *(text(dataset, name) for name in ("platform_type", "platform", *_INSTRUMENT_NAMES)),
            text(dataset, "source") if self.sensors[0].kind.quantity in VELOCITY else "",
        )
        failure = self.failures(flags, index, place=True)
        place = self.degrees(longitude), self.degrees(latitude)
        track = self.of_profiles(find(dataset, *roles.TRACK_NAMES))
        return Casts(*place, days, failure, platform, instrument, self.mdt(), track, self.removed())

    def of_profiles(self, variable: netCDF4.Variable | None) -> np.ndarray:
        """Its number for each profile; NaN if it is absent, or has no such numbers."""
        for fit in self.fitting([variable], self.index):
            if not _is_text(fit):
                return self.geometry.gather(fit, self.index)
        return np.full(len(self.rows), np.nan)

    def mdt(self) -> np.ndarray:
        """The stated mean dynamic topography, or else the difference of the two sea levels."""

        def metres(variable: netCDF4.Variable | None) -> np.ndarray:
            units = "" if variable is None else text(variable, "units")
            return in_metres(self.of_profiles(variable), units)

        first = {sensor.kind: sensor.variable for sensor in reversed(self.sensors)}
        stated = metres(find(self.dataset, *roles.MDT_NAMES))
        difference = metres(first.get(DYNAMIC)) - metres(first.get(ANOMALY))
        return np.where(np.isnan(stated), difference, stated)

    def removed(self) -> dict[str, np.ndarray]:
        def metres(name: str) -> np.ndarray | None:
            if (variable := find(self.dataset, *corrections.NAMES[name])) is None:
                return None
            return in_metres(self.of_profiles(variable), text(variable, "units"))

        if all(sensor.kind.quantity != "sea_level" for sensor in self.sensors):
            return {}
        return corrections.removed(metres, find(self.dataset, "nasa_flag") is not None)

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
        return np.array([default], object).repeat(len(self.rows))

    def primary(self, index: Index) -> np.ndarray:
        """False for the samples of a float's secondary profiles."""
        for scheme in self.fitting([find(self.dataset, "VERTICAL_SAMPLING_SCHEME")], index):
            return is_primary(self.geometry.gather(scheme, index, strings))
        return np.ones(count_of(index), bool)

    def failures(self, flags: dict[str, np.ndarray], index: Index, place: bool) -> np.ndarray:
        checked = (self.judge.check(name, codes, place) for name, codes in flags.items())
        return either(np.full(count_of(index), PASS), *checked)

    def all_series(self, latitude: np.ndarray) -> list[Series]:
        """Where a sample has two values of one quantity, that of the earlier sensor counts."""
        series: list[Series] = []
        taken: dict[tuple[str, ...], np.ndarray] = {}
        for kind, variable in self.sensors:
            dimensions = self.geometry.dimensions(variable)
            if not set(self.axes) <= self.geometry.reach(dimensions):
                message = "%s: variable %s is not read: its dimensions do not fit those of %s"
                log.warning(message, self.dataset.filepath(), variable.name, self.first.name)
                continue
            present = new = self.present[variable.name]
            key = (kind.quantity, *dimensions)
            if key in taken:
                new = present[~np.isin(present, taken[key], assume_unique=True)]
                taken[key] = united([taken[key], new])
            else:
                taken[key] = present
            if any(earlier.kind == kind for earlier in series):
                twice = len(present) - len(new)
                warn_of_second_sensor(self.dataset.filepath(), variable.name, twice)
            index = self.geometry.locate(dimensions, new).at
            profile = np.searchsorted(self.rows, self.geometry.position(self.axes, index))
            own = self.readings(variable, kind.label, index, profile, place=False)
            value = np.where(self.primary(index), own.value, np.nan)
            # A position that is one for a profile may still be flagged at each sample.
            placing = self.flags.of_role("position", index)
            failure = either(
                own.failure,
                self.failures(self.flags.of_role("", index), index, place=False),
                self.failures(placing, index, place=True),
            )
            if kind.quantity in VELOCITY:
                of_both = self.flags.of_role(CURRENTS, index)
                failure = either(failure, self.failures(of_both, index, place=False))
            if kind.surface or text(variable, "standard_name").startswith("surface_"):
                depth = np.zeros(len(profile))
            else:
                depth, depth_failure = self.depths(variable, index, profile, latitude[profile])
                failure = either(failure, depth_failure)
            own = own._replace(value=value, failure=failure)
            series.append(Series(kind, profile, depth, **own._asdict()))
        return series

    def readings(
        self, variable: netCDF4.Variable, role: str, index: Index, profile: np.ndarray, place: bool
    ) -> Readings:
        """Values, their failures and their errors: the adjusted ones in adjusted profiles."""
        error, error_units = np.full(len(profile), np.nan), ""
        for stated in self.fitting([roles.standard_error(variable)], index):
            error, error_units = self.geometry.gather(stated, index), text(stated, "units")
            if not place and is_sensor_error(self.dialect.provider, stated.name, error):
                self.sensor_errors = True
        failure = self.failures(self.flags.of(variable, role, index), index, place)
        value, units = self.geometry.gather(variable, index), text(variable, "units")
        value = np.where(np.abs(value) < HUGE, value, np.nan)
        own = Readings(value, failure, error, units, error_units)
        if (twin := _adjusted(variable)) is None:
            return own
        better = self.readings(twin, role, index, profile, place)
        if (use := self.adjusted_by_mode(index)) is None:
            judged = np.isfinite(better.value)
            for codes in self.flags.of(twin, role, index).values():
                judged |= passes(codes, (SUSPECT, BAD))
            use = np.isin(profile, profile[judged])
        given = use & np.isfinite(better.value)
        # A raw value that adjustment dropped is kept only to be rejected.
        dropped = either(better.failure, self.judge.lacking(twin.name))
        return Readings(
            np.where(given, better.value, own.value),
            np.where(given, better.failure, np.where(use, dropped, own.failure)),
            np.where(given, better.error, own.error),
            own.units,
            better.error_units or own.error_units,
        )

    def adjusted_by_mode(self, index: Index) -> np.ndarray | None:
        """The samples in Argo's modes A and D; None if the file gives no such modes."""
        mode = find(self.dataset, "DATA_MODE")
        if mode is None or self.dialect.provider is not ARGO:
            return None
        if (letters := letters_at(self.geometry, mode, index)) is None:
            return None
        return np.isin(stored(mode, letters).astype("S1"), (b"A", b"D"))

    def depths(
        self, variable: netCDF4.Variable, index: Index, profile: np.ndarray, latitude: np.ndarray
    ) -> Depths:
        """One vertical coordinate fills the gaps of another."""
        role_of = {
            vertical.name: role
            for role in (roles.DEPTH, roles.PRESSURE, roles.HEIGHT)
            for vertical in role.candidates(self.dataset)
        }
        verticals = self.fitting((self.dataset.variables[name] for name in role_of), index)
        verticals = verticals or self.fitting(
            [v for v in self.dataset.variables.values() if _is_z(v)], index
        )
        if any(vertical.name in _coordinates(variable) for vertical in verticals):
            # On a mooring, each instrument may name a depth of its own.
            named = {name for sensor in self.sensors for name in _coordinates(sensor.variable)}
            of_others = named - set(_coordinates(variable))
            verticals = [vertical for vertical in verticals if vertical.name not in of_others]
        fixed = re.fullmatch(r"(\d+\.?\d*) ?(m|meters?)?", text(variable, "sensor_depth"))
        if not (verticals or fixed or self.dialect.series):
            if variable is self.first:
                raise problem(variable, "has no depth or pressure: give one that standard_name")
            message = "%s: variable %s has no depth or pressure, so its values are rejected"
            log.warning(message, self.dataset.filepath(), variable.name)
        # A station's own depth or height is not that of its samples.
        if within := [v for v in verticals if set(self.dimensions(v)) - set(self.index)]:
            verticals = within
        depth, failure = np.full(len(profile), np.nan), np.full(len(profile), PASS)
        # The Z axis comes first. A nominal depth comes last: a profiler's is not that of its cells.
        verticals.sort(key=lambda v: (v.name.lower() == "nominal_depth", not _is_z(v)))
        for vertical in verticals:
            if not (gaps := np.isnan(depth)).any():
                break
            role, positive = role_of.get(vertical.name), text(vertical, "positive").lower()
            label = (role or roles.DEPTH).label
            own = self.readings(vertical, label, index, profile, place=True)
            try:
                level = to_depth(own.value, own.units, role is roles.PRESSURE, latitude)
            except ValueError as error:
                raise problem(vertical, str(error)) from None
            if role is not roles.PRESSURE:
                up = positive == "up" or (role is roles.HEIGHT and positive != "down")
                if up:
                    level = 0.0 - level
                elif not positive:
                    level = downward(level)
            depth[gaps], failure[gaps] = level[gaps], own.failure[gaps]
        if fixed and np.isnan(depth).all():
            return Depths(np.full(len(profile), float(fixed[1])), np.full(len(profile), PASS))
        return Depths(depth, failure)

    def merged(self, casts: Casts, series: list[Series], keep: np.ndarray) -> _Merged:
        """Where each sample has its own place and time, gather the samples into profiles."""
        platform = np.broadcast_to(np.asarray(casts.platform, object), len(keep))
        names = self.labels([*roles.identifiers(self.dataset, "profile_id")])
        keys = [casts.longitude, casts.latitude, platform, names, keep]
        if text(self.dataset, "featureType").lower() != "profile" or not (names != "").all():
            keys.append(casts.time)
        member, first = groups_as_they_appear(*keys)
        failure = np.asarray(casts.failure)
        series = [
            replace(
                one, profile=member[one.profile], failure=either(failure[one.profile], one.failure)
            )
            for one in series
        ]
        columns = (casts.longitude[first], casts.latitude[first], casts.time[first])
        instrument = np.asarray(casts.instrument)[first]
        profiles = Casts(*columns, platform=platform[first], instrument=instrument)
        profiles.mdt, profiles.track = np.asarray(casts.mdt)[first], np.asarray(casts.track)[first]
        profiles.removed = {name: height[first] for name, height in casts.removed.items()}
        return _Merged(profiles, series, keep[first])


def _adjusted(variable: netCDF4.Variable) -> netCDF4.Variable | None:
    twin = find(variable.group(), f"{variable.name}_ADJUSTED")
    return twin if twin is not None and twin.dimensions == variable.dimensions else None


def _with_twin(variable: netCDF4.Variable) -> list[netCDF4.Variable]:
    twin = _adjusted(variable)
    return [variable] if twin is None else [variable, twin]


def _coordinates(variable: netCDF4.Variable) -> list[str]:
    return text(variable, "coordinates").split()


def _is_z(variable: netCDF4.Variable) -> bool:
    return text(variable, "axis").upper() == "Z"


def _is_text(variable: netCDF4.Variable) -> bool:
    return variable.dtype is str or is_characters(variable)


def _is_container(variable: netCDF4.Variable) -> bool:
    """Whether it is a scalar that only carries attributes."""
    return variable.name.lower() in ("platform", "instrument") and not (
        variable.ndim or _is_text(variable)
    )


def _times(variable: netCDF4.Variable, elements: Elements) -> np.ndarray:
    if not _is_text(variable):
        return read_times(variable, elements)
    spelled = strings(variable, elements)
    distinct, inverse = np.unique(spelled, return_inverse=True)
    try:
        return parse_dates(distinct.tolist())[inverse.ravel()].reshape(spelled.shape)
    except ValueError as error:
        raise problem(variable, str(error)) from None
