"""Bring a field to degrees Celsius, or to salinity on the scale where the ocean is near 35."""

import re
from dataclasses import dataclass

import numpy as np

from oceanvar_mini.io.models.axes import note
from oceanvar_mini.io.models.field import StoredField
from oceanvar_mini.io.netcdf import problem, text

_DEGREES = r"(°|deg(rees?)?\.?)?[ _]*"
KELVIN = _DEGREES + r"k(elvins?)?(_scale)?"
FAHRENHEIT = _DEGREES + r"f(ahrenheit)?"
TEMPERATURE_UNITS = rf"{_DEGREES}(c|cel[sc]ius(_scale)?|centigrade)|{KELVIN}|{FAHRENHEIT}"
MASS_FRACTION = r"(k?g) ?(/ ?\1|\1(\^|\*\*)?-1)|gram/gram|msu"


@dataclass(frozen=True)
class Conversion:
    scale: float
    offset: float
    zero: float
    """Stored values this near 0 are 0: packing does not keep it exactly."""

    @classmethod
    def of(cls, field: StoredField, role: str, record: int) -> "Conversion":
        """Units are often absent or wrong, so the values of the top level have the last word."""
        units = note(field.variable, "units")
        top = without_fills(field.plane(field.shape[0] - 1 if field.upward else 0, record))
        packed = field.variable.dtype.kind in "iu"
        zero = 0.51 * abs(float(text(field.variable, "scale_factor") or 0)) * packed
        top = top[np.abs(top) > zero]
        typical = float(np.median(top)) if top.size else None
        scale, offset = 1.0, 0.0
        if role == "salinity":
            if re.fullmatch(MASS_FRACTION, units):
                scale = 1000.0 if typical is None or typical < 0.1 else 1.0
            elif typical and 0.025 < typical < 0.042 and top.min() > 0 and top.max() < 0.06:
                scale = 1000.0
        elif re.fullmatch(FAHRENHEIT, units):
            scale, offset = 5 / 9, -160 / 9
        elif re.fullmatch(KELVIN, units) if typical is None else 250 < typical < 330:
            offset = -273.15
        if typical and typical * scale + offset > 100:
            raise problem(field.variable, f"values near {typical:g} are not a sea water {role}")
        return cls(scale, offset, zero)

    def apply(self, stored: np.ndarray) -> np.ndarray:
        values = without_fills(stored)
        if self.offset:
            values[np.abs(values) <= self.zero] = np.nan  # land, not absolute zero
        values *= self.scale
        values += self.offset
        return values


def without_fills(values: np.ndarray) -> np.ndarray:
    """Set to NaN, in place, the likes of -99.9, 999 and 1e20 that a file did not declare."""
    values[(values < -90) | (values > 990)] = np.nan
    return values
