"""The names by which a model's files call their dimensions and fields."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from dataclasses import field as dataclass_field

import netCDF4

from oceanvar_mini.io.models import axes, naming
from oceanvar_mini.io.models.field import StoredField
from oceanvar_mini.io.netcdf import find


@dataclass(frozen=True)
class Dialect:
    name: str
    x: str
    """A regular expression for the dimensions along x, of centres and of faces. Likewise `y`."""
    y: str
    fields: Mapping[str, Sequence[str]]
    """What the model calls each of `VARIABLES`, in order of preference."""
    grid_files: str
    """What to ask the user for."""
    faces_follow_cells: bool
    """Where a file has no more faces than cells, whether it lacks the first face or the last."""
    z: str = ""
    """The vertical dimensions, if their names are fixed. Any unknown one then counts records."""
    has_rim: bool = False
    """Whether the files hold a ring of boundary cells, which in a channel repeat the far end."""
    depth_means: Mapping[str, str] = dataclass_field(default_factory=dict)
    """What the model calls each component's barotropic part, or a copy of its sea level."""
    thicknesses: Sequence[str] = ()
    """What the model calls the fields that give its layers' thickness, in order of preference."""

    def is_own_z(self, dimension: str) -> bool:
        return re.fullmatch(self.z, dimension) is not None

    def roles(self, variable: netCDF4.Variable) -> list[str] | None:
        """None unless the variable is a field on the model's grid."""
        roles = []
        for dimension in variable.dimensions:
            if re.fullmatch(self.x, dimension):
                roles.append("x")
            elif re.fullmatch(self.y, dimension):
                roles.append("y")
            elif self.is_own_z(dimension):
                roles.append("z")
            else:
                stated = axes.stated_role(variable, dimension) or ("record" if self.z else "z")
                roles.append("record" if stated == "record" else "z")
        is_field = roles.count("x") == roles.count("y") == 1 and roles.count("z") <= 1
        return roles if is_field else None

    def variables(
        self, files: Sequence[netCDF4.Dataset], *names: str
    ) -> Iterator[netCDF4.Variable]:
        found = (find(file, name) for name in names for file in files)
        return (v for v in found if v is not None and self.roles(v) is not None)

    def field(self, files: Sequence[netCDF4.Dataset], *names: str) -> StoredField | None:
        variable = next(self.variables(files, *names), None)
        return None if variable is None else StoredField(variable, self.roles(variable))

    def with_levels(self, files: Sequence[netCDF4.Dataset]) -> netCDF4.Variable | None:
        """A field of the state that has levels, under the model's name or a standard one."""
        names = [name for known in self.fields.values() for name in known]
        stated = [v.name for f in files for v in f.variables.values() if naming.stated_kind(v)]
        found = self.variables(files, *names, *stated)
        return next((v for v in found if "z" in (self.roles(v) or ())), None)
