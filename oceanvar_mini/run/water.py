"""The background's temperature and salinity, which set its mixed layer and its stability."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from oceanvar_mini.analysis.levels import Levels
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.errors import InputError
from oceanvar_mini.io.models.soundness import read_state
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.parallel.slabs import Field
from oceanvar_mini.run.domain import Domain
from oceanvar_mini.run.readers import open_on
from oceanvar_mini.run.states import reading
from oceanvar_mini.state.kinds import Kind
from oceanvar_mini.state.variables import T_AND_S


def read_unanalysed(domain: Domain, settings: Settings) -> dict[str, tuple[Field, Kind]]:
    """If only one of the two is analysed, the other still has its part in the density."""
    lacking = [name for name in T_AND_S if name not in domain.kinds]
    if len(lacking) != 1 or not (settings.analyse or settings.variables):
        return {}  # Without those settings, all that the files hold is analysed.
    part, files = domain.space.part(lacking), replace(domain.analysed, names=(), required=())
    with suppress(InputError), open_on(part, files) as source:  # The files need not hold it.
        if (name := lacking[0]) in source.fields:
            field = read_state(reading(source, source.lead.path), part)
            return {name: (field, source.kinds_on(part.grid)[name])}
    return {}


def water_levels(domain: Domain) -> Callable[[Columns], Levels] | None:
    """The water on the model's levels. None without temperature."""
    space, layered, kinds = domain.space, domain.layered, domain.water_kinds
    if "temperature" not in kinds:
        return None
    if layered is None or layered.are_depths:
        return lambda columns: Levels.of_grid(space.grid, columns.wet, domain.water(columns), kinds)
    return lambda columns: layered.water(space.grid, columns.points)
