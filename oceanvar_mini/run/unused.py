"""Tell of observations, and of settings for them, that have no effect."""

import logging
from collections import Counter
from collections.abc import Sequence

from oceanvar_mini.config.settings import NAMED_ERRORS, Settings, warn_if_given
from oceanvar_mini.observations.outcome import Omission, omissions
from oceanvar_mini.observations.placement import Screened
from oceanvar_mini.observations.screening import named
from oceanvar_mini.observations.table import Status
from oceanvar_mini.observations.types import variable_of
from oceanvar_mini.run.domain import Domain
from oceanvar_mini.run.surface import mdt_file
from oceanvar_mini.state.kinds import ANOMALY, DYNAMIC
from oceanvar_mini.state.variables import T_AND_S, VARIABLES

log = logging.getLogger(__name__)

_OF_THE_WATER = (
    "background_error_factor",
    "obs_error_factor",
    "instrument_error",
    "reference_depth",
)
"""The settings that bear only on temperature and salinity."""


def tell_of_unused(parts: Sequence[Screened], domain: Domain, settings: Settings) -> None:
    """Of observations, and of settings for them, that have no effect."""
    rejected: Counter[Omission] = Counter()
    for part in parts:
        values = part.observations.values
        rejected.update(part.omitted)
        rejected.update(omissions(values, ~values.used))
    if excluded := settings.exclude_platforms:
        listed = any(named(part.observations.profiles, excluded).any() for part in parts)
        if not listed and all(kind.reason != Status.EXCLUDED_PLATFORM for kind in rejected):
            log.warning("--exclude-platforms names none of the platforms that were read")
    variable = variable_of()
    for level, of_tracers in ((logging.WARNING, False), (logging.INFO, True)):
        unanalysed = [
            f"{count:,} of {kind.quantity}"
            for kind, count in sorted(rejected.items())
            if kind.reason == Status.NOT_ANALYSED
            and of_tracers
            == (kind.quantity in variable and VARIABLES[variable[kind.quantity]].is_tracer)
        ]
        if unanalysed:
            log.log(
                level,
                "values of what is not analysed are left out (%s): the analysis is of %s",
                ", ".join(unanalysed),
                ", ".join(domain.space.variables),
            )
    _warn_of_unanalysed(set(domain.space.variables), settings)
    all_anomalies = domain.kinds.get("sea_level") == ANOMALY and not any(
        (part.observations.values.kind == DYNAMIC).any() for part in parts
    )
    if all_anomalies and mdt_file(settings) is not None:
        log.warning("--mdt is not used, since the background's sea level is an anomaly")


def _warn_of_unanalysed(analysed: set[str], settings: Settings) -> None:
    """Of settings for variables that are not analysed."""
    if "sea_level" not in analysed:
        of_sea_level = ["mdt", "sea_level_error", "sea_level_offset", "sea_level_holds"]
        warn_if_given(settings, of_sea_level, "where no sea level is analysed")
    if "u" not in analysed:
        warn_if_given(settings, ["velocity_error"], "where no velocity is analysed")
    if "temperature" not in analysed:
        warn_if_given(settings, ["sst_error"], "where no temperature is analysed")
    for setting in NAMED_ERRORS:
        if isinstance(errors := getattr(settings, setting), dict):
            for name in errors:
                if variable_of().get(name, name) not in analysed:
                    flag = setting.replace("_", "-")
                    log.warning("--%s has no effect on %s, which is not analysed", flag, name)
    if analysed.isdisjoint(T_AND_S):
        pairs = [name for name in NAMED_ERRORS if isinstance(getattr(settings, name), tuple)]
        bounded = any(VARIABLES[name].is_tracer for name in analysed)
        idle = [*pairs, *_OF_THE_WATER, *["enforce_stability"] * (not bounded)]
        warn_if_given(settings, idle, "where no temperature or salinity is analysed")
    elif analysed.isdisjoint(["sea_level", "u"]):
        warn_if_given(settings, ["reference_depth"], "where no sea level or velocity is analysed")
    if analysed == {"sea_level"}:
        warn_if_given(settings, ["vertical_scale"], "where only sea level is analysed")
