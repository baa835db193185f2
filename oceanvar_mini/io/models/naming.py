"""Find temperature and salinity among a file's variables, and what kind each is."""

import re
from collections.abc import Sequence

import netCDF4

from oceanvar_mini.errors import InputError
from oceanvar_mini.io.models.axes import is_numeric, note, roles
from oceanvar_mini.io.models.units import TEMPERATURE_UNITS
from oceanvar_mini.io.netcdf import find
from oceanvar_mini.state.kinds import (
    ABSOLUTE,
    CONSERVATIVE,
    PRACTICAL,
    Kind,
    kind_of_standard_name,
)
from oceanvar_mini.state.variables import T_AND_S, VARIABLES

NOT_A_STATE = (
    r"\b(air|ice|error|increment|anomaly|flux|trend|tendency|deviation|variance|number|weights?"
    r"|transport|gradient|uncertainty|squared?|length|mask|flag)\b"
)
SKIP = ("", "-", "none")
"""In place of a name, these leave the variable out."""


def select(
    datasets: Sequence[netCDF4.Dataset], names: Sequence[str | None] | None
) -> dict[str, netCDF4.Variable]:
    """The variables to analyse, in the order of `T_AND_S`."""
    files = ", ".join(dataset.filepath() for dataset in datasets)
    chosen = _named(datasets, names, files) if names else _recognised(datasets, files)
    if not chosen:
        raise InputError(
            f"{files}: no temperature or salinity field was recognised; name them with --variables"
        )
    for dataset in datasets:
        if not names and all(variable.group() is not dataset for variable in chosen.values()):
            raise InputError(
                f"{dataset.filepath()}: no temperature or salinity field was recognised; "
                "name them with --variables"
            )
    return chosen


def _named(
    datasets: Sequence[netCDF4.Dataset], names: Sequence[str | None], files: str
) -> dict[str, netCDF4.Variable]:
    if len(names) > len(T_AND_S):
        raise InputError("--variables takes the names of temperature and salinity, and no more")
    chosen = {}
    for place, (role, name) in enumerate(zip(T_AND_S, names, strict=False)):
        if name is None or name.lower() in SKIP:
            continue
        found = [v for dataset in datasets if (v := find(dataset, name)) is not None]
        if not found:
            fields = [v.name for d in datasets for v in d.variables.values() if v.ndim > 2]
            listed = ", ".join(fields[:20]) or "none"
            raise InputError(f"{files}: variable {name} is missing; the 3-D fields are {listed}")
        if len(found) > 1 and len(set(names)) > 1:
            raise InputError(f"{files}: variable {name} is in more than one of the files")
        variable, other = found[min(place, len(found) - 1)], T_AND_S[1 - place]
        if _evidence(variable, other) > max(_evidence(variable, role), 1):
            if len(names) > 1:
                raise InputError(
                    f"{files}: variable {name} is {other}, but --variables takes temperature "
                    "first and salinity second"
                )
            role = other
        chosen[role] = variable
    if len(chosen) == 2 and chosen["temperature"] is chosen["salinity"]:
        raise InputError(f"{files}: --variables gives {names[0]} as both temperature and salinity")
    return chosen


def _recognised(datasets: Sequence[netCDF4.Dataset], files: str) -> dict[str, netCDF4.Variable]:
    fields = [v for d in datasets for v in d.variables.values() if v.ndim > 1 and is_numeric(v)]
    fields = [v for v in fields if any(_evidence(v, role) for role in T_AND_S)]
    fields = [v for v in fields if "z" in roles(v)] or fields  # not SST beside a 3-D field
    chosen = {}
    for role in T_AND_S:
        best = max((_evidence(v, role) for v in fields), default=0)
        found = [v for v in fields if best and _evidence(v, role) == best]
        # The World Ocean Atlas gives its analysis and its raw statistics one standard name.
        found = [v for v in found if v.name in ("t_an", "s_an")] or found
        rivals = list(dict.fromkeys(v.name for v in found))
        if len(rivals) > 1:
            raise InputError(
                f"{files}: variables {' and '.join(rivals)} could each be the {role}; "
                "choose with --variables"
            )
        if len(found) > 1:
            raise InputError(f"{files}: variable {rivals[0]} is in more than one of the files")
        if found:
            chosen[role] = found[0]
    return chosen


def _evidence(variable: netCDF4.Variable, role: str) -> int:
    """3 for a standard name, 2 for a usual name, 1 for a long name and units, or else 0."""
    if (kind := stated_kind(variable)) is not None:
        return 3 * (kind.quantity == role)
    if re.fullmatch(VARIABLES[role].usual_names, variable.name.lower()):
        return 2
    title, units = note(variable, "long_name").replace("_", " "), note(variable, "units")
    if role not in title or re.search(NOT_A_STATE, title):
        return 0
    return int(not units or bool(re.fullmatch(TEMPERATURE_UNITS, units)) == (role == "temperature"))


def stated_kind(variable: netCDF4.Variable) -> Kind | None:
    return kind_of_standard_name(note(variable, "standard_name"))


def kinds(
    variables: dict[str, netCDF4.Variable], temperature: Kind | None, salinity: Kind | None
) -> dict[str, Kind]:
    """The flags win over standard names. A temperature that nothing describes is left out."""
    found = {"temperature": temperature, "salinity": salinity}
    for role, variable in variables.items():
        if found[role] is None:
            found[role] = stated_kind(variable)
    if found["salinity"] is None:
        teos10 = found["temperature"] is CONSERVATIVE
        found["salinity"] = ABSOLUTE if teos10 else PRACTICAL
    return {role: kind for role in variables if (kind := found[role]) is not None}
