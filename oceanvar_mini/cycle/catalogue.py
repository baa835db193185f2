"""Which observation files reach the window of each analysis."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple, Self

import numpy as np

from oceanvar_mini.config.settings import Settings
from oceanvar_mini.cycle.plan import folder_of
from oceanvar_mini.io.output.cycles import CYCLES
from oceanvar_mini.io.sources import Source
from oceanvar_mini.observations.table import Observations
from oceanvar_mini.run import memory
from oceanvar_mini.run.ingest import read_in_turn
from oceanvar_mini.run.preparation import observation_files
from oceanvar_mini.run.surface import period_of
from oceanvar_mini.state.space import StateSpace

log = logging.getLogger(__name__)


class _Span(NamedTuple):
    """The times in an observation file, in days since 1950."""

    path: Source
    first: float
    last: float
    undated: int
    """The number of usable values that have no time."""


@dataclass(frozen=True)
class Catalogue:
    """Every file is read once at the start, so that an analysis opens only those of its window."""

    obs: Sequence[_Span]
    verify: Sequence[_Span]

    @classmethod
    def of(cls, settings: Settings, dates: Sequence[datetime], space: StateSpace) -> Self:
        team = space.team
        written = [settings.output / CYCLES, *(folder_of(date, settings) for date in dates)]
        with team.together():
            files = observation_files(settings, written) if team.root else None
        files = team.broadcast(files)
        return cls(_spans(files.obs, settings, space), _spans(files.verify, settings, space))

    def narrowed(self, settings: Settings) -> Settings:
        """The settings of one analysis, with only the files that reach its window."""
        period = period_of(settings)
        assert period is not None

        def within(spans: Sequence[_Span]) -> tuple[Source, ...]:
            # With one file at least, the summary has its section even for an empty window.
            found = [s for s in spans if s.first <= period.end and s.last > period.start]
            return tuple(span.path for span in found or spans[:1])

        return settings.model_copy(update={"obs": within(self.obs), "verify": within(self.verify)})


def _spans(files: Sequence[Source], settings: Settings, space: StateSpace) -> list[_Span]:
    """A file's own warnings are left to the analysis that uses it."""
    spans: list[_Span] = []
    room = memory.room_on_node(space, settings)
    read_in_turn(files, settings, space.team, room, _span_of, spans.append)
    if undated := [span for span in spans if span.undated]:
        log.warning(
            "%s%s: %s values have no time, so no cycle uses them",
            undated[0].path,
            f" and {len(undated) - 1:,} more files" if len(undated) > 1 else "",
            f"{sum(span.undated for span in undated):,}",
        )
    return space.team.broadcast(spans)


def _span_of(path: Source, observations: Observations) -> _Span:
    times = observations.profiles.time[observations.values.profile]
    dated, undated = times[np.isfinite(times)], np.isnan(times) & observations.values.used
    return _Span(path, dated.min(initial=np.inf), dated.max(initial=-np.inf), int(undated.sum()))
