"""Argo profile files (core, B or synthetic), and CORA's, which have the same layout."""

import logging
from collections.abc import Collection
from functools import partial
from typing import Any

import netCDF4
import numpy as np

from oceanvar_mini.io.netcdf import find, stored, strings
from oceanvar_mini.io.observations.assemble import Casts, Depths, Readings, Series, assemble
from oceanvar_mini.io.observations.flags import PASSED, digits
from oceanvar_mini.io.observations.instruments import instrument_codes
from oceanvar_mini.io.observations.judge import Judge, either
from oceanvar_mini.io.observations.providers import ARGO, is_primary
from oceanvar_mini.io.observations.rectangle import Rectangle, held
from oceanvar_mini.io.observations.room import of_rectangles
from oceanvar_mini.io.observations.units import depth_from_pressure
from oceanvar_mini.io.times import read_times
from oceanvar_mini.observations.table import TIME_UNITS, Observations
from oceanvar_mini.state.kinds import IN_SITU, PRACTICAL

log = logging.getLogger(__name__)

_KINDS = {"TEMP": IN_SITU, "PSAL": PRACTICAL}
_VERTICALS = ("PRES", "DEPH")


def matches(dataset: netCDF4.Dataset) -> bool:
    vertical = find(dataset, *_VERTICALS)
    return (
        vertical is not None
        and [name.upper() for name in vertical.dimensions] == ["N_PROF", "N_LEVELS"]
        and all(find(dataset, name) is not None for name in ("JULD", "JULD_QC", "POSITION_QC"))
    )


def measured(dataset: netCDF4.Dataset) -> list[list[netCDF4.Variable]]:
    """For each parameter, its raw and its adjusted values."""
    return [held(dataset, name, f"{name}_ADJUSTED") for name in _KINDS if held(dataset, name)]


def memory(dataset: netCDF4.Dataset, room: float) -> float:
    return of_rectangles(measured(dataset), room)


def read(dataset: netCDF4.Dataset, flags: Collection[int] | None) -> Observations:
    judge = Judge(PASSED if flags is None else flags, nominal_places=False)
    vertical = "PRES" if find(dataset, "PRES") is not None else "DEPH"
    file = Rectangle(dataset, vertical, [one for twins in measured(dataset) for one in twins])
    if not (names := [name for name in _KINDS if file.has(name)]):
        return Observations.empty()
    instrument = instrument_codes(file.labels("WMO_INST_TYPE"))
    if not file.has("DEPH"):
        instrument[instrument == 0] = ARGO.instrument
    casts = Casts(
        file.profiles("LONGITUDE"),
        file.profiles("LATITUDE"),
        file.profiles("JULD", partial(read_times, default_units=TIME_UNITS)),
        either(*(judge.check(n, file.profiles(n, digits)) for n in ("POSITION_QC", "JULD_QC"))),
        file.labels("PLATFORM_NUMBER"),
        instrument,
    )
    depths = _depths(file, judge, casts.latitude)
    series = []
    for name in names:
        own = _parameter(file, judge, name)
        failure = either(own.failure, depths.failure)
        series.append(
            Series(_KINDS[name], file.profile, depths.depth, own.value, failure, own.error)
        )
    primary = is_primary(file.labels("VERTICAL_SAMPLING_SCHEME"))
    return assemble(dataset.filepath(), casts, series, primary, judge)


def _depths(file: Rectangle, judge: Judge, latitude: np.ndarray) -> Depths:
    """Depth fills the gaps in pressure."""
    depth, failure = np.full(file.count, np.nan), np.zeros(file.count, np.int32)
    for name in filter(file.has, _VERTICALS):
        own, gaps = _parameter(file, judge, name), np.isnan(depth)
        level = own.value
        if name == "PRES":
            level = depth_from_pressure(level, latitude[file.profile])
        depth[gaps], failure[gaps] = level[gaps], own.failure[gaps]
    return Depths(depth, failure)


def _adjusted(file: Rectangle, name: str) -> np.ndarray:
    """Marks the profiles in which this parameter is in mode A or D."""

    def is_adjusted(variable: netCDF4.Variable, index: Any) -> np.ndarray:
        modes = stored(variable, index).astype("S1")
        return (modes == b"A") | (modes == b"D")

    if file.has("DATA_MODE") and name != "DEPH":
        return file.profiles("DATA_MODE", is_adjusted)
    if (by_parameter := find(file.dataset, "PARAMETER_DATA_MODE")) is not None:
        each = by_parameter.shape[1:2]
        modes = file.profiles("PARAMETER_DATA_MODE", is_adjusted, each=each)
        parameters = file.profiles("STATION_PARAMETERS", strings, each=each)
        return (modes & (parameters == name)).any(axis=1)
    return file.with_values(f"{name}_ADJUSTED")


def _parameter(file: Rectangle, judge: Judge, name: str) -> Readings:
    """A raw value that adjustment dropped is kept only to be rejected."""
    by_profile = _adjusted(file, name)
    if by_profile.any() and not file.has(f"{name}_ADJUSTED"):
        message = "%s: has no %s_ADJUSTED, so raw values are used in modes A and D too"
        log.warning(message, file.dataset.filepath(), name)
        by_profile[:] = False
    adjusted = by_profile[file.profile]
    values, error = file.levels(name), np.full(file.count, np.nan)
    failure = np.full(file.count, judge.lacking(f"{name}_ADJUSTED"))
    if not by_profile.all():
        raw = judge.check(f"{name}_QC", file.levels(f"{name}_QC", digits))
        np.copyto(failure, raw, where=~adjusted)
    if by_profile.any():
        better = file.levels(f"{name}_ADJUSTED")
        given = adjusted & np.isfinite(better)
        np.copyto(values, better, where=given)
        flagged = judge.check(f"{name}_ADJUSTED_QC", file.levels(f"{name}_ADJUSTED_QC", digits))
        failure = np.where(given, flagged, np.where(adjusted, either(flagged, failure), failure))
        np.copyto(error, file.levels(f"{name}_ADJUSTED_ERROR", absent=np.nan), where=adjusted)
    return Readings(values, failure, error)
