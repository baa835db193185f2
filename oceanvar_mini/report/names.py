"""What the page calls the variables and the observed quantities, and their units."""

from oceanvar_mini.report.summary import Summary

_NAMES = {"sst": "SST", "u": "u current", "v": "v current"}


def name_of(variable: str) -> str:
    """Within a sentence."""
    return _NAMES.get(variable, variable.replace("_", " "))


def heading_of(variable: str) -> str:
    name = name_of(variable)
    return name[0].upper() + name[1:]


def units_of(summary: Summary | None) -> dict[str, str]:
    absolute = summary is not None and summary.variables.get("salinity") == "absolute"
    units = {"temperature": "°C", "salinity": "g/kg" if absolute else "PSS-78", "sst": "°C"}
    return units | {"sea_level": "m", "u": "m/s", "v": "m/s"}


def analysed(summary: Summary) -> str:
    """Such as "Potential temperature, practical salinity and sea level"."""
    names = [
        f"{kind} {name}" if name in ("temperature", "salinity") else name_of(name)
        for name, kind in summary.variables.items()
        if name not in ("u", "v")
    ]
    if "u" in summary.variables:
        names.append("currents")
    text = " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
    return text.capitalize()
