"""The background's temperature and salinity, by which an analysis's stability is judged."""

from collections.abc import Callable
from contextlib import suppress

from oceanvar_mini.analysis.levels import Levels
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.errors import InputError
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.run.background import read_state
from oceanvar_mini.run.domain import Domain
from oceanvar_mini.run.readers import at_moment, open_on
from oceanvar_mini.state.variables import T_AND_S


def water_levels(domain: Domain, settings: Settings) -> Callable[[Columns], Levels] | None:
    """None if neither is analysed, or if there is no temperature. The background must be open.

    If only one of the two is analysed, the other still has its part in the density.
    """
    space, layered, background = domain.space, domain.layered, domain.background
    kinds = {name: domain.kinds[name] for name in T_AND_S if name in domain.kinds}
    if not kinds:
        return None
    if layered is not None and layered.model.levels is None:
        if "temperature" not in layered.model.fields:
            return None
        with space.team.clock("read"), space.team.together():
            own_levels = layered.own_levels(space.grid)
        return lambda columns: own_levels(columns.points)

    others = {}
    for name in set(T_AND_S) - set(kinds):
        part = space.part([name])
        files = at_moment(settings, domain.moment).model_copy(
            update={"variables": (), "analyse": ()}
        )
        with suppress(InputError), open_on(part, files) as source:  # The files need not hold it.
            if name in source.fields:
                others[name], kinds[name] = (
                    read_state(source, part),
                    source.kinds_on(part.grid)[name],
                )
    if "temperature" not in kinds:
        return None

    def levels(columns: Columns) -> Levels:
        assert background is not None
        fields = space.split(columns.gather(background))
        for name, field in others.items():
            fields[name] = Columns(space.part([name]), columns.points).gather(field)
        return Levels.of_grid(space.grid, columns.wet, fields, kinds)

    return levels
