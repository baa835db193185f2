"""SeaDataNet's CF files."""

from collections.abc import Collection

import netCDF4

from oceanvar_mini.io.netcdf import find, text
from oceanvar_mini.io.observations.cf import CfDialect, read_dialect
from oceanvar_mini.io.observations.flags import PASSED
from oceanvar_mini.io.observations.instruments import instrument_code
from oceanvar_mini.io.observations.roles import measurements
from oceanvar_mini.observations.table import Observations


def matches(dataset: netCDF4.Dataset) -> bool:
    return find(dataset, "POSITION_SEADATANET_QC", "SDN_LOCAL_CDI_ID") is not None


def read(dataset: netCDF4.Dataset, flags: Collection[int] | None) -> Observations:
    descriptions = [
        text(sensor.variable, name)
        for sensor in measurements(dataset)
        for name in ("sdn_instrument_name", "sdn_parameter_name")
    ]
    accepted = PASSED if flags is None else flags
    return read_dialect(dataset, CfDialect(accepted, instrument=instrument_code(*descriptions)))
