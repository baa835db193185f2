"""One column of B, divided by the standard deviations at both ends."""

import numpy as np

from oceanvar_mini.covariance.terms import Covariance
from oceanvar_mini.errors import InputError
from oceanvar_mini.parallel.chunks import chunks
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.state.space import StateSpace
from oceanvar_mini.state.variables import VELOCITY
from oceanvar_mini.tools.correlation.point import Point


class Correlation:
    """The correlation of every point with one point. All ranks must call each method."""

    def __init__(self, space: StateSpace, B: Covariance, point: Point) -> None:
        self.space, self.point, self._B = space, point, B
        self._row = space.members.index(point.slab)
        source = self._on_root(np.array([point.column]))
        deviation = float(space.team.broadcast(np.sqrt(B.variance(source)[self._row].sum())))
        impulse = np.zeros(source.shape)
        impulse[self._row] = 1 / deviation if deviation else 0
        self._spread = B.gram(source).spread(impulse)
        # A current toward a coast is zero, whatever its error would be in open water.
        own = float(space.team.broadcast(self._spread(source)[self._row].sum()))
        if own == 0:
            raise InputError(
                f"--at: the background error of {point.slab.variable} is zero at {point.place}, "
                "so nothing is correlated with it"
            )
        # The variance of a current is an estimate, which the point's own covariance corrects.
        self._scale = deviation / own if point.slab.variable in VELOCITY else 1.0

    def __call__(self, columns: Columns) -> np.ndarray:
        """(slabs, columns). It is zero on land, and wherever else the error is zero."""
        deviation = np.sqrt(self._B.variance(columns))
        values = self._scale * self._spread(columns)
        return np.divide(values, deviation, out=np.zeros(columns.shape), where=deviation > 0)

    def plane(self) -> np.ndarray:
        """On the root, the point's own variable and level, as (ny, nx) with NaN on land."""
        grid = self.space.grid
        plane = np.zeros(grid.shape[1:])
        for chunk in chunks(self.space):
            mine = chunk.columns.points, self(chunk.columns)[self._row]
            for points, values in self.space.team.gather(mine):
                plane.flat[points] = values
        return np.where(grid.wet(self.point.slab.level), plane, np.nan)

    def section(self, points: np.ndarray) -> np.ndarray:
        """On the root, the point's own variable at flat indices of the grid, or -1 for none.

        It is (levels, points), with NaN where there is no water.
        """
        rows = self.space.rows(self.point.slab.variable)
        in_ocean = (points >= 0) & self.space.grid.ocean.flat[points]
        columns = self._on_root(points[in_ocean])
        values = np.where(columns.wet[: len(rows)], self(columns)[rows], np.nan)
        section = np.full((len(rows), len(points)), np.nan)
        if self.space.team.root:
            section[:, in_ocean] = values
        return section

    def _on_root(self, points: np.ndarray) -> Columns:
        return Columns(self.space, points if self.space.team.root else points[:0])
