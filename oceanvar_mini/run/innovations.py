"""Compare the observations with the background, with the errors and checks of the settings."""

import logging
from functools import partial

import numpy as np

from oceanvar_mini.config import defaults
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.covariance.terms import Covariance
from oceanvar_mini.fitting.fit import Open
from oceanvar_mini.io.times import days_of
from oceanvar_mini.observations.comparison import Checks, Comparison, compare, raw_innovations
from oceanvar_mini.observations.levelling import Rule
from oceanvar_mini.observations.obs_type import LocalBackground, Snapshot
from oceanvar_mini.observations.outcome import Levelling
from oceanvar_mini.observations.placement import Placement
from oceanvar_mini.observations.table import REMOVED
from oceanvar_mini.observations.types import StatedErrors
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.run.domain import Domain
from oceanvar_mini.run.surface import compared_kinds
from oceanvar_mini.run.trajectory import trajectory_of
from oceanvar_mini.state.variables import VARIABLES, by_name

log = logging.getLogger(__name__)

_LEAST_SHARE = 0.1
"""Of the innovations' variance, what is left to the background whatever the observations' is."""


def local_background(domain: Domain, placement: Placement, settings: Settings) -> LocalBackground:
    """The background, and its records at other times, around this rank's observations."""
    assert domain.background is not None
    own_levels = None if domain.layered is None else domain.layered.sample
    snapshot = Snapshot(partial(Columns.gather, field=domain.background), own_levels)
    trajectory = trajectory_of(domain, settings, placement)
    kinds = compared_kinds(domain, settings)
    return LocalBackground(placement, snapshot, kinds, trajectory, domain.supplied)


def error_sizes(domain: Domain, placement: Placement, settings: Settings) -> dict[str, float]:
    """The background's error of each variable whose row has none: as stated, or else as found.

    The innovations' mean square is the sum of the background's variance and the observations'.
    """
    stated, found = settings.background_errors(), {}
    for name in (name for name in domain.space.variables if not VARIABLES[name].errors):
        if name in stated:
            found[name] = stated[name]
            continue
        innovations = raw_innovations(local_background(domain, placement, settings), name)
        square = float(np.mean(innovations**2)) if innovations.any() else 1.0
        if error := settings.obs_errors().get(name, VARIABLES[name].obs_error):
            found[name] = max(square - error**2, _LEAST_SHARE * square) ** 0.5
        else:
            found[name] = (square / (1 + defaults.observation_errors(settings).size ** 2)) ** 0.5
        log.info("%s: the innovations suggest a background error of %.3g", name, found[name])
    return found


def compare_with(
    domain: Domain,
    B: Covariance,
    placement: Placement,
    settings: Settings,
    open_: Open | None,
    known: Levelling | None = None,
) -> Comparison:
    """Withheld sea levels are treated as `known` says that the assimilated ones were."""
    usual = defaults.observation_errors(settings)
    stated = StatedErrors(
        settings.obs_errors(),
        {instrument: by_name(pair) for instrument, pair in settings.instrument_error.items()},
        by_name(settings.obs_error_factor),
        settings.obs_correlation,
        usual.size,
        usual.correlation,
        domain.sizes,
        () if open_ is None else open_.sizes,
        settings.adapt,
    )
    day = None if settings.date is None else days_of(settings.date)
    limit = settings.background_check if known is None else np.inf
    holds = [name for name in REMOVED if name in settings.sea_level_holds]
    rule = Rule(settings.sea_level_offset, holds if settings.sea_level_holds else None, known)
    with domain.space.team.clock("observations"):
        local = local_background(domain, placement, settings)
        checks = Checks(limit, day) if settings.qc else None
        return compare(local, B.observed_variance, stated, checks, rule)
