"""Argo profile files: one cycle, one float or one day; core, B or synthetic."""

from collections.abc import Collection
from functools import partial
from typing import NamedTuple

import netCDF4
import numpy as np

from oceanvar_mini.io.netcdf import find, require, stored, strings
from oceanvar_mini.io.observations.assemble import Casts, Series, assemble
from oceanvar_mini.io.observations.flags import PASSED, digits, passes
from oceanvar_mini.io.observations.rectangle import Rectangle
from oceanvar_mini.io.observations.units import depth_from_pressure
from oceanvar_mini.io.times import read_times
from oceanvar_mini.observations.table import INSTRUMENTS, TIME_UNITS, Observations
from oceanvar_mini.state.kinds import IN_SITU, PRACTICAL

_KINDS = {"TEMP": IN_SITU, "PSAL": PRACTICAL}
_DROPPED = -1
"""A flag that no setting accepts."""


def matches(dataset: netCDF4.Dataset) -> bool:
    pressure = find(dataset, "PRES")
    return (
        pressure is not None
        and [name.upper() for name in pressure.dimensions] == ["N_PROF", "N_LEVELS"]
        and find(dataset, "JULD") is not None
    )


def read(dataset: netCDF4.Dataset, flags: Collection[int] | None) -> Observations:
    accepted = PASSED if flags is None else flags
    file = Rectangle(dataset, "PRES")
    if not (names := [name for name in _KINDS if file.has(name)]):
        return Observations.empty()
    time = file.profiles("JULD", partial(read_times, default_units=TIME_UNITS))
    casts = Casts(
        file.profiles("LONGITUDE"),
        file.profiles("LATITUDE"),
        time,
        passes(file.profiles("POSITION_QC", digits), accepted)
        & passes(file.profiles("JULD_QC", digits), accepted),
        file.labels("PLATFORM_NUMBER"),
        INSTRUMENTS.index("argo"),
    )
    adjusted = _adjusted(file, ["PRES", *names])
    pressure, pressure_flags = _parameter(file, "PRES", adjusted["PRES"])
    depth = depth_from_pressure(pressure, casts.latitude[:, None])
    series = []
    for name in names:
        value, codes = _parameter(file, name, adjusted[name])
        good = passes(codes, accepted) & passes(pressure_flags, accepted)
        error = file.levels(f"{name}_ADJUSTED_ERROR", absent=np.nan)
        error = np.where(adjusted[name], error, np.nan)
        series.append(Series(_KINDS[name], file.profile, depth, value, good, error))
    schemes = file.labels("VERTICAL_SAMPLING_SCHEME")
    primary = np.array([not s or s.lower().startswith("primary") for s in schemes], bool)
    return assemble(dataset.filepath(), casts, series, primary)


def _adjusted(file: Rectangle, names: list[str]) -> dict[str, np.ndarray]:
    """For each parameter, a column that marks the profiles in mode A or D."""

    def is_adjusted(variable: netCDF4.Variable) -> np.ndarray:
        modes = stored(variable).astype("S1")
        return (modes == b"A") | (modes == b"D")

    if file.has("DATA_MODE") or not file.has("PARAMETER_DATA_MODE"):
        return dict.fromkeys(names, file.profiles("DATA_MODE", is_adjusted)[:, None])
    shape = (file.shape[0], *require(file.dataset, "PARAMETER_DATA_MODE").shape[-1:])
    modes = file.array("PARAMETER_DATA_MODE", shape, is_adjusted)
    parameters = file.array("STATION_PARAMETERS", shape, strings)
    return {name: (modes & (parameters == name)).any(axis=1, keepdims=True) for name in names}


class _Parameter(NamedTuple):
    values: np.ndarray
    flags: np.ndarray


def _parameter(file: Rectangle, name: str, adjusted: np.ndarray) -> _Parameter:
    """A raw value that adjustment dropped is kept only to be rejected."""
    values, codes = file.levels(name), np.full(file.shape, _DROPPED)
    if not adjusted.all():
        np.copyto(codes, file.levels(f"{name}_QC", digits), where=~adjusted)
    if adjusted.any():
        better = file.levels(f"{name}_ADJUSTED")
        given = adjusted & np.isfinite(better)
        np.copyto(values, better, where=given)
        np.copyto(codes, file.levels(f"{name}_ADJUSTED_QC", digits), where=given)
    return _Parameter(values, codes)
