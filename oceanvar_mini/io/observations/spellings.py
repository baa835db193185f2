"""What the tables of kinds and variables tell a reader about any kind."""

import re

from oceanvar_mini.state.kinds import Kind, quantities
from oceanvar_mini.state.variables import VARIABLES


def key_of(name: str) -> str:
    """A name in small letters and digits, without any units in brackets."""
    return re.sub(r"[(\[{].*|[^a-z0-9]", "", name.lower())


def plain_name(kind: Kind) -> str:
    """The label, in a form that can name a NetCDF variable."""
    return re.sub(r"\W+", "_", kind.label.lower())


def usual_names(kind: Kind) -> str:
    """A regular expression for its label, and for the names of a variable of no other kind."""
    names = [plain_name(kind)]
    for variable in VARIABLES.values():
        if variable.kinds == (kind,):
            names += [re.escape(variable.name), variable.usual_names]
    return "|".join(names)


def any_quantity() -> str:
    """Words for a message, such as "temperature or salinity"."""
    return " or ".join(quantities())
