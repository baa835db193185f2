"""--cyclic and --region, which act on a grid once it is built, whatever built it."""

import logging
from collections.abc import Sequence

from oceanvar_mini.grid import Grid
from oceanvar_mini.grid.channel import joined
from oceanvar_mini.grid.region import Box, cut

log = logging.getLogger(__name__)


def to_analyse(grid: Grid, region: Sequence[float] | None, cyclic: bool) -> Grid:
    """The ends that are joined are the model's, and never the edges of a region."""
    if cyclic:
        grid = joined(grid)
    if region is not None:
        grid = cut(grid, Box(*region))
    if cyclic and not grid.cyclic:
        log.warning("cyclic: the region does not hold both ends of the rows, so none are joined")
    elif cyclic and not (grid.ocean[:, 0] & grid.ocean[:, -1]).any():
        log.warning("cyclic: no row has water at both ends, so nothing crosses the join")
    return grid
