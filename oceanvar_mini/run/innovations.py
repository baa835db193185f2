"""Compare the observations with the background, with the errors and checks of the settings."""

from oceanvar_mini.config import defaults
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.covariance.terms import Covariance
from oceanvar_mini.io.times import days_of
from oceanvar_mini.observations.comparison import Checks, Comparison, compare
from oceanvar_mini.observations.levelling import Rule
from oceanvar_mini.observations.obs_type import LocalBackground, Snapshot
from oceanvar_mini.observations.outcome import Levelling
from oceanvar_mini.observations.placement import Placement
from oceanvar_mini.observations.table import REMOVED
from oceanvar_mini.observations.types import StatedErrors
from oceanvar_mini.parallel.slabs import Field
from oceanvar_mini.run.domain import Domain
from oceanvar_mini.run.surface import compared_kinds
from oceanvar_mini.run.trajectory import trajectory_of
from oceanvar_mini.state.variables import by_name


def compare_with(
    domain: Domain,
    background: Field,
    B: Covariance,
    placement: Placement,
    settings: Settings,
    known: Levelling | None = None,
) -> Comparison:
    """Withheld sea levels are treated as `known` says that the assimilated ones were."""
    usual = defaults.observation_errors(settings)
    factors = by_name(settings.obs_error_factor)
    for quantity, factor in domain.adaptation.observation.items():
        factors[quantity] = factor * factors.get(quantity, 1.0)
    stated = StatedErrors(
        _stated_errors(settings),
        {instrument: by_name(pair) for instrument, pair in settings.instrument_error.items()},
        factors,
        settings.obs_correlation,
        usual.size,
        usual.correlation,
    )
    day = None if settings.date is None else days_of(settings.date)
    checks = Checks(settings.background_check, day) if settings.qc else None
    with domain.space.team.clock("observations"):
        own_levels = None if domain.layered is None else domain.layered.sample
        local = LocalBackground(
            placement,
            Snapshot(lambda columns: columns.gather(background), own_levels),
            B.observed_variance,
            compared_kinds(domain, settings),
            trajectory_of(domain, settings, placement),
            domain.supplied,
        )
        holds = [name for name in REMOVED if name in settings.sea_level_holds]
        rule = Rule(settings.sea_level_offset, holds if settings.sea_level_holds else None, known)
        return compare(local, stated, checks, rule)


def _stated_errors(settings: Settings) -> dict[str, float]:
    """The observations' errors that the user gives, by quantity."""
    errors = by_name(settings.obs_error)
    if settings.sst_error is not None:
        errors["sst"] = settings.sst_error
    if settings.sea_level_error is not None:
        _, of_observations = settings.sea_level_error
        errors["sea_level"] = of_observations
    if settings.velocity_error is not None:
        _, of_observations = settings.velocity_error
        errors["u"] = errors["v"] = of_observations
    return errors
