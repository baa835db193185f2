"""B from the settings. Each statistic comes from its setting, else the file, else the defaults."""

import operator
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, reduce

import numpy as np

from oceanvar_mini.config import defaults
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.covariance.slab_filters import Coasts, Lengths
from oceanvar_mini.covariance.static import Static
from oceanvar_mini.covariance.terms import Covariance
from oceanvar_mini.covariance.vertical import Vertical, gaussian_correlation
from oceanvar_mini.filters.design import Design
from oceanvar_mini.io.models import Statistics
from oceanvar_mini.io.models.correlation import read_correlation
from oceanvar_mini.run.background import Domain
from oceanvar_mini.state.space import Slab, StateSpace
from oceanvar_mini.state.variables import VARIABLES, by_name


def static_terms(domain: Domain, settings: Settings) -> list[Covariance]:
    space, grid, team = domain.space, domain.space.grid, domain.space.team
    with ExitStack() as stack:
        with team.together():
            statistics = None
            if settings.statistics is not None:
                season = None if domain.date is None else domain.date.month % 12 // 3
                statistics = stack.enter_context(Statistics(settings.statistics, grid, season))
            correlation = _vertical_correlation(space, statistics, settings)

        @cache
        def for_all_levels(name: str) -> np.ndarray | None:
            return None if statistics is None else statistics.plane(name, 0)

        def filed(slab: Slab, what: str, otherwise: float) -> np.ndarray | float:
            variable, level = slab
            name = f"{variable}_{what}"
            with team.clock("read"):
                if statistics is not None and statistics.by_level(name):
                    plane = statistics.plane(name, level)
                else:
                    plane = for_all_levels(name)
            return otherwise if plane is None else plane

        def lengths(slab: Slab) -> Lengths:
            if settings.length_scale is not None:
                return Lengths(settings.length_scale, settings.length_scale)
            return Lengths(*(filed(slab, f"length_{axis}", defaults.LENGTH_SCALE) for axis in "xy"))

        def error(slab: Slab) -> np.ndarray | float:
            variable, level = slab
            factor = by_name(settings.background_error_factor).get(variable, 1.0)
            if variable in (stated := by_name(settings.background_error)):
                return factor * stated[variable]
            usual = float(VARIABLES[variable].usual_error(grid.depth[level]))
            return factor * filed(slab, "error", usual)

        design = Design(settings.filter, settings.passes, settings.ends, settings.width)
        errors = space.field(lambda number: error(space.members[number]))
        vertical = Vertical(correlation, space.members, grid.patterns)
        return [Static(space, errors, vertical, Coasts.of(grid, design, writes=True), lengths)]


TERMS: list[Callable[[Domain, Settings], list[Covariance]]] = [static_terms]
"""Each gives the terms of its kind that the settings ask for."""


def build_covariance(domain: Domain, settings: Settings) -> Covariance:
    return reduce(operator.add, (term for build in TERMS for term in build(domain, settings)))


def _vertical_correlation(
    space: StateSpace, statistics: Statistics | None, settings: Settings
) -> np.ndarray:
    """Surface variables are independent of all others."""
    deep = [name for name in space.variables if not VARIABLES[name].surface]
    height = defaults.scaled_depth(space.grid.depth, settings.vertical_scale)
    among_levels = gaussian_correlation(height, len(deep))
    if statistics is not None and settings.vertical_scale is None:
        among_levels = read_correlation(statistics, deep, among_levels)
    correlation = np.eye(space.count)
    correlation[: len(among_levels), : len(among_levels)] = among_levels
    return correlation
