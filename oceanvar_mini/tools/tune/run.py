"""The whole tuning. Cross-validation sets the scales and the errors' ratio; χ² sets their size."""

import logging
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from oceanvar_mini.config.settings import Settings
from oceanvar_mini.errors import InputError
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.run.background import open_background
from oceanvar_mini.run.currents import lacking_currents, read_background
from oceanvar_mini.run.preparation import observed_quantities, prepare
from oceanvar_mini.tools.tune.dials import dials_of
from oceanvar_mini.tools.tune.folds import deal
from oceanvar_mini.tools.tune.innovations import Innovations, gather
from oceanvar_mini.tools.tune.search import Trial, at_limit, search
from oceanvar_mini.tools.tune.validation import Validation

log = logging.getLogger(__name__)

_LETTERS = {"temperature": "T", "salinity": "S", "sst": "SST", "sea_level": "SSH"}


def tune(settings: Settings, folds: int, team: Team) -> dict[str, Any]:
    """The settings to change, the same on every rank. `--verify` observations are never read."""
    if folds < 2:
        raise InputError(f"folds: must be 2 or more, not {folds}")
    with threadpool_limits(1), open_background(settings, team) as (domain, source):
        domain, screened, _ = prepare(domain, settings, read_withheld=False)
        background, supplied = (
            read_background(source, domain, settings),
            lacking_currents(source, domain),
        )
        observed = observed_quantities(screened, team)
        domain = replace(domain, background=background, supplied=supplied, observed=observed)
        data = gather(domain, screened, background, settings)
        domain = replace(domain, seen=[data.comparison.placement.seen])
        dealt = deal(data.comparison, folds, settings.seed, team)
        dials = dials_of(domain, settings)
        validation = Validation(domain, data, dials, dealt)
        count = f"{data.counts.sum():,}"
        log.info("%s values from %d platforms, in %d folds", count, dealt.platforms, folds)
        if data.left_alone:
            log.info("the errors of %s are left as they are", ", ".join(data.left_alone))
        if data.has_ensemble:
            log.info("the ensemble's spread is left as it is")
        ratios = [f"{_LETTERS[name]} σo/σb ×" for name in data.tuned]
        scores = [f"{_LETTERS.get(name, name)} score" for name in data.names]
        _row([*dials.headings(), *ratios, *scores])

        @cache
        def tell(trial: Trial) -> None:
            numbers = *trial.ratios.round(2), *validation.score(trial).round(4)
            _row([*dials.cells(trial.turns), *(f"{number:g}" for number in numbers)])

        start = Trial(dials.start, (0,) * len(data.tuned))
        best = search(start, validation.score, tell, dials.allow)
        changes = dials.changes(best.turns) | _errors(data, best, validation.chi2(best), team)
        _conclude(data, validation, settings, best)
    for name, value in changes.items():
        if isinstance(value, tuple):
            value = list(value) if len(value) > 1 else value[0]
        log.info("%s = %s", name, value)
    return changes


def _errors(data: Innovations, best: Trial, chi2: np.ndarray, team: Team) -> dict[str, Any]:
    size = np.sqrt(np.where(chi2 > 0, chi2, 1))
    # Scaling some errors and not others would change the analysis that was validated.
    if data.left_alone or data.has_ensemble:
        size = np.ones(len(data.tuned))
    changes = data.factors(size, size * best.ratios)
    # Smaller errors must not make the background check reject what the settings were tuned on.
    comparison = data.comparison
    spread = data.each(size) * np.hypot(
        data.background_error, data.each(best.ratios) * comparison.used.error
    )
    furthest = max(team.allgather(np.abs(comparison.innovation / spread).max(initial=0)))
    if data.settings.qc and furthest > data.settings.background_check:
        changes["background_check"] = float(np.ceil(10 * furthest) / 10)
    return changes


def _row(cells: list[str]) -> None:
    """A line of the table of trials."""
    log.info("%s", "".join(f"{cell:>11}" for cell in cells))


def _conclude(data: Innovations, validation: Validation, given: Settings, best: Trial) -> None:
    current = validation.misfit_before_scaling(given)
    misfits = data.comparison.innovation, current, validation.misfit(best)
    rms = np.sqrt([data.mean(misfit**2) for misfit in misfits])
    for name, values in zip(data.names, rms.T, strict=True):
        text = "%s RMS at withheld platforms: background %.4g, current settings %.4g, tuned %.4g"
        log.info(text, name, *values)
    if validation.score(best).mean() > 0.99:
        log.warning("the platforms hardly predict each other, so they say little about L")
    elif at_limit(best):
        log.warning("the search ended at its limit, a factor of 16; tune the new case again")
    if validation.score(best).mean() > validation.score_of(current).mean() + 0.01:
        log.warning("the current settings score better than the tuned ones, so keep them")
    if validation.unconverged:
        log.warning("some trials did not converge; raise --max-iterations")
