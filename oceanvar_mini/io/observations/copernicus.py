"""Copernicus Marine in situ (Coriolis) and OceanSITES files: profiles and time series."""

import re
from collections.abc import Collection

import netCDF4

from oceanvar_mini.io.netcdf import find, text
from oceanvar_mini.io.observations.cf import CfDialect, read_dialect
from oceanvar_mini.io.observations.flags import PASSED
from oceanvar_mini.io.observations.instruments import instrument_code
from oceanvar_mini.observations.table import Observations


def matches(dataset: netCDF4.Dataset) -> bool:
    said = " ".join(text(dataset, name) for name in ("data_type", "Conventions")).lower()
    named = re.search("oceansites|copernicus.?insitu", said) and find(dataset, "TIME") is not None
    return bool(named) or {"TIME", "POSITION"} <= set(map(str.upper, dataset.dimensions))


def read(dataset: netCDF4.Dataset, flags: Collection[int] | None) -> Observations:
    # Before format 2, positions run along dimensions of their own, as long as that of time.
    dimensions = {name.upper(): dimension for name, dimension in dataset.dimensions.items()}
    time = dimensions.get("TIME")
    aliases = {
        dimension.name: time.name
        for name, dimension in dimensions.items()
        if name in ("LATITUDE", "LONGITUDE", "POSITION")
        and time is not None
        and len(dimension) == len(time)
    }
    data_type = re.search(r"_(?:PR|TS)_(\w\w)_", text(dataset, "id"))
    instrument = instrument_code(
        data_type[1] if data_type else "",
        text(dataset, "wmo_inst_type"),
        text(dataset, "source"),
    )
    accepted = PASSED if flags is None else flags
    platform = text(dataset, "platform_code")
    return read_dialect(dataset, CfDialect(accepted, aliases, platform, instrument, series=True))
