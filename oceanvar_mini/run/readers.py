"""From the settings to a reader: which files and record hold a state, and how they are opened."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

import numpy as np

from oceanvar_mini.config import defaults
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.errors import InputError
from oceanvar_mini.io.models import StateReader, is_nemo_mesh
from oceanvar_mini.io.models.layered import LayeredState
from oceanvar_mini.io.models.model import Wishes
from oceanvar_mini.io.models.series import Holding, Moment, Series, holding_of
from oceanvar_mini.io.models.units import Conversion
from oceanvar_mini.io.sources import Source
from oceanvar_mini.io.times import date_of, days_of
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.state.kinds import Kind, kind_labelled
from oceanvar_mini.state.space import StateSpace
from oceanvar_mini.state.variables import VELOCITY

Reader = StateReader | LayeredState


def _holdings(paths: Sequence[Source], settings: Settings, team: Team) -> list[Holding]:
    files = list(dict.fromkeys(paths))
    with team.clock("read"):
        return team.map(lambda i: holding_of(files[i], settings.variables), len(files))


def series_of(paths: Sequence[Source], settings: Settings, team: Team) -> Series:
    return Series.of(_holdings(paths, settings, team))


def background_series(settings: Settings, team: Team) -> Series | None:
    holdings: list[Holding] = []
    try:
        holdings = _holdings(settings.background, settings, team)
        return Series.of(holdings)
    except InputError as error:
        if settings.fgat:
            raise
        if settings.fgat is None and settings.date is not None:
            reach = defaults.WINDOW if settings.window is None else settings.window
            for holding in holdings:
                near = np.abs(np.unique(holding.days) - days_of(settings.date)) <= reach
                if near.sum() > 1 and not holding.climatology:
                    raise InputError(f"{error}, or use just one with --no-fgat") from None
        return None  # If that matters, opening the files will say what is wrong.


def conversion_of(source: Reader, variable: str) -> Conversion:
    if isinstance(source, LayeredState):
        return source.model.fields[variable].conversion
    return source.conversion(variable)


def analysed_moment(series: Series | None, settings: Settings) -> Moment | None:
    """With --fgat and no date, it is the middle one."""
    if series is None:
        return None
    moments, dated = series.moments, series.by_date().moments
    if settings.fgat and settings.date is None and settings.record is None and len(dated) > 1:
        return dated[(len(dated) - 1) // 2]
    # Files that repeat each other's dates hold different things, whatever their names say.
    if len({moment.paths for moment in moments}) == 1 or 2 * len(dated) <= len(moments):
        return None
    if settings.record is None:
        return series.at(settings.date)
    if settings.record >= len(moments):
        raise InputError(f"record: the background's files hold records 0 to {len(moments) - 1}")
    return moments[settings.record]


def at_moment(settings: Settings, moment: Moment | None) -> Settings:
    """Settings whose background is just this state."""
    if moment is None:
        return settings
    date = None
    if moment.record is None and np.isfinite(moment.day):
        date = date_of(moment.day)
    chosen = {"background": moment.paths, "record": moment.record, "date": date}
    return settings.model_copy(update=chosen)


def needs_no_record(paths: Sequence[Source], settings: Settings) -> bool:
    """Whether these files have a single record, or one that the date picks."""
    alone = settings.model_copy(update={"background": tuple(paths), "record": None})
    try:
        with open_layered(alone) or open_state(paths, alone):
            return True
    except InputError:
        return False


@contextmanager
def open_on(space: StateSpace, settings: Settings) -> Iterator[Reader]:
    """The files of `settings.background`, which must lie on the grid of this space."""
    with ExitStack() as stack:
        with space.team.clock("read"), space.team.together():
            layered = open_layered(settings)
            source: Reader = layered or open_state(settings.background, settings, space.variables)
            stack.push(source)
            source.check(space.grid)
        yield source


def open_layered(settings: Settings) -> LayeredState | None:
    """None unless the background is the file of a model with levels of its own."""
    kinds = _stated_kinds(settings)
    wishes = Wishes(settings.date, settings.record, settings.variables, settings.cyclic)
    return LayeredState.open(settings.background, settings.grid, wishes, asked_for(settings), kinds)


def open_state(
    paths: Sequence[Source], settings: Settings, wanted: Sequence[str] | None = None
) -> StateReader:
    """Unless the variables that are `wanted` are given, they are those of the settings."""
    kinds = _stated_kinds(settings)
    on_nemo_mesh = settings.grid is not None and is_nemo_mesh(settings.grid)
    required = asked_for(settings)
    return StateReader(
        paths,
        settings.variables,
        kinds.get("temperature"),
        kinds.get("salinity"),
        settings.date,
        record=settings.record,
        on_nemo_mesh=on_nemo_mesh,
        wanted=wanted or required,
        required=required,
        anomaly=settings.mdt_is_none,
    )


def asked_for(settings: Settings) -> list[str]:
    """The variables that --analyse names."""
    groups = (VELOCITY if name == "velocity" else (name,) for name in settings.analyse)
    return [name for group in groups for name in group]


def _stated_kinds(settings: Settings) -> dict[str, Kind]:
    labels = {"temperature": settings.temperature, "salinity": settings.salinity}
    return {name: kind_labelled(label) for name, label in labels.items() if label}
