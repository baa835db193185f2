"""What a type of observation must say about itself."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from oceanvar_mini.observations.placement import Placement
from oceanvar_mini.observations.table import Profiles, Values
from oceanvar_mini.state.kinds import Kind
from oceanvar_mini.state.variables import VARIABLES


@dataclass(frozen=True, eq=False)
class LocalBackground:
    """The background in the columns around this rank's observations."""

    placement: Placement
    values: np.ndarray
    """(slabs, columns)."""
    variance: Callable[[csr_array], np.ndarray]
    """That of its error at each row of an H. Every rank must call it."""
    kinds: dict[str, Kind]


class ObsType:
    """As it stands, a direct measurement of one variable at a point.

    A subclass sets the attributes, and overrides the methods in which its type differs.
    """

    quantity: str
    """The values of this type are those whose kind has this quantity."""
    variable: str
    """The values are used only if this variable is analysed."""
    least: float = -np.inf
    """The least possible value. Likewise `greatest`."""
    greatest: float = np.inf

    def H(self, placement: Placement, values: Values) -> csr_array:
        """A row for each value, over the placement's flattened (slabs, columns)."""
        return placement.interpolation(self.variable, values.profile, values.depth)

    def usual_error(self, profiles: Profiles, values: Values, size: float) -> np.ndarray:
        """The root of R's diagonal, where neither the user nor the file states it.

        `size` is the default for its ratio to the variable's usual background error.
        """
        return size * VARIABLES[self.variable].usual_error(values.depth)

    def error_groups(self, values: Values) -> np.ndarray:
        """Values with the same number have correlated errors. They must be of one profile."""
        return values.profile

    def convert(self, values: Values, background: LocalBackground) -> None:
        """Turn this type's rows of `values` into what H gives. Every rank calls it."""
