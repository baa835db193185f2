"""Screen and average a file's surface values on the rank that read it."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from oceanvar_mini.config import defaults
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.errors import InputError
from oceanvar_mini.grid import Locator
from oceanvar_mini.io.models.mdt import Topography, read_mdt
from oceanvar_mini.io.sources import Source, as_source
from oceanvar_mini.io.times import days_of
from oceanvar_mini.observations.cell_means import CellMeans, InCells
from oceanvar_mini.observations.interpolation import nearest_corner
from oceanvar_mini.observations.offsets import number_tracks
from oceanvar_mini.observations.outcome import Omission, omissions
from oceanvar_mini.observations.screening import Period, reject_dry, screen
from oceanvar_mini.observations.table import Observations, Status
from oceanvar_mini.run.domain import Domain
from oceanvar_mini.state.kinds import ANOMALY, DYNAMIC, Kind

_INSTANT = 1e-8
"""Days. Times this close are the same, whatever their rounding."""
_PIECE = 250_000
"""Values are located this many at a time."""
_LISTED = 1000
"""The rejected surface values of a file that has more surface values than this are only counted."""
_ASK_TO_ADD = (
    "holds sea-level anomalies but no mean dynamic topography (MDT) to add to them; give "
    "--mdt FILE, or --mdt none if the background's sea level is an anomaly too"
)
_ASK_TO_SUBTRACT = (
    "holds absolute dynamic topography but no mean (MDT), and the background's sea level is an "
    "anomaly; give --mdt FILE to subtract one, or --mdt none to compare them as they are"
)


class Reduced(NamedTuple):
    """What is kept of a file."""

    listed: Observations
    """The values that stay as they were read."""
    means: InCells | None
    omitted: Counter[Omission]


def period_of(settings: Settings) -> Period | None:
    """The window around --date. None stands for all times."""
    window = defaults.WINDOW if settings.window is None else settings.window
    if settings.date is None or window == np.inf:
        return None
    day = days_of(settings.date)
    start, end = day - max(window - _INSTANT, _INSTANT), day + window + _INSTANT
    return Period(start, end, holds_undated=settings.window is None)


def mdt_file(settings: Settings) -> Source | None:
    return None if settings.mdt is None or settings.mdt_is_none else as_source(settings.mdt)


def compared_kinds(domain: Domain, settings: Settings) -> dict[str, Kind]:
    """What the background measures. `--mdt none` says that its sea level is an anomaly."""
    if "sea_level" in domain.kinds and settings.mdt_is_none:
        return domain.kinds | {"sea_level": ANOMALY}
    return domain.kinds


@dataclass(frozen=True, eq=False)
class Reducer:
    domain: Domain
    settings: Settings
    topography: Topography | None
    locate: Locator

    @classmethod
    def of(cls, domain: Domain, settings: Settings) -> "Reducer":
        path = mdt_file(settings) if "sea_level" in domain.space.variables else None
        grid = domain.space.grid
        return cls(domain, settings, None if path is None else read_mdt(path, grid), Locator(grid))

    def cell_means(self) -> CellMeans:
        series = None if self.settings.fgat is False else self.domain.series
        records = np.empty(0) if series is None else np.sort(series.days)
        by_track = self.settings.sea_level_offset == "track"
        return CellMeans(by_track, records if len(records) > 1 else records[:0])

    def reduce(self, path: Source, observations: Observations) -> Reduced:
        settings, values = self.settings, observations.values
        surface = values.at_surface
        if not surface.any():
            return Reduced(observations, None, Counter())
        variables = self.domain.space.variables
        screen(observations, variables, settings.exclude_platforms, period_of(settings))
        if settings.sea_level_offset == "track":
            sea_level = values.used & values.of_quantity("sea_level")
            number_tracks(observations.profiles, np.unique(values.profile[sea_level]))
        file_has_mdt = bool(np.isfinite(observations.profiles.mdt).any())

        means, candidates = self.cell_means(), np.flatnonzero(surface & values.used)
        for start in range(0, len(candidates), _PIECE):
            rows = candidates[start : start + _PIECE]
            piece = _one_to_a_profile(observations, rows)
            cell = self._locate(piece)
            self._give_mdt(path, piece, file_has_mdt)
            values.status[rows] = piece.values.status
            observations.profiles.mdt[values.profile[rows]] = piece.profiles.mdt
            if settings.qc:
                usable = np.flatnonzero(piece.values.used)
                means.add(InCells(_one_to_a_profile(piece, usable), cell[usable]))

        omitted = surface & ~values.used & (np.count_nonzero(surface) > _LISTED)
        averaged = surface & values.used & settings.qc
        listed = observations.select(~omitted & ~averaged)
        return Reduced(listed, means.result(), omissions(values, omitted))

    def _locate(self, piece: Observations) -> np.ndarray:
        """Reject what is not in the grid's water, and give each value's cell."""
        grid = self.domain.space.grid
        cells = self.locate(piece.profiles.longitude, piece.profiles.latitude)
        reject_dry(piece, grid, cells)
        return nearest_corner(grid, cells.corners, cells.weights)[1]

    def _give_mdt(self, path: Source, piece: Observations, file_has_mdt: bool) -> None:
        """Find the MDT of each sea level that is not of the background's kind."""
        profiles, values = piece.profiles, piece.values
        wanted = compared_kinds(self.domain, self.settings).get("sea_level")
        needy = values.used & (values.kind == (ANOMALY if wanted == DYNAMIC else DYNAMIC))
        if not needy.any():
            return
        if self.topography is not None:
            place = profiles.longitude[needy], profiles.latitude[needy]
            profiles.mdt[needy] = self.topography.at(*place)
        elif not file_has_mdt:
            if not self.settings.mdt_is_none:
                raise InputError(
                    f"{path}: {_ASK_TO_ADD if wanted == DYNAMIC else _ASK_TO_SUBTRACT}"
                )
            profiles.mdt[needy] = 0
        values.reject(needy & ~np.isfinite(profiles.mdt), Status.NO_MDT)


def _one_to_a_profile(observations: Observations, rows: np.ndarray) -> Observations:
    values = observations.values.take(rows)
    profiles = observations.profiles.take(values.profile)
    return Observations(profiles, replace(values, profile=np.arange(len(rows))))
