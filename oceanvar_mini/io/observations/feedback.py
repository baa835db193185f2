"""NEMO feedback files, as its observation operator reads and writes them."""

import logging
import re
from collections.abc import Collection

import netCDF4
import numpy as np

from oceanvar_mini.io.netcdf import find, problem, require, strings, text
from oceanvar_mini.io.observations.assemble import HUGE, Casts, Measurements, assemble
from oceanvar_mini.io.observations.flags import BAD, MISSING, NOT_FAILED
from oceanvar_mini.io.observations.instruments import instrument_code, instrument_codes
from oceanvar_mini.io.observations.judge import Judge, either
from oceanvar_mini.io.observations.rectangle import Rectangle, held
from oceanvar_mini.io.observations.room import of_rectangles
from oceanvar_mini.io.times import to_days
from oceanvar_mini.observations.table import Observations
from oceanvar_mini.state.kinds import (
    ABSOLUTE,
    ANOMALY,
    CONSERVATIVE,
    EASTWARD,
    IN_SITU,
    NORTHWARD,
    POTENTIAL,
    PRACTICAL,
    SSS,
    SST,
)

log = logging.getLogger(__name__)

_KINDS = {
    "POTM": POTENTIAL,
    "PSAL": PRACTICAL,
    "SST": SST,
    "SSS": SSS,
    "SLA": ANOMALY,
    "UVEL": EASTWARD,
    "VVEL": NORTHWARD,
}
_RENAMED = (CONSERVATIVE, ABSOLUTE)


def matches(dataset: netCDF4.Dataset) -> bool:
    return all(find(dataset, name) is not None for name in ("JULD_REFERENCE", "DEPTH"))


def measured(dataset: netCDF4.Dataset) -> list[list[netCDF4.Variable]]:
    """For each quantity, the variables that may hold its values."""
    return [
        held(dataset, "POTM_OBS", "TEMP") if name == "POTM" else held(dataset, f"{name}_OBS")
        for name in _KINDS
        if held(dataset, f"{name}_OBS")
    ]


def memory(dataset: netCDF4.Dataset, room: float) -> float:
    return of_rectangles(measured(dataset), room)


def read(dataset: netCDF4.Dataset, flags: Collection[int] | None) -> Observations:
    judge = Judge(NOT_FAILED if flags is None else flags, nominal_places=False)
    _warn_of_other_variables(dataset)
    variables = [one for alike in measured(dataset) for one in alike]
    file = Rectangle(dataset, "DEPTH", variables)
    if not (names := [name for name in _KINDS if file.has(f"{name}_OBS")]):
        return Observations.empty()
    casts = Casts(
        file.profiles("LONGITUDE"),
        file.profiles("LATITUDE"),
        _times(dataset, file.profiles("JULD")),
        platform=file.labels("STATION_IDENTIFIER"),
        instrument=instrument_codes(file.labels("STATION_TYPE")),
    )
    if "SLA" in names:
        casts.instrument = instrument_code("satellite")
        # An altimeter's station type is the number of its mission.
        casts.platform = file.labels("STATION_TYPE") if file.has("STATION_TYPE") else casts.platform
        mdt = file.profiles("SLA_MDT" if file.has("SLA_MDT") else "MDT", absent=np.nan)
        casts.heights["mdt"] = np.where(np.abs(mdt) < HUGE, mdt, np.nan)
    elif set(names) <= {"SST", "SSS"}:
        casts.instrument = 0  # These station types are not WMO's codes for profilers.
    shared = file.flags("OBSERVATION_QC", "POSITION_QC", "JULD_QC")
    series = []
    for name in names:
        if _KINDS[name].surface:
            depth, own = np.zeros(file.count), dict(shared)
        else:
            depth, own = file.levels("DEPTH"), shared | file.flags("DEPTH_QC")
        own |= file.flags(f"{name}_QC", f"{name}_LEVEL_QC")
        # NEMO records its own rejections in larger numbers.
        failure = either(
            *(judge.check(n, np.where(own[n] > MISSING, BAD, own[n].clip(0))) for n in own)
        )
        title = text(require(dataset, f"{name}_OBS"), "long_name").lower()
        kind = _KINDS[name]
        kind = next((k for k in _RENAMED if k.quantity == kind.quantity and k.label in title), kind)
        value = file.levels(f"{name}_OBS")
        series.append(Measurements(kind, file.profile, depth, value, failure))
        if name == "POTM" and file.has("TEMP"):
            # A cast without salinity has no potential temperature, only the in-situ one.
            in_situ = np.where(np.isnan(value), file.levels("TEMP"), np.nan)
            series.append(Measurements(IN_SITU, file.profile, depth, in_situ, failure))
    return assemble(dataset.filepath(), casts, series, judge=judge)


def _warn_of_other_variables(dataset: netCDF4.Dataset) -> None:
    known = [f"{name}_OBS" for name in _KINDS]
    observed = [name for name in dataset.variables if name.upper().endswith("_OBS")]
    if others := [name for name in observed if name.upper() not in known]:
        message = "%s: not read: %s. Of a feedback file, these are read: %s"
        log.warning(message, dataset.filepath(), ", ".join(others), ", ".join(known))


def _times(dataset: netCDF4.Dataset, days: np.ndarray) -> np.ndarray:
    reference = require(dataset, "JULD_REFERENCE")
    stamp = "".join(strings(reference).ravel())
    units = re.sub(r"(....)(..)(..)(..)(..)(..)", r"days since \1-\2-\3 \4:\5:\6", stamp)
    try:
        return to_days(days, units)
    except ValueError:
        raise problem(reference, f"{stamp!r} is not a date as YYYYMMDDHHMMSS") from None
