"""The whole run, on one page."""

import logging
from functools import partial
from pathlib import Path
from threading import Event
from time import perf_counter

import numpy as np
from threadpoolctl import threadpool_limits

from oceanvar_mini.analysis import diagnostics, memory, summary
from oceanvar_mini.analysis.increments import NEMO_INCREMENTS, Increments
from oceanvar_mini.analysis.minimise import (
    CHECKPOINT,
    Checkpoints,
    Progress,
    filtered,
    minimise,
    pose,
)
from oceanvar_mini.analysis.model import build_covariance, open_model
from oceanvar_mini.analysis.network import Network
from oceanvar_mini.analysis.preparation import OBSERVATIONS, check_settings, prepare, read_truth
from oceanvar_mini.analysis.uncertainty import analysis_error
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.io.output.outcome import Outcome, write_outcome
from oceanvar_mini.io.staging import staged_folder
from oceanvar_mini.observations.table import Profiles
from oceanvar_mini.parallel.team import Team

log = logging.getLogger(__name__)


def analyse(settings: Settings, team: Team, progress: Progress, stop: Event) -> summary.Summary:
    """Analyse, write the results, and return the summary on every rank.

    Setting `stop` on any rank ends the run with a checkpoint.
    """
    marks, clock = [perf_counter()], team.clock
    clock.restart()
    memory.keep_freed_arrays()
    with team.together():
        check_settings(settings)
    with (
        summary.collected_warnings() as warnings,
        threadpool_limits(1),  # LAPACK's rounding depends on its thread count
        open_model(settings, team) as model,
    ):
        screened = prepare(model, settings)
        if settings.dry_run:
            return {}
        background, truth = model.read(model.source), read_truth(model, settings)
        covariance = build_covariance(model.slabs, model.variables, model.date, settings)
        with clock("observations"):
            networks = [
                Network(model, s, background, covariance.errors, settings) for s in screened
            ]
        marks.append(perf_counter())

        checkpoints = Checkpoints(model.slabs, settings, stop)
        with clock("solver"):
            state, laps = minimise(
                pose(covariance, networks[0], settings), settings, checkpoints, progress
            )
        error = None
        if settings.analysis_error:
            with clock("analysis_error"):
                pause = partial(checkpoints.stop_if_asked, state)
                error = analysis_error(covariance, networks[0], state.weight, settings, pause)
        marks.append(perf_counter())

        with clock("write"), team.on_root(lambda: staged_folder(settings.output)) as folder:
            smooth = filtered(covariance, networks[0], settings.solver, state.x)
            increments = Increments(model, background, covariance, smooth, settings)
            result = summary.describe_run(model, state, settings) | {"iteration_seconds": laps}
            result |= increments.write(folder, error, truth)
            outcomes = [network.outcome(increments.at(network.columns)) for network in networks]
            with team.together():
                if team.root:
                    _write_observations(folder / OBSERVATIONS, networks, outcomes)
                    fits = map(diagnostics.fit, outcomes)
                    result |= dict(zip(("observations", "verification"), fits, strict=False))
                    result["diagnostics"] = diagnostics.diagnose(outcomes[0], state)
                    summary.warn_of_trouble(result, state)
            result |= summary.describe_costs(model, [*marks, perf_counter()])
            result["warnings"] = warnings
            with team.together():
                if team.root:
                    summary.write_summary(folder, result)
        with team.together():
            if team.root:
                _tidy(settings)
    return team.broadcast(result)


def _write_observations(path: Path, networks: list[Network], outcomes: list[Outcome]) -> None:
    profiles = [network.observations.profiles for network in networks]
    for outcome in outcomes[1:]:
        outcome.profile = outcome.profile + len(profiles[0])
    withheld = np.arange(sum(map(len, profiles))) >= len(profiles[0])
    write_outcome(path, Profiles.concatenate(profiles), Outcome.concatenate(outcomes), withheld)


def _tidy(settings: Settings) -> None:
    (settings.output / CHECKPOINT).unlink(missing_ok=True)
    if (report := settings.output / "report.html").exists():
        log.info("%s is from an earlier run", report)
    if settings.format != "nemo" and (stale := settings.output / NEMO_INCREMENTS).exists():
        log.warning("%s is from an earlier run; --format nemo would replace it", stale)
