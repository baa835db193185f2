"""Fit the errors as a run would, and save what was found."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from oceanvar_mini.config.prior import prior_of
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.errors import InputError
from oceanvar_mini.fitting.fit import FEWEST_SITES
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.run.case import pose_case
from oceanvar_mini.tools.tune.settings import background_settings, observation_settings, weights_of
from oceanvar_mini.tools.tune.statistics import write_statistics

log = logging.getLogger(__name__)


def tune(settings: Settings, team: Team, path: Path) -> dict[str, Any]:
    """Write the statistics to `path`, and give the settings that go with them.

    A setting that the file replaces is None. The fit is made even if the settings turn it off.
    """
    case = pose_case(settings.model_copy(update={"fit": True, "dry_run": False}), team)
    used, domain = case.assimilated.used, case.domain
    sites = sum(team.allgather(len(np.unique(used.profile))))
    if not case.fit.factors:
        with team.together():
            if sites < FEWEST_SITES:
                raise InputError(
                    f"obs: a fit needs {FEWEST_SITES} usable profiles or points, but has {sites}"
                )
        log.warning("nothing was fitted; with --adapt, the errors that you state are fitted too")
    values = sum(team.allgather(len(used)))
    log.info("tuned on %s values from %s profiles or points", f"{values:,}", f"{sites:,}")
    prior = prior_of(settings, domain.space, domain.date, domain.sizes)
    weights = weights_of(case.fit, prior)
    changes = background_settings(case, prior, weights) | observation_settings(case)
    write_statistics(path, case, prior, weights.static)
    return changes | {"fit": False, "adapt": None}
