"""Which variable of a CF file is which: by `standard_name`, else by the usual names."""

import re
from dataclasses import dataclass

import netCDF4

from oceanvar_mini.io.netcdf import find, text
from oceanvar_mini.io.observations.spellings import usual_names
from oceanvar_mini.state.kinds import (
    ABSOLUTE,
    CONSERVATIVE,
    IN_SITU,
    KINDS,
    POTENTIAL,
    PRACTICAL,
    Kind,
    kind_of_standard_name,
)


@dataclass(frozen=True)
class Role:
    standard_names: str
    names: str
    units: str = "(?!)"

    def candidates(self, dataset: netCDF4.Dataset) -> list[netCDF4.Variable]:
        """The variables that could play this role, the likeliest first."""
        ranked = []
        for name, variable in dataset.variables.items():
            standard = text(variable, "standard_name").lower()
            named = bool(re.fullmatch(self.names, name.lower()))
            stated = bool(re.fullmatch(self.standard_names, standard))
            # A name that CF does not know, such as "Latitude of cast", rules nothing out.
            unstated = "_" not in standard or standard == name.lower()
            fits = named or re.fullmatch(self.units, text(variable, "units").lower())
            if (stated or (unstated and fits)) and not _is_companion(dataset, name):
                ranked.append(((not stated, not named), variable))
        return [variable for _, variable in sorted(ranked, key=lambda pair: pair[0])]


def _is_companion(dataset: netCDF4.Dataset, name: str) -> bool:
    """Files give flags, errors and adjusted values the standard name of their variable."""
    match = re.fullmatch(r"(.+?)_(adjusted|qc|error|uncertainty|dm|bnds|bounds)(_.*)?", name, re.I)
    return match is not None and find(dataset, match[1]) is not None


LONGITUDE = Role("longitude", "lon|long|longitude", "degrees?_?e(ast)?")
LATITUDE = Role("latitude", "lat|latitude", "degrees?_?n(orth)?")
TIME = Role("time", "time|juld|date|date_?time", r"\w+ since .*")
DEPTH = Role("depth|depth_below_geoid", "depth|deph|z")
HEIGHT = Role("height|altitude|height_above_mean_sea_level", "height|altitude|alt")
PRESSURE = Role("sea_water_pressure(_due_to_sea_water)?", "pres|press|pressure|pres_adjusted")
_USUAL_NAMES = {
    IN_SITU: "temp|temperature|temp_adjusted",
    POTENTIAL: "theta|potm|ptemp|potential_temperature",
    CONSERVATIVE: "ct|conservative_temperature",
    PRACTICAL: "psal|sal|salt|salinity|practical_salinity|psal_adjusted",
    ABSOLUTE: "sa|absolute_salinity",
}


def measurements(dataset: netCDF4.Dataset) -> dict[Kind, netCDF4.Variable]:
    """One variable for each kind that the file holds."""
    found = {}
    for kind in KINDS:
        names = _USUAL_NAMES.get(kind) or usual_names(kind)
        standard = "|".join(kind.standard_names)
        if candidates := Role(standard, names).candidates(dataset):
            best = max(candidates, key=lambda variable: variable.ndim)
            found[_titled_kind(best, kind)] = best
    return found


def _titled_kind(variable: netCDF4.Variable, kind: Kind) -> Kind:
    """Without a standard name, the long name may say that a temperature is potential."""
    if kind_of_standard_name(text(variable, "standard_name").lower()) is not None:
        return kind
    title = text(variable, "long_name").lower()
    return next((k for k in KINDS if k.quantity == kind.quantity and k.label in title), kind)


def quality_flags(variable: netCDF4.Variable) -> list[netCDF4.Variable]:
    """The variables that may flag this one."""
    dataset = variable.group()
    found = [
        find(dataset, f"{variable.name}_{end}")
        for end in ("QC", "SEADATANET_QC", "quality_control")
    ]
    found += [
        other
        for other in _ancillaries(variable)
        if text(other, "flag_meanings") or re.search("qc$|flag$", other.name, re.I)
    ]
    return list({flag.name: flag for flag in found if flag is not None}.values())


def standard_error(variable: netCDF4.Variable) -> netCDF4.Variable | None:
    dataset = variable.group()
    if standard := text(variable, "standard_name"):
        for other in (*_ancillaries(variable), *dataset.variables.values()):
            if text(other, "standard_name") == f"{standard} standard_error":
                raw = find(dataset, f"{variable.name}_ADJUSTED") is not None
                if not (raw and "adjusted" in other.name.lower()):
                    return other
    return find(dataset, f"{variable.name}_error", f"{variable.name}_uncertainty")


def _ancillaries(variable: netCDF4.Variable) -> list[netCDF4.Variable]:
    names = text(variable, "ancillary_variables").replace(",", " ").split()
    return [other for name in names if (other := find(variable.group(), name)) is not None]


def identifiers(dataset: netCDF4.Dataset, *roles: str) -> list[netCDF4.Variable]:
    """The variables with one of these values of `cf_role` or `standard_name`."""
    return [
        variable
        for role in roles
        for variable in dataset.variables.values()
        if role in (text(variable, "cf_role").lower(), text(variable, "standard_name"))
    ]
