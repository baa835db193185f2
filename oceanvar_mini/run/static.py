"""Static terms. Each statistic comes from its setting, else the file, else the defaults."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from typing import TypeVar

import numpy as np

from oceanvar_mini.config import defaults
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.covariance.linked import Lifted
from oceanvar_mini.covariance.mixing import Mixed
from oceanvar_mini.covariance.slab_filters import Coasts, Lengths
from oceanvar_mini.covariance.static import Static
from oceanvar_mini.covariance.terms import Covariance, total
from oceanvar_mini.covariance.vertical import Vertical, gaussian_correlation
from oceanvar_mini.filters.design import Design
from oceanvar_mini.io.models import Statistics
from oceanvar_mini.io.models.correlation import read_correlation
from oceanvar_mini.io.models.statistics import CORRELATION
from oceanvar_mini.run.domain import Domain
from oceanvar_mini.run.scales import Filed, Scale, scales_of
from oceanvar_mini.state.space import Slab, State, StateSpace
from oceanvar_mini.state.variables import VARIABLES, VELOCITY, by_name

T = TypeVar("T")


class StaticTerms:
    """Makes the sum of one term for each length-scale, on any part of the domain's space."""

    def __init__(self, domain: Domain, settings: Settings) -> None:
        self._domain, self._settings = domain, settings
        design = Design(settings.filter, settings.passes, settings.ends, settings.width)
        season = None if domain.kept is None else _season(domain, settings)
        self._kept = {} if domain.kept is None else domain.kept
        if self._kept.get("season") != season:
            self._kept.clear()
        self._kept["season"] = season
        self._coasts = self._once(
            "coasts",
            lambda: Coasts.of(
                domain.space.grid, design, read_basin(domain, settings), domain.caches
            ),
        )

    def _once(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]

    def leaves_levels_open(self) -> bool:
        """Whether neither a setting nor the statistics file says how levels are correlated."""
        with _opened(self._domain, self._settings) as statistics:
            filed = statistics is not None and CORRELATION in statistics.names
        return self._settings.vertical_scale is None and not filed

    def on(self, space: StateSpace, mixed: State | None = None) -> Covariance:
        """`mixed` gives the share of each level that moves with the top."""
        like, factors = space.variables[0], self._domain.adaptation.background
        term = self._once(space.variables, lambda: self._sum(space, like, self._error))
        if mixed is not None:
            with _opened(self._domain, self._settings) as statistics:
                filed = () if statistics is None else statistics.names
            stated = [name for name in space.variables if f"{name}_error" in filed]
            term = Mixed(term, space, mixed, stated)
        if not factors:
            return term
        by_slab = np.array([[factors.get(slab.variable, 1.0)] for slab in space.members])
        return Lifted(lambda: term, space, np.arange(space.count), lambda _: by_slab)

    def correlation(self, plane: StateSpace, variable: str) -> Covariance:
        """On a space of one slab, with the scales that a variable has at the surface."""
        return self._once(variable, lambda: self._sum(plane, variable, lambda filed, slab: 1.0))

    def localisation(self, planes: StateSpace) -> Covariance:
        """Independent planes of unit variance, with the length of --localisation."""
        return self._once("localisation", lambda: self._localisation(planes))

    def _localisation(self, planes: StateSpace) -> Covariance:
        length = self._settings.localisation
        independent = Vertical(np.eye(planes.count), planes.members, planes.grid.patterns)
        ones = planes.field_of(lambda _: 1.0)
        return Static(planes, ones, independent, self._coasts, lambda _: Lengths(length, length))

    def _sum(
        self, space: StateSpace, like: str, error: Callable[[Filed, Slab], np.ndarray | float]
    ) -> Covariance:
        settings = self._settings
        with _opened(self._domain, settings) as statistics:
            filed = Filed(statistics, space)
            with space.team.together():
                scales = scales_of(space, filed, settings, like)
                correlation = _vertical_correlation(space, statistics, settings)
            whole_errors = cache(lambda: space.field_of(partial(error, filed)))
            vertical = cache(partial(Vertical, correlation, space.members, space.grid.patterns))

            def term(scale: Scale) -> Covariance:
                share, among_levels = scale.share, vertical(scale.leeway)
                if callable(share):
                    errors = space.field_of(lambda slab: error(filed, slab) * share(slab) ** 0.5)
                    return Static(space, errors, among_levels, self._coasts, scale.lengths)
                static = Static(space, whole_errors(), among_levels, self._coasts, scale.lengths)
                return static if share == 1 else share * static

            return total(term(scale) for scale in scales)

    def _error(self, filed: Filed, slab: Slab) -> np.ndarray | float:
        settings, name = self._settings, slab.variable
        factor = by_name(settings.background_error_factor).get(name, 1.0)
        stated = by_name(settings.background_error)
        if settings.sea_level_error is not None:
            of_background, _ = settings.sea_level_error
            stated["sea_level"] = of_background
        if settings.velocity_error is not None:
            of_background, _ = settings.velocity_error
            stated |= dict.fromkeys(VELOCITY, of_background)
        if name in stated:
            return factor * stated[name]
        usual = float(VARIABLES[name].usual_error(self._domain.space.grid.depth[slab.level]))
        return factor * filed.get(slab, "error", usual)


def _season(domain: Domain, settings: Settings) -> int | None:
    with _opened(domain, settings) as statistics, domain.space.team.together():
        return statistics.season if statistics is not None and statistics.seasonal else None


def read_basin(domain: Domain, settings: Settings) -> np.ndarray | None:
    with _opened(domain, settings) as statistics, domain.space.team.together():
        return None if statistics is None else statistics.basin()


@contextmanager
def _opened(domain: Domain, settings: Settings) -> Iterator[Statistics | None]:
    statistics, grid = None, domain.space.grid
    with ExitStack() as stack:
        with domain.space.team.together():
            if settings.statistics is not None:
                # Season 0 is December to February.
                season = None if domain.date is None else domain.date.month % 12 // 3
                statistics = stack.enter_context(Statistics(settings.statistics, grid, season))
        yield statistics


def _vertical_correlation(
    space: StateSpace, statistics: Statistics | None, settings: Settings
) -> np.ndarray:
    """Surface variables are independent of all others."""
    deep = [name for name in space.variables if not VARIABLES[name].surface]
    height = defaults.scaled_depth(space.grid.depth, settings.vertical_scale)
    among_levels = gaussian_correlation(height, len(deep))
    if deep and statistics is not None and settings.vertical_scale is None:
        among_levels = read_correlation(statistics, deep, among_levels)
    correlation = np.eye(space.count)
    correlation[: len(among_levels), : len(among_levels)] = among_levels
    return correlation
