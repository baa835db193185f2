"""The analysed variables, and the kinds of temperature and salinity."""

from enum import IntEnum

VARIABLES = ("temperature", "salinity")


class Kind(IntEnum):
    """What a number measures. The codes are stored in files: add to them, never renumber."""

    IN_SITU = 0
    POTENTIAL = 1
    CONSERVATIVE = 2
    PRACTICAL = 3
    ABSOLUTE = 4

    @property
    def variable(self) -> str:
        return "salinity" if self >= Kind.PRACTICAL else "temperature"

    @property
    def label(self) -> str:
        """The spelling on the command line."""
        return self.name.lower().replace("_", "-")

    @property
    def standard_name(self) -> str:
        return next(name for name, kind in STANDARD_NAMES.items() if kind is self)

    @property
    def units(self) -> str:
        return {Kind.PRACTICAL: "1", Kind.ABSOLUTE: "g kg-1"}.get(self, "degree_Celsius")

    @classmethod
    def from_label(cls, label: str) -> "Kind":
        return cls[label.upper().replace("-", "_")]


STANDARD_NAMES = {
    "sea_water_temperature": Kind.IN_SITU,
    "sea_water_potential_temperature": Kind.POTENTIAL,
    "sea_water_conservative_temperature": Kind.CONSERVATIVE,
    "sea_water_practical_salinity": Kind.PRACTICAL,
    "sea_water_salinity": Kind.PRACTICAL,
    "sea_water_absolute_salinity": Kind.ABSOLUTE,
}
