"""The whole cycle, on one page."""

import logging
import shutil
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from threading import Event

from oceanvar_mini.config.settings import Settings
from oceanvar_mini.cycle import journal
from oceanvar_mini.cycle.adaptation import adapted
from oceanvar_mini.cycle.catalogue import Catalogue
from oceanvar_mini.cycle.forecast import BACKGROUND, LOG, command_of, forecast_files
from oceanvar_mini.cycle.persistence import persisted
from oceanvar_mini.cycle.plan import dates_of, folder_of, settings_at, step_of
from oceanvar_mini.errors import InputError, Stopped
from oceanvar_mini.io.output.checkpoint import CHECKPOINT
from oceanvar_mini.io.output.fields import STATE
from oceanvar_mini.io.ownership import holds
from oceanvar_mini.io.staging import remove_stages
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.run import memory
from oceanvar_mini.run.background import Opened, open_background, reopen_background
from oceanvar_mini.run.case import pose_case
from oceanvar_mini.run.checkpoints import Checkpoints
from oceanvar_mini.run.domain import Adaptation, Domain
from oceanvar_mini.run.output import output_folder
from oceanvar_mini.run.preparation import check_output, check_settings, prepare
from oceanvar_mini.run.readers import needs_no_record
from oceanvar_mini.run.run import solve_case
from oceanvar_mini.run.summary import Summary
from oceanvar_mini.run.warnings import collected_warnings
from oceanvar_mini.solvers.cg import Minimisation

log = logging.getLogger(__name__)


def cycle(settings: Settings, team: Team, stop: Event, warned: Sequence[str]) -> list[Summary]:
    """Gives the entries of cycle.json. Setting `stop` on any rank ends it where it can go on.

    Each date's summary gets the caller's warnings, `warned`, and those of the set-up.
    """
    memory.keep_freed_arrays(team)
    with collected_warnings() as of_set_up:
        with team.together():
            dates = dates_of(settings)
            at_start = settings_at(dates[0], settings)
            check_settings(at_start)
            if settings.forecast is not None and team.root:
                command_of(settings)
            done = journal.finished_cycles(settings, dates) if team.root else []
        done = team.broadcast(done)
        if len(done) >= len(dates):
            return done
        if settings.write_analysis and settings.forecast is None:
            log.info("with no --forecast, each date's analysis is written as %s", STATE)
        if settings.fgat and settings.forecast is None:
            log.warning(
                "--fgat has no effect after the first analysis, since there is no --forecast"
            )
        # The grid always comes from the first background, so that a resumed cycle has the same one.
        with open_background(at_start, team) as (first, _):
            catalogue = Catalogue.of(settings, dates, first.space)
            if settings.dry_run:
                prepare(first, catalogue.narrowed(at_start))
                log.info("%d of %d cycles are still to be made", len(dates) - len(done), len(dates))
                return done
    run = _Run(settings, dates, replace(first, kept={}), catalogue, stop, [*warned, *of_set_up])
    with team.together():
        if team.root:
            remove_stages(settings.output)
            if holds(report := settings.output / "report.html", "report"):
                log.info("%s is from before the cycles that follow", report)
            journal.write_journal(settings, done)
    done_before = len(done)
    for number in range(done_before, len(dates)):
        if team.any(stop.is_set()):
            raise Stopped(f"stopped after {number} cycles; the same command goes on")
        adaptation = Adaptation()
        if settings.adapt and done:
            adaptation = adapted(done[-1], first.space.variables)
        summary = run.analyse(number, adaptation, announced=number > done_before)
        done.append(journal.entry_of(summary, folder_of(dates[number], settings), adaptation))
        with team.together():
            if team.root:
                journal.write_journal(settings, done)
        log.info("cycle %d of %d, %s", number + 1, len(dates), _headline(done[-1]))
    return done


class _CycleCheckpoints(Checkpoints):
    """A cycle always resumes, so a checkpoint that does not fit must not stand in its way."""

    def begin(self, fresh: Minimisation, solver: str) -> Minimisation:
        try:
            return super().begin(fresh, solver)
        except InputError:
            log.info("%s does not fit this analysis, which starts afresh", self._path)
            return fresh


@dataclass(frozen=True)
class _Run:
    settings: Settings
    dates: Sequence[datetime]
    first: Domain
    catalogue: Catalogue
    stop: Event
    warned: Sequence[str]

    def analyse(self, number: int, adaptation: Adaptation, announced: bool) -> Summary:
        settings, team, date = self.settings, self.first.space.team, self.dates[number]
        own = self.catalogue.narrowed(settings_at(date, settings))
        with team.together():
            if team.root:
                journal.clear_unfinished(own.output)
                _remove_forecast_from(date, settings)
        own = self._with_background(own, number)
        own = own.model_copy(update={"resume": team.broadcast((own.output / CHECKPOINT).exists())})
        with collected_warnings() as of_checks:
            check_output(own, team)
        like = replace(self.first, adaptation=adaptation, announced=announced)
        opening: AbstractContextManager[Opened]
        if number > 0 and settings.forecast is None:
            opening = persisted(settings, like, self.dates[number - 1], date)
        else:
            opening = reopen_background(own, like, forecast=number > 0)
        try:
            case = pose_case(own, team, opening=opening, warned=[*self.warned, *of_checks])
        except InputError as error:
            if str(own.output / BACKGROUND) not in str(error):
                raise
            raise InputError(f"{error}; remove that folder to run the forecast again") from None
        destination = partial(output_folder, with_state=settings.forecast is None)
        return solve_case(case, _CycleCheckpoints(case, lambda _: None, self.stop), [destination])

    def _with_background(self, own: Settings, number: int) -> Settings:
        if number == 0:
            return own
        before, date = self.dates[number - 1 : number + 1]
        if self.settings.forecast is None:
            return own.model_copy(
                update={"background": (folder_of(before, self.settings) / STATE,)}
            )
        files = forecast_files(self.settings, before, date, self.first.space.team, self.stop)
        if own.record is not None and needs_no_record(files, own):
            own = own.model_copy(update={"record": None})
        return own.model_copy(update={"background": files})


def _remove_forecast_from(date: datetime, settings: Settings) -> None:
    """One that was made from an earlier analysis of this date must not outlast that analysis."""
    if (step := step_of(settings)) > datetime.max - date:
        return
    following = folder_of(date + step, settings)
    # A folder beyond --end may be the user's, unless it holds the log of our forecast.
    assert settings.end is not None
    if date + step <= settings.end or (following / LOG).is_file():
        shutil.rmtree(following / BACKGROUND, ignore_errors=True)


def _headline(entry: Summary) -> str:
    fits = [
        f"{name} RMS {fit['rms_background']:.3g} → {fit['rms_analysis']:.3g}"
        for name, fit in entry["observations"].items()
        if fit["used"]
    ]
    if chi2 := entry["diagnostics"].get("chi2"):
        fits.append(f"χ² {chi2['value']:.2f}")
    return f"{entry['folder']}: {', '.join(fits) or 'no observations'}"
