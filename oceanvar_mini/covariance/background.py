"""B and its square root V, as products of named operators."""

from dataclasses import dataclass

from oceanvar_mini.covariance.horizontal import Horizontal
from oceanvar_mini.covariance.vertical import Vertical
from oceanvar_mini.operators import Operator, diagonal
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.parallel.slabs import Field


@dataclass(frozen=True, eq=False)
class Covariance:
    """V = Σ Vz N Gy Gx.

    Everything that joins levels comes last, so it is needed only in the columns that are asked
    for, and the filters can take the slabs in turn.
    """

    errors: Field
    vertical: Vertical
    horizontal: Horizontal

    def outer(self, columns: Columns) -> Operator:
        """Σ Vz N, from the filters' samples to whole columns."""
        Sigma = diagonal(columns.gather(self.errors))
        Vz = self.vertical.on(columns.pattern)
        N = diagonal(columns.gather(self.horizontal.normalisation))
        return Sigma @ Vz @ N @ columns.exchange

    def V(self, columns: Columns) -> Operator:
        """From a control vector to the columns."""
        return self.outer(columns) @ self.horizontal.root(columns.entries)

    def B(self, columns: Columns) -> Operator:
        """V Vᵀ among the columns."""
        outer = self.outer(columns)
        return outer @ self.horizontal.gram(columns.entries, columns.entries) @ outer.T
