"""The table of the variables that an analysis can correct."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from oceanvar_mini.state.kinds import (
    ABSOLUTE,
    ALONG_X,
    ALONG_Y,
    ANOMALY,
    CONSERVATIVE,
    DYNAMIC,
    EASTWARD,
    IN_SITU,
    NORTHWARD,
    POTENTIAL,
    PRACTICAL,
    Kind,
)


@dataclass(frozen=True, eq=False)
class Variable:
    name: str
    kinds: tuple[Kind, ...]
    """What a background's field of it may measure."""
    usual_names: str
    """A regular expression for what models call it, in lower case."""
    errors: dict[float, float]
    """A climatology's error at some depths in metres. It is the default background error.

    For sea level and velocity it is the whole error, of which a balance may explain the most.
    """
    surface: bool = False
    """Whether it has one value in each column, and not one on each level."""
    difference_units: str | None = None
    """The units of its increments and errors, where they are not those of its kind."""
    bounds: tuple[float, float] = (-np.inf, np.inf)
    """No analysis passes them, or goes further past them than its background."""
    nemo_name: str | None = None
    """The name of its increment in NEMO's file."""

    def usual_error(self, depth: np.ndarray | float) -> np.ndarray:
        return np.asarray(np.interp(depth, list(self.errors), list(self.errors.values())))


TEMPERATURE = Variable(
    "temperature",
    (IN_SITU, POTENTIAL, CONSERVATIVE),
    r"temperature|temp|t|to|tn|toce(_con|_pot)?|votemper|(big)?thetao(_con)?|theta"
    r"|ptemp|potm|pot_?temp|water_temp|ct|t_an",
    {0: 0.7, 100: 1.0, 200: 0.8, 400: 0.5, 1000: 0.22, 2000: 0.08, 5000: 0.03},
    difference_units="K",
    nemo_name="bckint",
)
SALINITY = Variable(
    "salinity",
    (PRACTICAL, ABSOLUTE),
    r"salinity|salt|sal|salin|s|so(_abs)?|sn|soce(_abs|_pra)?|vosaline|psal|sa|s_an",
    {0: 0.2, 100: 0.14, 200: 0.1, 400: 0.07, 1000: 0.03, 2000: 0.015, 5000: 0.008},
    bounds=(0.0, np.inf),
    nemo_name="bckins",
)

SEA_LEVEL = Variable(
    "sea_level",
    (DYNAMIC, ANOMALY),
    r"sea_level|ssh[nb]?|zos|sossheig|zeta|eta[n_]?t?|adt|sla|surf_el",
    {0: 0.08},
    surface=True,
    nemo_name="bckineta",
)
_CURRENT_ERRORS = {0.0: 0.15, 200: 0.1, 1000: 0.04, 5000: 0.02}
U = Variable(
    "u",
    (ALONG_X, EASTWARD),
    r"u|uo|un|uoce|vozocrtx|uvel|water_u",
    _CURRENT_ERRORS,
    nemo_name="bckinu",
)
V = Variable(
    "v",
    (ALONG_Y, NORTHWARD),
    r"v|vo|vn|voce|vomecrty|vvel|water_v",
    _CURRENT_ERRORS,
    nemo_name="bckinv",
)

VARIABLES = {variable.name: variable for variable in (TEMPERATURE, SALINITY, SEA_LEVEL, U, V)}
VELOCITY = (U.name, V.name)

T_AND_S = (TEMPERATURE.name, SALINITY.name)
"""The order in which settings and files list these two."""


def by_name(pair: Sequence[float] | None) -> dict[str, float]:
    """A setting that has a number for temperature and one for salinity, if it is given."""
    return {} if pair is None else dict(zip(T_AND_S, pair, strict=True))
