"""Find the variables of the table among those of a file, and what kind each is."""

import re
from collections.abc import Mapping, Sequence
from enum import IntEnum

import netCDF4

from oceanvar_mini.errors import InputError
from oceanvar_mini.io.models.axes import is_numeric, note, roles
from oceanvar_mini.io.models.units import TEMPERATURE_UNITS, THERMOMETER_SCALE, bare_units
from oceanvar_mini.io.netcdf import find, text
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
    SST,
    Kind,
    kind_of_standard_name,
)
from oceanvar_mini.state.units import metres_per
from oceanvar_mini.state.variables import (
    SALINITY,
    SEA_LEVEL,
    TEMPERATURE,
    VARIABLES,
    VELOCITY,
    U,
    V,
    Variable,
)

NOT_A_STATE = (
    r"\b(air|ice|error|increment|anomaly|flux|trend|tendency|deviation|variance|number|weights?"
    r"|transport|gradient|uncertainty|squared?|length|mask|flag|correlation)\b"
)
SKIP = ("", "-", "none")
"""In place of a name, these leave the variable out."""
NEMO_MARKS = {
    "nav_lon",
    "nav_lev",
    "deptht",
    "time_counter",
    "votemper",
    "vosaline",
    "toce",
    "soce",
}
NEMO_ENDINGS = {"con": CONSERVATIVE, "abs": ABSOLUTE, "pot": POTENTIAL, "pra": PRACTICAL}
"""Later versions of NEMO tell the kind in a field's name, such as thetao_con."""
PREFERRED = ("t_an", "s_an", "sshn")
"""The World Ocean Atlas has raw statistics beside these, and a NEMO restart an earlier step."""
FREE_SURFACES = r"zeta|eta(n|tave)?"
"""These are heights above the geoid, though MITgcm calls its own an anomaly."""
GEOSTROPHIC = {DYNAMIC: ("ugos", "vgos"), ANOMALY: ("ugosa", "vgosa")}
"""What a map of altimetry calls the currents that go with each kind of sea level."""


class Evidence(IntEnum):
    """Why a field of a file may be a variable of the table, from the weakest reason up."""

    NONE = 0
    LONG_NAME = 1
    USUAL_NAME = 2
    STANDARD_NAME = 3


def named(
    datasets: Sequence[netCDF4.Dataset], names: Sequence[str | None]
) -> dict[str, netCDF4.Variable]:
    """The names follow the order of the table, but a lone name may be that of any variable."""
    files = _paths(datasets)
    if len(names) > len(VARIABLES):
        raise InputError(f"--variables takes the names of {' and '.join(VARIABLES)}, and no more")
    chosen: dict[str, netCDF4.Variable] = {}
    for place, (variable, name) in enumerate(zip(VARIABLES.values(), names, strict=False)):
        if name is None or name.lower() in SKIP:
            continue
        found = [field for dataset in datasets if (field := find(dataset, name)) is not None]
        if not found:
            fields = [v.name for d in datasets for v in d.variables.values() if v.ndim > 2]
            listed = ", ".join(fields[:20]) or "none"
            raise InputError(f"{files}: variable {name} is missing; the 3-D fields are {listed}")
        if len(found) > 1 and len(set(names)) > 1:
            raise InputError(f"{files}: variable {name} is in more than one of the files")
        # Where every file uses one name, the files are in the order of the table.
        field = found[min(place, len(found) - 1)]
        meant = _likeliest(field, variable)
        if meant is not variable and len(names) > 1:
            raise InputError(
                f"{files}: variable {name} is {meant.name}, but --variables takes {_order()}"
            )
        for earlier, taken in chosen.items():
            if taken is field:
                raise InputError(
                    f"{files}: --variables gives {name} as both {earlier} and {meant.name}"
                )
        chosen[meant.name] = field
    return chosen


def _order() -> str:
    first, second, *later = VARIABLES
    return ", then ".join([f"{first} first and {second} second", *later])


def _likeliest(field: netCDF4.Variable, expected: Variable) -> Variable:
    """`expected`, unless the field's name or standard name says that it is another variable."""
    best = max(VARIABLES.values(), key=lambda variable: _evidence(field, variable))
    if _evidence(field, best) > max(_evidence(field, expected), Evidence.LONG_NAME):
        return best
    return expected


def _paths(datasets: Sequence[netCDF4.Dataset]) -> str:
    return ", ".join(dataset.filepath() for dataset in datasets)


def _gridded(datasets: Sequence[netCDF4.Dataset]) -> list[netCDF4.Variable]:
    return [v for d in datasets for v in d.variables.values() if v.ndim > 1 and is_numeric(v)]


def holds_a_variable(dataset: netCDF4.Dataset) -> bool:
    return any(_evidence(f, v) for f in _gridded([dataset]) for v in VARIABLES.values())


def recognised(
    datasets: Sequence[netCDF4.Dataset], names: Sequence[str], anomaly: bool = False
) -> dict[str, netCDF4.Variable]:
    """The fields of these variables. Of two kinds of sea level, `anomaly` says which to take."""
    fields, variables = _gridded(datasets), [VARIABLES[name] for name in names]
    layered = [variable for variable in variables if not variable.surface]
    resembling = [f for f in fields if any(_evidence(f, variable) for variable in layered)]
    # Beside a 3-D field, one without levels, such as SST, does not stand for a 3-D variable.
    with_levels = [field for field in resembling if "z" in roles(field)] or resembling
    chosen = {}
    for variable in variables:
        if variable.surface:
            candidates = [f for f in fields if _evidence(f, variable) and _is_one_level(f)]
        else:
            candidates = [field for field in with_levels if _evidence(field, variable)]
        if variable is SEA_LEVEL:
            kind = ANOMALY if anomaly else DYNAMIC
            sure = [f for f in candidates if _evidence(f, variable) > Evidence.LONG_NAME]
            candidates = [field for field in sure if _sea_level_kind(field) is kind] or candidates
        if candidates:
            chosen[variable.name] = _best(candidates, variable, _paths(datasets))
    return chosen


def geostrophic_velocity(sea_level: netCDF4.Variable) -> dict[str, netCDF4.Variable]:
    """Both components, if the sea level's file holds them."""
    u, v = (find(sea_level.group(), name) for name in GEOSTROPHIC[_sea_level_kind(sea_level)])
    return {} if u is None or v is None else {U.name: u, V.name: v}


def _is_one_level(field: netCDF4.Variable) -> bool:
    sizes = dict(zip(roles(field), field.shape, strict=True))
    return sizes.get("z", 1) == 1


def _best(candidates: list[netCDF4.Variable], variable: Variable, files: str) -> netCDF4.Variable:
    strongest = max(_evidence(field, variable) for field in candidates)
    found = [field for field in candidates if _evidence(field, variable) == strongest]
    found = [field for field in found if field.name in PREFERRED] or found
    rivals = list(dict.fromkeys(field.name for field in found))
    if len(rivals) > 1:
        raise InputError(
            f"{files}: variables {' and '.join(rivals)} could each be the {variable.name}; "
            "choose with --variables"
        )
    if len(found) > 1:
        raise InputError(f"{files}: variable {rivals[0]} is in more than one of the files")
    return found[0]


def _is_mask(field: netCDF4.Variable) -> bool:
    """One that xarray made from a field keeps that field's names and units."""
    return note(field, "dtype") == "bool" or field.name.lower().endswith("mask")


def _evidence(field: netCDF4.Variable, variable: Variable) -> Evidence:
    if _is_mask(field):
        return Evidence.NONE
    if (kind := stated_kind(field)) is not None:
        return Evidence.STANDARD_NAME if kind in variable.kinds else Evidence.NONE
    if re.fullmatch(variable.usual_names, field.name.lower()):
        return Evidence.USUAL_NAME
    title, units = note(field, "long_name").replace("_", " "), bare_units(field)
    if variable.name.replace("_", " ") not in title or re.search(NOT_A_STATE, title):
        return Evidence.NONE
    if variable.name in VELOCITY or (variable is SEA_LEVEL and metres_per(units) is None):
        return Evidence.NONE  # Any title may hold a u, and air pressure is "at sea level".
    in_degrees = re.fullmatch(TEMPERATURE_UNITS, units) is not None
    is_temperature = variable.kinds[0].quantity == "temperature"
    if units and in_degrees != is_temperature:
        return Evidence.NONE
    return Evidence.LONG_NAME


def passed_over(
    datasets: Sequence[netCDF4.Dataset],
    chosen: Mapping[str, netCDF4.Variable],
    sought: Sequence[str],
) -> list[str]:
    """A warning for each variable that was not recognised, though a field may well hold it."""
    fields = [v for d in datasets for v in d.variables.values() if v.ndim > 2 and is_numeric(v)]
    fields = [field for field in fields if all(field is not taken for taken in chosen.values())]
    warnings = []
    for name in sought:
        alike = [field for field in fields if _resembles(field, VARIABLES[name])]
        if name not in chosen and alike:
            field = max(alike, key=lambda field: field.ndim)
            warnings.append(
                f"{field.group().filepath()}: variable {field.name}, in units "
                f"'{text(field, 'units')}', is not taken for the {name}, so no {name} is "
                "analysed; if it is that, name it with --variables"
            )
    return warnings


def _resembles(field: netCDF4.Variable, variable: Variable) -> bool:
    """Whether a word in any of the field's names is a name of the variable."""
    names = f"{field.name} {note(field, 'long_name')} {note(field, 'standard_name')}"
    words = re.findall(r"[a-z]+", names.lower())
    if _is_mask(field) or re.search(NOT_A_STATE, " ".join(words)):
        return False
    return any(len(word) > 2 and re.fullmatch(variable.usual_names, word) for word in words)


def stated_kind(field: netCDF4.Variable) -> Kind | None:
    """An SST may stand for the temperature of a background, but does not say which it is."""
    kind = kind_of_standard_name(note(field, "standard_name"))
    return None if kind is SST or _is_mask(field) else kind


def _sea_level_kind(field: netCDF4.Variable) -> Kind:
    if (stated := stated_kind(field)) is not None and stated in SEA_LEVEL.kinds:
        return stated
    name = field.name.lower()
    if re.fullmatch(FREE_SURFACES, name):
        return DYNAMIC
    is_anomaly = name in ("sla", "ssha") or "anomal" in note(field, "long_name")
    return ANOMALY if is_anomaly else DYNAMIC


def _velocity_kind(name: str, field: netCDF4.Variable) -> Kind:
    """Models call a component zonal even where it follows a curved grid, but not eastward."""
    geographic, along = (EASTWARD, ALONG_X) if name == U.name else (NORTHWARD, ALONG_Y)
    title = note(field, "standard_name") or note(field, "long_name")
    return geographic if geographic.label in title else along


def kinds(
    fields: dict[str, netCDF4.Variable], given: Mapping[str, Kind | None], *, nemo: bool = False
) -> dict[str, Kind]:
    """What each field measures, where that can be told. `given` wins over standard names.

    NEMO calls its fields potential and practical under TEOS-10 too. So in its output, a sign of
    TEOS-10 for one of them wins over the standard names of both.
    """
    known = {name: kind for name, kind in given.items() if kind is not None}
    if nemo:
        for name, field in fields.items():
            if (kind := _kind_in_nemo_name(field)) is not None and kind in VARIABLES[name].kinds:
                known.setdefault(name, kind)
        if CONSERVATIVE in known.values() or ABSOLUTE in known.values():
            known.setdefault(TEMPERATURE.name, CONSERVATIVE)
            known.setdefault(SALINITY.name, ABSOLUTE)
    for name, field in fields.items():
        if name == SEA_LEVEL.name:
            known[name] = _sea_level_kind(field)
        elif name in VELOCITY:
            known[name] = _velocity_kind(name, field)
        elif (stated := stated_kind(field)) is not None and stated in VARIABLES[name].kinds:
            known.setdefault(name, stated)
        elif len(VARIABLES[name].kinds) == 1:
            known.setdefault(name, VARIABLES[name].kinds[0])
        elif name == TEMPERATURE.name and _is_as_measured(field):
            known.setdefault(name, IN_SITU)
    teos10 = known.get(TEMPERATURE.name) is CONSERVATIVE
    known.setdefault(SALINITY.name, ABSOLUTE if teos10 else PRACTICAL)
    return {name: known[name] for name in fields if name in known}


def _is_as_measured(field: netCDF4.Variable) -> bool:
    """Whether a temperature is on a thermometer's scale, and not named as one that is derived."""
    names = f"{field.name.lower()} {note(field, 'long_name')}"
    derived = re.search(r"pot|ptemp|theta|cons|\bct\b", names)
    return not derived and re.search(THERMOMETER_SCALE, note(field, "units")) is not None


def _kind_in_nemo_name(field: netCDF4.Variable) -> Kind | None:
    _, _, ending = field.name.lower().rpartition("_")
    return NEMO_ENDINGS.get(ending)


def is_nemo_output(field: netCDF4.Variable) -> bool:
    """Whether a field bears the marks of NEMO or of XIOS, which writes its output."""
    names = {name.lower() for name in (field.name, *field.dimensions, *field.group().variables)}
    return bool(names & NEMO_MARKS or note(field, "online_operation"))


def doubt_of_nemo_kinds(
    fields: Mapping[str, netCDF4.Variable], given: Mapping[str, Kind | None]
) -> list[str]:
    """A warning if only NEMO's standard names say which equation of state it used."""
    if any(given.get(name) or _kind_in_nemo_name(field) for name, field in fields.items()):
        return []
    foreign = [field for field in fields.values() if not note(field.group(), "oceanvar_content")]
    labelled = [field for field in foreign if stated_kind(field) in (POTENTIAL, PRACTICAL)]
    if not labelled or any(stated_kind(f) in (CONSERVATIVE, ABSOLUTE) for f in fields.values()):
        return []
    flags = "--temperature potential for EOS-80 or --temperature conservative for TEOS-10"
    if TEMPERATURE.name not in fields:
        flags = "--salinity practical for EOS-80 or --salinity absolute for TEOS-10"
    return [
        f"{labelled[0].group().filepath()}: variable {labelled[0].name}: NEMO labels its output "
        f"potential and practical under TEOS-10 too, and it is read as labelled; give {flags}"
    ]
