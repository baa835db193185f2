"""The units that instruments report, converted to metres, degrees Celsius and parts per 1000."""

import re

import gsw
import numpy as np

from oceanvar_mini.state.kinds import Kind
from oceanvar_mini.state.units import decibars_per, length_factor, metres_per

_SPELLINGS = {
    "temperature": r"|\W*(o?c|cel[cs]ius|centigrade|k|kelvins?|f|fahrenheit|90|68)",
    "salinity": r"|1|1?e-0?3|0*1|10\W*3|-|78|psu|ppt|‰|permille?|k?g/kg|k?gkg\W*1|none|n/?a"
    "|(dimension|unit)less|dmnless|p(ractical)?sal.*|partsperthousand",
}
_SPELLINGS["sst"] = _SPELLINGS["temperature"]
_TEMPERATURES = ("temperature", "sst")
_FAHRENHEIT = ("f", "fahrenheit")
_PER_SECOND = r"(/|per)s(ec(ond)?)?|\W?s(ec(ond)?)?\W*[-−]1\W?|s⁻¹|ps"
_KNOT = 1852 / 3600
"""In metres a second."""


def depth_from_pressure(decibars: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """A profile without a position still gets a depth, as if at 45°."""
    with np.errstate(all="ignore"):
        return -gsw.z_from_p(decibars, np.where(np.abs(latitude) <= 90, latitude, 45.0))


def to_depth(values: np.ndarray, units: str, pressure: bool, latitude: np.ndarray) -> np.ndarray:
    """Metres from a length or a sea pressure. Unknown units are a `ValueError`.

    The units may come with a remark, as in "m, positive down" or "salt water, m".
    """
    units = units or ("dbar" if pressure else "m")
    for part in re.split("[,;]| below| positive", units.lower()):
        if factor := decibars_per(part.strip()):
            return depth_from_pressure(values * factor, latitude)
        if factor := metres_per(part.strip()):
            return values * factor
    raise ValueError(f"the units {units!r} are neither a length nor a pressure")


def downward(depth: np.ndarray) -> np.ndarray:
    """Depths that are all negative, by more than a sensor's offset, are heights."""
    finite = depth[np.isfinite(depth)]
    return 0.0 - depth if finite.size and finite.max() <= 0 and finite.min() < -3 else depth


def standard_values(kind: Kind, units: str, values: np.ndarray) -> np.ndarray:
    """Values in the units of `kind`."""
    if kind.quantity in _TEMPERATURES:
        return _in_celsius(_bare(units), values)
    return values * size_of_unit(kind, units)


def standard_errors(kind: Kind, errors: np.ndarray, units: str, units_of_values: str) -> np.ndarray:
    """Errors in the units of `kind`. Unless their own are understood, they have their values'."""
    has_own = bool(units) and are_known(kind, units)
    return errors * size_of_unit(kind, units if has_own else units_of_values)


def are_known(kind: Kind, units: str) -> bool:
    """Whether these are units of the kind's quantity, however they are spelled."""
    pattern = _SPELLINGS.get(kind.quantity)
    if pattern is None:
        return not units or _factor(kind, _bare(units)) is not None
    return re.fullmatch(pattern, _bare(units)) is not None


def _factor(kind: Kind, bare: str) -> float | None:
    """What takes a length or a speed to the units of `kind`; None if they are not understood."""
    if kind.units == "m s-1":
        if re.fullmatch("knots?|kts?|kn", bare):
            return _KNOT
        speed = re.fullmatch(f"(.+?)({_PER_SECOND})", bare)
        return metres_per(speed[1]) if speed else None
    if bare == _bare(kind.units):
        return 1.0
    theirs, ours = metres_per(bare), metres_per(kind.units)
    return theirs / ours if theirs and ours else None


def size_of_unit(kind: Kind, units: str) -> float:
    """One of these units, as a difference in the units of `kind`. It is 1 if they are unknown."""
    bare = _bare(units)
    if kind.quantity in _TEMPERATURES:
        return 1 / 1.8 if bare in _FAHRENHEIT else 1.0
    if kind.quantity == "salinity":
        return 1000.0 if bare in ("kg/kg", "kgkg-1") else 1.0
    return _factor(kind, bare) or 1.0


def in_metres(values: np.ndarray, units: str) -> np.ndarray:
    """A height, which is in metres unless its units are those of another length."""
    return values * length_factor(_bare(units), "m")


def _bare(units: str) -> str:
    """Without the word "degrees", the name of the scale and punctuation."""
    scale = r"\(?(i[pt]+s|pss)[-_ ]?(68|90|78|1978)?\)?"
    return re.sub(rf"deg(rees?)?|{scale}|[\s_°º.,]", "", units.lower())


def _in_celsius(units: str, value: np.ndarray) -> np.ndarray:
    """Kelvin is known by the size of the values, whatever the units say."""
    if units in _FAHRENHEIT:
        return (value - 32) / 1.8
    kelvin = np.count_nonzero((value > 260) & (value < 320))
    if kelvin > np.count_nonzero((value > -5) & (value < 50)):
        return value - 273.15
    return value
