"""A case with no background and no observations is a twin experiment."""

import logging

from oceanvar_mini.analysis.minimise import Progress, stop_requests
from oceanvar_mini.analysis.run import analyse
from oceanvar_mini.analysis.summary import Summary
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.io.staging import check_writable, provisional
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.twin.synth import FILES, synthesise

log = logging.getLogger(__name__)


def run_case(settings: Settings, team: Team, progress: Progress = lambda _: None) -> Summary:
    with stop_requests() as stop:
        if settings.background or settings.obs:
            return analyse(settings, team, progress, stop)
        if settings.dry_run:
            with_twin(settings, team)
            return {}
        with team.together():
            check_writable(settings.output)
        with team.on_root(lambda: provisional(settings.output / "twin", FILES)):
            settings = with_twin(settings, team)
            return analyse(settings, team, progress, stop)


def with_twin(settings: Settings, team: Team) -> Settings:
    """Write the twin below the output folder, and add its files to the settings."""
    folder = settings.output / "twin"
    log.info("twin experiment: %s", folder)
    twin = synthesise(settings, folder, team)
    given = {name for name in settings.model_fields_set if getattr(settings, name)}
    return settings.model_copy(update={n: getattr(twin, n) for n in twin.model_fields_set - given})
