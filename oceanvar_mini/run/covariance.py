"""B from the settings. Each statistic comes from its setting, else the file, else the defaults."""

import operator
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, partial, reduce

import numpy as np

from oceanvar_mini.config import defaults
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.covariance.slab_filters import Coasts
from oceanvar_mini.covariance.static import Static
from oceanvar_mini.covariance.terms import Covariance
from oceanvar_mini.covariance.vertical import Vertical, gaussian_correlation
from oceanvar_mini.filters.design import Design
from oceanvar_mini.io.models import Statistics
from oceanvar_mini.io.models.correlation import read_correlation
from oceanvar_mini.run.background import Domain
from oceanvar_mini.run.scales import Filed, Scale, scales_of
from oceanvar_mini.state.space import Slab, StateSpace
from oceanvar_mini.state.variables import VARIABLES, by_name


def static_terms(domain: Domain, settings: Settings) -> list[Covariance]:
    """One for each length-scale."""
    space, grid = domain.space, domain.space.grid
    with ExitStack() as stack:
        with space.team.together():
            statistics = None
            if settings.statistics is not None:
                season = None if domain.date is None else domain.date.month % 12 // 3
                statistics = stack.enter_context(Statistics(settings.statistics, grid, season))
            filed = Filed(statistics, space)
            scales = scales_of(space, filed, settings)
            correlation = _vertical_correlation(space, statistics, settings)
            basin = None if statistics is None else statistics.basin()

        def error(slab: Slab) -> np.ndarray | float:
            factor = by_name(settings.background_error_factor).get(slab.variable, 1.0)
            if slab.variable in (stated := by_name(settings.background_error)):
                return factor * stated[slab.variable]
            usual = float(VARIABLES[slab.variable].usual_error(grid.depth[slab.level]))
            return factor * filed.get(slab, "error", usual)

        design = Design(settings.filter, settings.passes, settings.ends, settings.width)
        coasts = Coasts.of(grid, design, basin, domain.caches)
        whole_errors = cache(lambda: space.field_of(error))
        vertical = cache(partial(Vertical, correlation, space.members, grid.patterns))

        def term(scale: Scale) -> Covariance:
            share, rest = scale.share, (vertical(scale.leeway), coasts, scale.lengths)
            if callable(share):
                return Static(space, space.field_of(lambda s: error(s) * share(s) ** 0.5), *rest)
            static = Static(space, whole_errors(), *rest)
            return static if share == 1 else share * static

        return [term(scale) for scale in scales]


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
