"""Units of length and pressure, as grids and profiles spell them."""

import re

_METRES = {
    "m|met(er|re)s?": 1.0,
    "cm|centimet(er|re)s?": 0.01,
    "mm|millimet(er|re)s?": 0.001,
    "km|kilomet(er|re)s?": 1000.0,
    "ft|feet|foot": 0.3048,
    "fathoms?": 1.8288,
}
_DECIBARS = {
    "db|dbars?|decibars?": 1.0,
    "bars?": 10.0,
    "pa|pascals?": 1e-4,
    "hpa|mbar|millibars?": 0.01,
    "kpa": 0.1,
    "mpa": 100.0,
    "psi": 0.689475729,
}


def metres_per(units: str) -> float | None:
    """None for what is not a length."""
    return _factor(_METRES, units)


def length_factor(units: str, wanted: str) -> float:
    """What takes a length from `units` to `wanted`. It is 1 unless both are units of length."""
    ours, theirs = metres_per(wanted), metres_per(units)
    return 1.0 if ours is None or theirs is None else theirs / ours


def decibars_per(units: str) -> float | None:
    """None for what is not a pressure."""
    return _factor(_DECIBARS, units)


def _factor(table: dict[str, float], units: str) -> float | None:
    return next((n for names, n in table.items() if re.fullmatch(names, units.lower())), None)
