"""World Ocean Database and IQuOD ragged arrays, in which each variable has its own row sizes."""

from collections.abc import Callable, Collection

import netCDF4
import numpy as np

from oceanvar_mini.io.netcdf import find, numbers, problem, require, strings, text
from oceanvar_mini.io.observations.assemble import Casts, Measurements, assemble
from oceanvar_mini.io.observations.flag_names import WOD
from oceanvar_mini.io.observations.flags import (
    BAD,
    GOOD,
    NOT_FAILED,
    PROBABLY_GOOD,
    by_meanings,
    digits,
)
from oceanvar_mini.io.observations.geometry import row_sizes
from oceanvar_mini.io.observations.instruments import instrument_codes
from oceanvar_mini.io.observations.judge import Judge, either
from oceanvar_mini.io.observations.rectangle import held
from oceanvar_mini.io.observations.room import of_arrays
from oceanvar_mini.io.times import read_times
from oceanvar_mini.observations.table import Observations
from oceanvar_mini.state.kinds import IN_SITU, PRACTICAL

_KINDS = {"Temperature": IN_SITU, "Salinity": PRACTICAL}
_FAILED_CRUISE = 3


def matches(dataset: netCDF4.Dataset) -> bool:
    """A download that has no ragged arrays, such as a flat table, is read as any CF file."""
    casts = find(dataset, "wod_unique_cast")
    if casts is None or find(dataset, "z") is None:
        return False
    return casts.size == 1 or find(dataset, "z_row_size") is not None


def memory(dataset: netCDF4.Dataset, room: float) -> float:
    return of_arrays([held(dataset, name) for name in _KINDS], room)


def read(dataset: netCDF4.Dataset, flags: Collection[int] | None) -> Observations:
    judge = Judge(NOT_FAILED if flags is None else flags, nominal_places=False)
    if not (names := [name for name in _KINDS if find(dataset, name) is not None]):
        return Observations.empty()
    count = require(dataset, "wod_unique_cast").size

    def column(name: str, size: int, read: Callable = numbers, absent: object = None) -> np.ndarray:
        if absent is not None and find(dataset, name) is None:
            return np.full(size, absent)
        variable = require(dataset, name)
        if (values := read(variable)).size != size:
            raise problem(variable, f"has {values.size} values, where {size} are expected")
        return values.ravel()

    def sizes(name: str) -> np.ndarray:
        total = require(dataset, name).size
        if count == 1:  # a file of one cast need not be ragged
            return np.array([total])
        return column(f"{name}_row_size", count, lambda variable: row_sizes(variable, total))

    def failures(name: str) -> np.ndarray:
        size = require(dataset, name).size
        names = [f"{name}_WODflag", f"{name}_IQUODflag"]
        return either(*(judge.check(n, column(n, size, _level_flags, GOOD)) for n in names))

    platform = column("WOD_cruise_identifier", count, strings, "")
    for name in ("Platform", "WMO_ID"):
        better = column(name, count, strings, "")
        platform = np.where(better != "", better, platform)
    casts = Casts(
        column("lon", count),
        column("lat", count),
        column("time", count, read_times),
        platform=platform,
        instrument=instrument_codes(column("dataset", count, strings, "")),
    )
    depth, depths = numbers(require(dataset, "z")).ravel(), sizes("z")
    depth_failure = failures("z")
    series = []
    for name in names:
        variable, rows = require(dataset, name), sizes(name)
        if (rows > depths).any():
            raise problem(variable, "a cast has more values than depths")
        cast = np.repeat(np.arange(count), rows)
        used = slice(len(cast))
        level = np.arange(len(cast)) + (np.cumsum(depths - rows) - (depths - rows))[cast]
        flag = f"{name}_WODprofileflag"
        whole = judge.check(flag, column(flag, count, _profile_flags, GOOD))
        failure = either(failures(name)[used], depth_failure[level], whole[cast])
        value = numbers(variable).ravel()[used]
        error = column(f"{name}_uncertainty", variable.size, absent=np.nan)[used]
        units = text(variable, "units")
        series.append(Measurements(_KINDS[name], cast, depth[level], value, failure, error, units))
    return assemble(dataset.filepath(), casts, series, judge=judge)


def _level_flags(variable: netCDF4.Variable) -> np.ndarray:
    """0 is good, unless the file states another scale, as later IQuOD files do."""
    if (codes := by_meanings(variable)) is not None:
        return codes
    return WOD.translate(digits(variable))


def _profile_flags(variable: netCDF4.Variable) -> np.ndarray:
    """Most profile flags only keep a cast out of the climatology: it may well be an eddy."""
    codes = digits(variable)
    return np.select([codes <= 0, codes == _FAILED_CRUISE], [GOOD, BAD], PROBABLY_GOOD)
