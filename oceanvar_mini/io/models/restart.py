"""The fields of a NEMO restart that must move along with those that are analysed."""

from collections.abc import Mapping

import numpy as np

from oceanvar_mini.grid import Grid
from oceanvar_mini.grid.vectors import TOWARD, neighbours
from oceanvar_mini.io.models.field import StoredField
from oceanvar_mini.io.netcdf import find

_OTHER_STEPS = {
    "tn": ("tb",),
    "sn": ("sb",),
    "un": ("ub",),
    "vn": ("vb",),
    "sshn": ("sshb", "ssha", "sshb_e", "sshbb_e"),
}
"""If these stayed behind, the model would take the increment for the change of one time step."""
_DEPTH_MEANS = {"un": ("uu_n", "ub_e", "ubb_e"), "vn": ("vv_n", "vb_e", "vbb_e")}


def other_steps(field: StoredField) -> list[StoredField]:
    """The same variable at the time steps around this one."""
    return _beside(field, _OTHER_STEPS, field.shape)


def depth_means(field: StoredField) -> list[StoredField]:
    """The barotropic velocities that go with a component."""
    return _beside(field, _DEPTH_MEANS, (1, *field.shape[1:]))


def holds_thicknesses(field: StoredField) -> bool:
    """Whether its file states the cells' thicknesses, which depend on the sea level."""
    return find(field.variable.group(), "e3t_n", "e3t_b", "fse3t_n") is not None


def _beside(
    field: StoredField, table: Mapping[str, tuple[str, ...]], shape: tuple[int, ...]
) -> list[StoredField]:
    dataset, dimensions = field.variable.group(), set(field.variable.dimensions)
    found = (find(dataset, name) for name in table.get(field.variable.name.lower(), ()))
    gridded = (v for v in found if v is not None and v.ndim > 1 and set(v.dimensions) <= dimensions)
    others = map(StoredField, gridded)
    return [f for f in others if f.shape == shape and f.record_count == field.record_count]


def face_thickness(component: str, level: int, grid: Grid) -> np.ndarray:
    """(ny, nx) metres of water at a level's U or V points: that of the thinner cell beside each."""
    last = ~grid.wet(level + 1) if level + 1 < len(grid.depth) else True
    base = np.where(last, grid.floor, grid.edges[level + 1])
    cells = np.where(grid.wet(level), base - grid.edges[level], 0.0)
    beyond = neighbours(grid, np.arange(cells.size), *TOWARD[component]).points
    return np.minimum(cells, cells.ravel()[beyond].reshape(cells.shape))
