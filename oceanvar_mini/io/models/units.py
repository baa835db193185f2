"""Bring a field to the units of its kind, such as degrees Celsius or salinity near 35."""

import re
from dataclasses import dataclass

import netCDF4
import numpy as np

from oceanvar_mini.io.models.axes import note
from oceanvar_mini.io.models.field import StoredField
from oceanvar_mini.io.netcdf import attribute, listed_numbers, problem, text
from oceanvar_mini.state.units import length_factor, metres_per
from oceanvar_mini.state.variables import SEA_LEVEL, VELOCITY, Variable

_DEGREES = r"([°º]|deg(rees?|s)?\.?)?[ _-]*"
KELVIN = _DEGREES + r"k(elvins?)?(_scale)?"
FAHRENHEIT = _DEGREES + r"f(ahrenheit)?"
TEMPERATURE_UNITS = rf"{_DEGREES}(c|cel[sc]ius(_scale)?|centigrade)|℃|{KELVIN}|{FAHRENHEIT}"
THERMOMETER_SCALE = r"ip?ts[ _-]?(90|68)"
MASS_FRACTION = r"(k?g) ?(/ ?\1|\1(\^|\*\*)?-1)|gram/gram|msu"
PER_SECOND = r"([a-z]+?)[ .*]*(/ ?|per )s(ec|econd)?|([a-z]+?)[ .*]*s(ec|econd)?(\^|\*\*)?-1"

_REAL_VALUES = {"temperature": (-90.0, 990.0), "salinity": (-90.0, 990.0)}
"""Beyond these lie the likes of -99.9, 999 and 1e20: fill values that a file did not declare."""
_ANY_REAL_VALUE = (-1e9, 1e9)
_LARGEST = {"sea_level": 90.0, "u": 9.9, "v": 9.9}
"""The same in metres and seconds, since -99.9 may be real in centimetres."""


@dataclass(frozen=True)
class Conversion:
    quantity: str
    scale: float
    offset: float
    zero: float
    """Stored values this near 0 are 0: packing does not keep it exactly."""
    is_guess: bool = False
    """Whether only the size of a salinity says that it is in kg/kg."""

    @classmethod
    def of(
        cls, field: StoredField, variable: Variable, record: int, top_level: int = 0
    ) -> "Conversion":
        """Units are often absent or wrong, so the values of the top level have the last word."""
        units, kind = bare_units(field.variable), variable.kinds[0]
        zero = near_zero(field)
        if kind.quantity not in ("temperature", "salinity"):
            return cls(kind.quantity, stated_scale(field.variable, variable), 0.0, zero)

        top = without_fills(field.plane(top_level, record), kind.quantity)
        top = top[np.abs(top) > zero]
        typical = float(np.median(top)) if top.size else None
        scale, offset = 1.0, 0.0
        if kind.quantity == "salinity":
            if _is_mass_fraction(field.variable, top, typical):
                scale = 1000.0
        elif re.fullmatch(FAHRENHEIT, units):
            scale, offset = 5 / 9, -160 / 9
        elif _is_kelvin(units, typical):
            offset = -273.15
        if typical and typical * scale + offset > 100:
            cause = f"values near {typical:g} are not a sea water {kind.quantity}"
            raise problem(field.variable, cause)
        is_guess = scale == 1000 and not re.fullmatch(MASS_FRACTION, units)
        return cls(kind.quantity, scale, offset, zero, is_guess)

    def apply(self, stored: np.ndarray) -> np.ndarray:
        values = without_fills(stored, self.quantity)
        if self.offset:
            values[np.abs(values) <= self.zero] = np.nan  # This is land, not absolute zero.
        if (self.scale, self.offset) != (1, 0):
            values *= self.scale
            values += self.offset
        if self.quantity in _LARGEST:
            values[np.abs(values) > _LARGEST[self.quantity]] = np.nan
        return values


def near_zero(field: StoredField) -> float:
    """How far from 0 packing may have moved a 0."""
    if field.variable.dtype.kind not in "iu":
        return 0.0
    scales = listed_numbers(attribute(field.variable, "scale_factor", 0))
    return 0.51 * float(np.abs(scales).max(initial=0))


def stated_scale(field: netCDF4.Variable, variable: Variable) -> float:
    """What takes a length or a velocity from the units that it states to the variable's."""
    units = bare_units(field)
    if variable is not SEA_LEVEL and variable.name not in VELOCITY:
        return length_factor(units, variable.kinds[0].units)
    if units in ("", "unknown", "none", "n/a"):
        return 1.0
    length = units
    if variable.name in VELOCITY:
        speed = re.fullmatch(PER_SECOND, units)
        length = "" if speed is None else speed[1] or speed[4]
    if (factor := metres_per(length)) is None:
        what = "velocity" if variable.name in VELOCITY else "sea level"
        raise problem(field, f"units '{text(field, 'units')}' are not those of a {what}")
    return factor


def bare_units(variable: netCDF4.Variable) -> str:
    """The units without remarks, as "degree celcius" for "degree celcius (ITS-90)"."""
    units = re.sub(THERMOMETER_SCALE, "", note(variable, "units"))
    return (re.sub(r"\(.*\)|\[.*\]", "", units).strip() or units).strip(" ,;_-()[]")


def _is_mass_fraction(field: netCDF4.Variable, top: np.ndarray, typical: float | None) -> bool:
    if re.fullmatch(MASS_FRACTION, bare_units(field)):
        return typical is None or typical < 0.1
    if re.search("anomal|perturb|increment", f"{field.name} {note(field, 'long_name')}"):
        return False
    return typical is not None and 0.025 < typical < 0.042 and top.min() > 0 and top.max() < 0.06


def _is_kelvin(units: str, typical: float | None) -> bool:
    if typical is None:
        return re.fullmatch(KELVIN, units) is not None
    return 250 < typical < 330


def without_fills(values: np.ndarray, quantity: str) -> np.ndarray:
    """Set to NaN, in place, the fill values that a file did not declare."""
    lowest, highest = _REAL_VALUES.get(quantity, _ANY_REAL_VALUE)
    values[(values < lowest) | (values > highest)] = np.nan
    return values
