"""The Met Office's EN4 and EN3 profile files."""

from collections.abc import Collection
from functools import partial

import netCDF4
import numpy as np

from oceanvar_mini.io.netcdf import find
from oceanvar_mini.io.observations.assemble import Casts, Measurements, assemble
from oceanvar_mini.io.observations.flags import BAD, GOOD, NOT_FAILED
from oceanvar_mini.io.observations.instruments import instrument_codes
from oceanvar_mini.io.observations.judge import Judge, either
from oceanvar_mini.io.observations.rectangle import Rectangle, held
from oceanvar_mini.io.observations.room import of_rectangles
from oceanvar_mini.io.times import read_times
from oceanvar_mini.observations.table import TIME_UNITS, Observations
from oceanvar_mini.state.kinds import POTENTIAL, PRACTICAL

_KINDS = {"POTM": POTENTIAL, "PSAL": PRACTICAL}


def matches(dataset: netCDF4.Dataset) -> bool:
    return find(dataset, "DEPH_CORRECTED") is not None


def measured(dataset: netCDF4.Dataset) -> list[netCDF4.Variable]:
    return held(dataset, *(f"{name}_CORRECTED" for name in _KINDS))


def memory(dataset: netCDF4.Dataset, room: float) -> float:
    return of_rectangles([[variable] for variable in measured(dataset)], room)


def read(dataset: netCDF4.Dataset, flags: Collection[int] | None) -> Observations:
    file = Rectangle(dataset, "DEPH_CORRECTED", measured(dataset))
    time = "JULD_LOCATION" if file.has("JULD_LOCATION") and not file.has("JULD") else "JULD"
    casts = Casts(
        file.profiles("LONGITUDE"),
        file.profiles("LATITUDE"),
        file.profiles(time, partial(read_times, default_units=TIME_UNITS)),
        platform=file.labels("PLATFORM_NUMBER"),
        instrument=instrument_codes(file.labels("WMO_INST_TYPE")),
    )
    depth = file.levels("DEPH_CORRECTED")
    shared = file.flags("POSITION_QC", "JULD_QC", "PROFILE_DEPH_QC", "DEPH_CORRECTED_QC")
    judge = Judge({*NOT_FAILED, *(flags or ())})  # EN4's flags only reject
    series = []
    for name, kind in _KINDS.items():
        if file.has(f"{name}_CORRECTED"):
            own = shared | file.flags(f"PROFILE_{name}_QC", f"{name}_CORRECTED_QC")
            failure = either(
                *(judge.check(flag, np.where(own[flag] == BAD, BAD, GOOD)) for flag in own)
            )
            value = file.levels(f"{name}_CORRECTED")
            series.append(Measurements(kind, file.profile, depth, value, failure))
    return assemble(dataset.filepath(), casts, series, judge=judge)
