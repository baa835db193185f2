"""Sea level and SST in the layouts of their providers: Copernicus's L3 and GHRSST's L2P."""

from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from oceanvar_mini.io.netcdf import create_dataset
from oceanvar_mini.io.staging import writing
from oceanvar_mini.observations.table import TIME_UNITS
from oceanvar_mini.state.kinds import ANOMALY
from oceanvar_mini.tools.twin.sampling import SamplePoints

SST_PRECISION = 0.3
"""In K: the standard deviation that the SST files state."""
_SST_BIAS = -0.1
_SWATH = 1000
"""Pixels in a row."""
_GHRSST_EPOCH = 11323
"""1 January 1981, in days since 1950."""
_EAST = {"standard_name": "longitude", "units": "degrees_east"}
_NORTH = {"standard_name": "latitude", "units": "degrees_north"}


def write_altimetry(
    path: Path, places: SamplePoints, day: float, anomaly: np.ndarray, mdt: np.ndarray
) -> None:
    with writing(path), create_dataset(path, "altimetry", "Made-up along-track sea level") as file:
        file.setncatts({"platform": "twin-altimeter", "processing_level": "L3"})
        file.createDimension("time", len(anomaly))
        metres = {"units": "m", "coordinates": "longitude latitude"}
        for name, values, notes in (
            ("time", day + places.days, {"standard_name": "time", "units": TIME_UNITS}),
            ("longitude", places.longitude, _EAST),
            ("latitude", places.latitude, _NORTH),
            ("track", places.group.astype(np.int32), {"units": "1"}),
            ("sla_filtered", anomaly, {"standard_name": ANOMALY.standard_name} | metres),
            ("mdt", mdt, {"long_name": "mean dynamic topography"} | metres),
        ):
            variable = file.createVariable(name, values.dtype, "time")
            variable.setncatts({"long_name": name.replace("_", " ")} | notes)
            variable[:] = values


def write_sst(path: Path, places: SamplePoints, day: float, celsius: np.ndarray) -> None:
    """The pixels fill the rows of a swath in turn. They carry the bias that the file states."""
    count = len(celsius)
    shape = -(-count // _SWATH), min(count, _SWATH)
    with writing(path), create_dataset(path, "sst", "Made-up sea surface temperature") as file:
        file.setncatts({"gds_version_id": "2.0", "processing_level": "L2P"})
        file.setncatts({"platform": "twin-radiometer", "cdm_data_type": "swath"})
        for dimension, size in zip(("time", "nj", "ni"), (1, *shape), strict=True):
            file.createDimension(dimension, size)
        time = file.createVariable("time", "f8", "time")
        time.setncatts({"standard_name": "time", "units": "seconds since 1981-01-01 00:00:00"})
        time[:] = 86400 * (day - _GHRSST_EPOCH)

        def add(name: str, kind: str, axes: tuple[str, ...], values: Any, **notes: Any) -> None:
            fill = netCDF4.default_fillvals[kind]
            variable = file.createVariable(name, kind, axes, "zlib", complevel=1, fill_value=fill)
            variable.setncatts({"long_name": name.replace("_", " ")} | notes)
            padded = np.ma.masked_array(np.zeros(shape[0] * shape[1]), mask=True, fill_value=0)
            padded[:count] = values
            variable[:] = padded.reshape(variable.shape)

        def add_field(name: str, kind: str, values: Any, **notes: Any) -> None:
            add(name, kind, ("time", "nj", "ni"), values, coordinates="lon lat", **notes)

        add("lon", "f4", ("nj", "ni"), places.longitude, **_EAST)
        add("lat", "f4", ("nj", "ni"), places.latitude, **_NORTH)
        kelvin = {"units": "kelvin", "scale_factor": 0.01}
        add_field(
            "sea_surface_temperature",
            "i2",
            celsius + 273.15 + _SST_BIAS,
            standard_name="sea_surface_foundation_temperature",
            add_offset=273.15,
            **kelvin,
        )
        add_field("sst_dtime", "i2", np.round(86400 * places.days), units="second")
        add_field("sses_bias", "i1", _SST_BIAS, **kelvin)
        add_field("sses_standard_deviation", "i1", SST_PRECISION, **kelvin)
        add_field(
            "quality_level",
            "i1",
            5,
            flag_values=np.arange(6, dtype=np.int8),
            flag_meanings="no_data bad_data worst_quality low_quality acceptable_quality "
            "best_quality",
        )
