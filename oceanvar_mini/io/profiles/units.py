"""The units that instruments report, converted to metres, degrees Celsius and parts per 1000."""

import re

import gsw
import numpy as np

from oceanvar_mini.variables import Kind

_METRES = {
    "|m|met(er|re)s?": 1.0,
    "cm|centimet(er|re)s?": 0.01,
    "km|kilomet(er|re)s?": 1000.0,
    "ft|feet|foot": 0.3048,
    "fathoms?": 1.8288,
}
_DECIBARS = {
    "|db|dbars?|decibars?": 1.0,
    "bars?": 10.0,
    "pa|pascals?": 1e-4,
    "hpa|mbar|millibars?": 0.01,
    "kpa": 0.1,
    "mpa": 100.0,
    "psi": 0.689475729,
}


def _factor(table: dict[str, float], units: str) -> float | None:
    return next((n for names, n in table.items() if re.fullmatch(names, units.lower())), None)


def is_pressure(units: str) -> bool:
    return bool(units) and _factor(_DECIBARS, units) is not None


def depth_from_pressure(decibars: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """A profile without a position still gets a depth, as if at 45°."""
    with np.errstate(all="ignore"):
        return -gsw.z_from_p(decibars, np.where(np.abs(latitude) <= 90, latitude, 45.0))


def to_depth(values: np.ndarray, units: str, pressure: bool, latitude: np.ndarray) -> np.ndarray:
    """Metres from a length or a sea pressure. Unknown units are a `ValueError`."""
    pressure = is_pressure(units) or (pressure and not units)
    if (factor := _factor(_DECIBARS if pressure else _METRES, units)) is None:
        raise ValueError(f"the units {units!r} are neither a length nor a pressure")
    return depth_from_pressure(values * factor, latitude) if pressure else values * factor


def downward(depth: np.ndarray) -> np.ndarray:
    """Depths that are all negative, by more than a sensor's offset, are heights."""
    finite = depth[np.isfinite(depth)]
    return 0.0 - depth if finite.size and finite.max() <= 0 and finite.min() < -3 else depth


def standard_units(
    kind: Kind, units: str, value: np.ndarray, error: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Values and their errors in the units of `kind`. Kelvin is known by its size too."""
    units = re.sub(r"deg(rees?)?|[\s_°º.]", "", units.lower())
    if kind.variable == "salinity":
        scale = 1000.0 if units in ("kg/kg", "kgkg-1") else 1.0
        return value * scale, error * scale
    if units in ("f", "fahrenheit"):
        return (value - 32) / 1.8, error / 1.8
    kelvin = np.count_nonzero((value > 260) & (value < 320))
    if kelvin > np.count_nonzero((value > -5) & (value < 50)):
        return value - 273.15, error
    return value, error
