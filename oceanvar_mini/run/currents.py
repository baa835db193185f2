"""Read the background, and supply the currents that its files lack."""

import logging
from collections.abc import Sequence

from oceanvar_mini.config.prior import prior_of
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.covariance.currents import with_geostrophic_currents
from oceanvar_mini.io.models.soundness import Reading, read_state
from oceanvar_mini.parallel.slabs import Field
from oceanvar_mini.run.domain import Domain
from oceanvar_mini.run.surface import compared_kinds
from oceanvar_mini.state.variables import VELOCITY

log = logging.getLogger(__name__)


def lacking_currents(source: Reading, domain: Domain) -> Sequence[str]:
    """The components that are analysed, and that the source's files do not hold."""
    return [name for name in VELOCITY if name in domain.space.variables and name not in source.held]


def read_background(source: Reading, domain: Domain, settings: Settings) -> Field:
    """This rank's slabs of the background, after any relaxation or geostrophic currents."""
    space, state = domain.space, read_state(source, domain.space)
    if domain.layered is not None:
        with space.team.clock("read"), space.team.together():
            domain.layered.hold(space.variables)
    if domain.relaxation is not None:
        toward, remaining = domain.relaxation
        return [
            to + remaining * (own - to.astype(float)) for own, to in zip(state, toward, strict=True)
        ]
    if not (lacking := lacking_currents(source, domain)):
        return state
    log.info("the background holds no currents, so they start from its geostrophic ones")
    kinds, basin = compared_kinds(domain, settings), prior_of(settings, space, domain.date).basin
    if "sea_level" not in source.held:
        kinds = {name: kind for name, kind in kinds.items() if name != "sea_level"}
    return with_geostrophic_currents(space, state, lacking, kinds, settings.reference_depth, basin)
