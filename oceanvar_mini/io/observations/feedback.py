"""NEMO feedback files, as its observation operator reads and writes them."""

import re
from collections.abc import Collection

import netCDF4
import numpy as np

from oceanvar_mini.io.netcdf import find, problem, require, strings, text
from oceanvar_mini.io.observations.assemble import Casts, Series, assemble
from oceanvar_mini.io.observations.flags import BAD, MISSING, NOT_FAILED, passes
from oceanvar_mini.io.observations.instruments import instrument_codes
from oceanvar_mini.io.observations.rectangle import Rectangle
from oceanvar_mini.io.times import to_days
from oceanvar_mini.observations.table import Observations
from oceanvar_mini.state.kinds import (
    ABSOLUTE,
    CONSERVATIVE,
    POTENTIAL,
    PRACTICAL,
)

_KINDS = {"POTM": POTENTIAL, "PSAL": PRACTICAL}
_RENAMED = {"conservative": CONSERVATIVE, "absolute": ABSOLUTE}
_FILL = 99999.0


def matches(dataset: netCDF4.Dataset) -> bool:
    return all(find(dataset, name) is not None for name in ("JULD_REFERENCE", "DEPTH"))


def read(dataset: netCDF4.Dataset, flags: Collection[int] | None) -> Observations:
    accepted = NOT_FAILED if flags is None else flags
    file = Rectangle(dataset, "DEPTH")
    if not (names := [name for name in _KINDS if file.has(f"{name}_OBS")]):
        return Observations.empty()
    casts = Casts(
        file.profiles("LONGITUDE"),
        file.profiles("LATITUDE"),
        _times(dataset, _known(file.profiles("JULD"))),
        platform=file.labels("STATION_IDENTIFIER"),
        instrument=instrument_codes(file.labels("STATION_TYPE")),
    )
    depth = _known(file.levels("DEPTH"))
    shared = file.flags("OBSERVATION_QC", "POSITION_QC", "JULD_QC", "DEPTH_QC")
    series = []
    for name in names:
        good = np.ones(file.shape, bool)
        for codes in shared + file.flags(f"{name}_QC", f"{name}_LEVEL_QC"):
            # NEMO records its own rejections in larger numbers.
            good &= passes(np.where(codes > MISSING, BAD, codes.clip(0)), accepted)
        title = text(require(dataset, f"{name}_OBS"), "long_name").lower()
        kind = next((kind for word, kind in _RENAMED.items() if word in title), _KINDS[name])
        series.append(Series(kind, file.profile, depth, _known(file.levels(f"{name}_OBS")), good))
    return assemble(dataset.filepath(), casts, series)


def _known(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) == _FILL, np.nan, values)


def _times(dataset: netCDF4.Dataset, days: np.ndarray) -> np.ndarray:
    reference = require(dataset, "JULD_REFERENCE")
    stamp = "".join(strings(reference).ravel())
    units = re.sub(r"(....)(..)(..)(..)(..)(..)", r"days since \1-\2-\3 \4:\5:\6", stamp)
    try:
        return to_days(days, units)
    except ValueError:
        raise problem(reference, f"{stamp!r} is not a date as YYYYMMDDHHMMSS") from None
