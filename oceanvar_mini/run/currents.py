"""A background without currents starts from the geostrophic ones.

From rest, an observed current would be counted twice: the analysis would add a second front to the
one that the background holds already.
"""

import logging
from collections.abc import Sequence

import numpy as np

from oceanvar_mini.config.prior import prior_of
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.covariance.flow import geostrophic_flow
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.parallel.slabs import Field
from oceanvar_mini.run.background import Planes, read_state
from oceanvar_mini.run.domain import Domain
from oceanvar_mini.run.surface import compared_kinds
from oceanvar_mini.state.variables import VELOCITY

log = logging.getLogger(__name__)

_BATCH = 4096
"""The columns that each rank works on at a time."""


def lacking_currents(source: Planes, domain: Domain) -> Sequence[str]:
    """The components that are analysed, and that the source's files do not hold."""
    held = getattr(source, "fields", VELOCITY)
    return [name for name in VELOCITY if name in domain.space.variables and name not in held]


def read_background(source: Planes, domain: Domain, settings: Settings) -> Field:
    space, state = domain.space, read_state(source, domain.space)
    if domain.relaxation is not None:
        toward, remaining = domain.relaxation
        return [
            to + remaining * (own - to.astype(float)) for own, to in zip(state, toward, strict=True)
        ]
    if not (lacking := lacking_currents(source, domain)):
        return state
    log.info("the background holds no currents, so they start from its geostrophic ones")
    kinds, basin = compared_kinds(domain, settings), prior_of(settings, space, domain.date).basin
    if "sea_level" not in getattr(source, "fields", ()):
        kinds = {name: kind for name, kind in kinds.items() if name != "sea_level"}
    mine = [space.members[number].variable in lacking for number in space.mine]
    filled = [
        np.zeros(space.y_size) if new else slab for new, slab in zip(mine, state, strict=True)
    ]
    points, team = np.flatnonzero(space.grid.ocean), space.team
    for start in range(0, len(points), _BATCH * team.size):
        share = np.array_split(points[start : start + _BATCH * team.size], team.size)[team.rank]
        columns = Columns(space, share)
        flow = geostrophic_flow(space, state, kinds, settings.reference_depth, basin, columns)
        values = np.zeros(columns.shape)
        for name in lacking:
            values[space.rows(name)] = flow[name]
        for new, slab, samples in zip(mine, filled, columns.exchange.T(values), strict=True):
            if new:
                slab[columns.entries] = samples
    return filled
