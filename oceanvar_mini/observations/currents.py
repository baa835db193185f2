"""Currents, as drifters, radars and moorings measure them."""

import numpy as np

from oceanvar_mini.observations.obs_type import ObsType
from oceanvar_mini.observations.placement import Placement
from oceanvar_mini.observations.table import Values
from oceanvar_mini.state.kinds import EASTWARD, NORTHWARD
from oceanvar_mini.state.sparse import Sparse
from oceanvar_mini.state.variables import VELOCITY


class _Current(ObsType):
    representation = 2 / 3

    def H(self, placement: Placement, values: Values) -> Sparse:
        """Eastward and northward values read both of the grid's components."""
        geographic = np.isin(values.kind, (EASTWARD, NORTHWARD))
        matrix = Sparse.zeros(len(values), placement.columns.size)
        for component in VELOCITY:
            if component in placement.space.variables:
                turn = placement.turning(component, values.profile)
                toward = turn.east if self.quantity == "u" else turn.north
                along_axis = 1.0 if component == self.quantity else 0.0
                factors = np.where(geographic[:, None], toward, along_axis)
                matrix += placement.interpolation(component, values.profile, values.depth, factors)
        return matrix


class Eastward(_Current):
    quantity = variable = "u"


class Northward(_Current):
    quantity = variable = "v"
