"""Size a case on a huge grid from a sample of the grid, without building the whole."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from oceanvar_mini.config.settings import Settings
from oceanvar_mini.errors import InputError
from oceanvar_mini.grid import Grid
from oceanvar_mini.grid.region import Box, cut
from oceanvar_mini.io.models.background import Background
from oceanvar_mini.io.models.outline import STEP, Outline
from oceanvar_mini.observations.placement import Screened
from oceanvar_mini.run import memory
from oceanvar_mini.state.space import StateSpace

_CELLS = STEP**2
"""The grid's cells in one of the sample's."""
_GRID_BYTES = 60
"""What a `Grid` holds for each point of a level."""
_HALO = 2
"""A model's files may differ by this many rows or columns and yet be on one grid."""


@dataclass(frozen=True, eq=False)
class Plan:
    outline: Outline
    sample: Grid
    """Of what is analysed, which may be a region."""

    @classmethod
    def of(cls, source: Background, settings: Settings) -> "Plan | None":
        """None unless the grid is huge. A region that falls between the samples has none either."""
        if (outline := source.outline()) is None:
            return None
        if settings.region is None:
            _check_size(source, outline)
            return cls(outline, outline.sample)
        try:
            return cls(outline, cut(outline.sample, Box(*settings.region)))
        except InputError:
            return None

    @property
    def shape(self) -> tuple[int, int, int]:
        nz, ny, nx = self.sample.stored_shape
        return nz, min(STEP * ny, self.outline.rows), min(STEP * nx, self.outline.columns)

    @property
    def wet_points(self) -> int:
        return _CELLS * int(self.sample.wet_points.sum())

    def need(self, space: StateSpace, settings: Settings, size: memory.Size) -> memory.Need:
        """`space` is on the sample. A region keeps the whole grid that it was cut from."""
        need = memory.estimate(self._full_size(space), settings, size)
        if settings.region is None:
            return need
        whole = _GRID_BYTES * self.outline.rows * self.outline.columns
        return replace(need, each_rank=need.each_rank + whole)

    def _full_size(self, space: StateSpace) -> StateSpace:
        """A space whose pattern and tiling have the real grid's sizes, and hold nothing."""
        nothing, ocean = np.int32(0), np.pad(self.sample.ocean, (0, 1))
        # A block is stored if it has any sea, which the samples at its four corners show.
        stored = ocean[:-1, :-1] | ocean[1:, :-1] | ocean[:-1, 1:] | ocean[1:, 1:]
        full = copy(space)
        full.grid = replace(self.sample, pattern=np.broadcast_to(nothing, self.shape[1:]))
        full.tiling = copy(space.tiling)
        full.tiling.points = np.broadcast_to(nothing, (STEP * int(stored.sum()), STEP))
        return full


def _check_size(source: Background, outline: Outline) -> None:
    _, rows, columns = source.shape
    if max(abs(rows - outline.rows), abs(columns - outline.columns)) > _HALO:
        raise InputError(
            f"{source.lead.path}: variable {source.lead.name}: "
            f"has {rows} × {columns} points (y, x), "
            f"but the grid has {outline.rows} × {outline.columns}"
        )


def on_whole_grid(size: memory.Size, parts: Sequence[Screened]) -> memory.Size:
    """Count again what depends on the size of the cells, for observations on a sample."""
    columns = sst_points = sea_level_points = more_means = 0
    for part in parts:
        values, members = part.observations.values, part.observations.profiles.members
        currents = values.of_quantity("u") | values.of_quantity("v")
        columns += 4 * _cells(part, ~values.at_surface) + 12 * _cells(part, currents)
        sst_points += _points(part, values.of_quantity("sst"))
        sea_level_points += _points(part, values.of_quantity("sea_level"))
        # The members of a mean over a cell of the sample may each have a cell of their own.
        more_means += int((members[values.profile[values.used]].clip(max=_CELLS) - 1).sum())
    return replace(
        size,
        read=size.read + more_means,
        values=size.values + more_means,
        columns=columns,
        surface_values=size.surface_values + more_means,
        surface_points=sst_points + sea_level_points,
    )


def _cells(part: Screened, chosen: np.ndarray) -> int:
    """The grid's cells that hold these values. Their weights say where in a sample's they lie."""
    values = part.observations.values
    profiles = np.unique(values.profile[values.used & chosen])
    weights = part.cells.weights[profiles]
    along_x, along_y = (
        (STEP * (weights[:, corner] + weights[:, 2])).astype(int).clip(max=STEP - 1)
        for corner in (1, 3)
    )
    # On a curved grid the first corner is the nearest point, so the opposite one counts too.
    corners = part.cells.corners[profiles]
    cell = corners[:, 0] * (corners.max(initial=0) + 1) + corners[:, 2]
    return len(np.unique(cell * _CELLS + along_y * STEP + along_x))


def _points(part: Screened, chosen: np.ndarray) -> int:
    """The grid's points that these surface values touch: four each, until a cell is full."""
    values = part.observations.values
    profiles = values.profile[values.used & chosen]
    nearest = part.cells.corners[profiles, part.cells.weights[profiles].argmax(axis=1)]
    touched = np.bincount(nearest, 4 * part.observations.profiles.members[profiles])
    return int(touched.clip(max=_CELLS).sum())
