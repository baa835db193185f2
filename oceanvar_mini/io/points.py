"""The coordinates of scattered values, laid out so that cdo reads them too."""

import netCDF4
import numpy as np

from oceanvar_mini.observations.table import TIME_UNITS

COORDINATES = {
    "time": {"units": TIME_UNITS, "calendar": "proleptic_gregorian"},
    "depth": {"units": "m", "positive": "down"},
    "latitude": {"units": "degrees_north", "axis": "Y"},
    "longitude": {"units": "degrees_east", "axis": "X"},
}
"""In the order to define them: cdo gives a dimension the role of its last coordinate."""


def add_period(dataset: netCDF4.Dataset, times: np.ndarray) -> None:
    """A time axis of one step, to define first. Without it cdo takes each value for a step."""
    known = times[np.isfinite(times)]
    dataset.createDimension("period", 1)
    period = dataset.createVariable("period", "f8", "period")
    period.setncatts({"standard_name": "time", "long_name": "middle of the observed period"})
    period.setncatts(COORDINATES["time"])
    period[:] = (known.min() + known.max()) / 2 if len(known) else 0
