"""Whether a cycle is sound, and what to change if it is not."""

from collections.abc import Iterator, Sequence

import numpy as np

from oceanvar_mini.analysis.diagnostics import LEAST_FITTED
from oceanvar_mini.analysis.samples import FEW, FEW_WITHHELD
from oceanvar_mini.tools.report.cycles.drift import FEWEST_DATES, Bias, mean_of
from oceanvar_mini.tools.report.cycles.exclusion import drifting, exclusion
from oceanvar_mini.tools.report.cycles.history import History
from oceanvar_mini.tools.report.cycles.platforms import FEWEST_PLATFORMS
from oceanvar_mini.tools.report.cycles.record import Entry
from oceanvar_mini.tools.report.cycles.scores import pooled_scores
from oceanvar_mini.tools.report.names import listed, name_of, units_of
from oceanvar_mini.tools.report.verdict import Finding, Verdict, comparisons, scored, worst_first

_NAMED = 5
_CHI2_RANGE = (0.75, 1.33)
_BIASED = 0.2
"""A mean innovation matters beyond this share of their RMS."""


def judge_cycle(history: History) -> Verdict:
    warnings = list(_warnings(history))
    findings = worst_first([*_findings(history), *warnings])
    worst = findings[0]
    if worst.grade == "check" and worst in warnings:
        headline = "Read the warnings before using the cycle"
    elif worst.grade == "check":
        headline = f"The cycle is usable, but {worst.title[0].lower()}{worst.title[1:]}"
    elif worst.grade == "bad":
        headline = worst.title
    elif sum(entry.used for entry in history.record.cycles) < FEW:
        return Verdict("note", "There are too few observations to judge the cycle", findings)
    else:
        compared = any(finding.grade == "good" for finding in _skill(history))
        headline = "The cycle is good" if compared else "The cycle passes its own checks"
    return Verdict(worst.grade, headline, findings)


def _findings(history: History) -> Iterator[Finding]:
    entries = history.record.cycles
    if history.removed:
        text = (
            f"The files of {_dates(history.removed)} are gone. Those dates count only in what "
            "comes from cycle.json: the misfit and χ² by date, and the factors."
        )
        yield Finding("note", "Some folders have been removed", text)
    if not any(entry.used for entry in entries):
        text = "Every increment is zero. The report of one date says what became of its values."
        yield Finding("bad", "No observation was used", text)
        return
    if history.excessive:
        text = f"That is so on {_dates(history.excessive)}, and later dates start from them."
        yield Finding("bad", "The increments far exceed the innovations", text)
    if unfinished := [entry for entry in entries if not entry.converged]:
        text = f"The increments of {_dates(unfinished)} are unfinished. Raise --max-iterations."
        yield Finding("bad", "The solver did not always converge", text)
    yield from _platforms(history)
    yield from _skill(history)
    yield from _model_bias(history)
    yield from _statistics(history)
    if empty := [entry for entry in entries if not entry.used]:
        text = f"On {_dates(empty)} the analysis is the background."
        yield Finding("note", "Some dates had no usable observation", text)


def _warnings(history: History) -> Iterator[Finding]:
    """A date with no usable observation always warns of that, which is no fault of the cycle."""
    if not history.warnings:
        return
    serious = [warned for warned in history.warnings if warned.entry.used]
    count, last = len(history.warnings), (serious or history.warnings)[-1]
    title = "One date gave warnings" if count == 1 else f"{count:,} dates gave warnings"
    text = (
        f"Each date's summary.json holds its own. The first of {last.entry.folder} is: {last.text}"
    )
    yield Finding("check" if serious else "note", title, text)


def _dates(entries: Sequence[Entry]) -> str:
    return listed([entry.folder for entry in entries], _NAMED)


def _platforms(history: History) -> Iterator[Finding]:
    units = units_of(history.summary)

    def described(bias: Bias) -> str:
        platform, quantity = bias.sensor
        size = f"{bias.change:+.2g}".replace("-", "−")
        return f"{platform} ({name_of(quantity)}, {size} {units[quantity]})"

    tested = {bias.sensor.platform for bias in history.biases if bias.condition != "not tested"}
    everyone = {bias.sensor.platform for bias in history.biases}
    if names := drifting(history):
        found = [described(bias) for bias in history.biases if bias.condition == "drifts"]
        title = "One platform drifts" if len(names) == 1 else f"{len(names):,} platforms drift"
        text = (
            f"The bias grew for {listed(found, _NAMED)}. Add the flag below, with --resume to go "
            "on from here, or with a new --output to make all dates again."
        )
        yield Finding("check", title, text, exclusion(history))
    elif tested:
        text = f"Of {len(everyone):,} named platforms, {len(tested):,} had enough dates for a test."
        if 2 * len(tested) > len(everyone):
            yield Finding("good", "No platform was found to drift", text)
        else:
            text += f" None of them drifts. A test takes {FEWEST_DATES} dates."
            yield Finding("note", "Few platforms could be tested for drift", text)
    else:
        text = (
            f"A platform needs a name and {FEWEST_DATES} dates, on each of which "
            f"{FEWEST_PLATFORMS} platforms measured the same quantity."
        )
        yield Finding("note", "No platform could be tested for drift", text)
    steady = [bias.sensor for bias in history.biases if bias.condition == "steady offset"]
    if steady:
        found = [f"{platform} ({name_of(quantity)})" for platform, quantity in steady]
        text = (
            f"The bias keeps to one side for {listed(found, _NAMED)}, with no clear growth. "
            "The cause may be the sensor, or the model in that place."
        )
        yield Finding("note", "Some platforms have a steady offset", text)


def _skill(history: History) -> Iterator[Finding]:
    pooled = pooled_scores(history.record.cycles)
    truth = {name: own.score for name, own in pooled["the truth"].items()}
    withheld = {n: own.score for n, own in pooled["withheld"].items() if own.used >= FEW_WITHHELD}
    yield from comparisons({"the truth": scored(truth), "withheld observations": scored(withheld)})
    if not truth and not withheld:
        text = f"Give --verify at least {FEW_WITHHELD} values from other platforms for a true test."
        yield Finding("note", "Nothing independent was scored", text)


def _later(history: History) -> list[Entry]:
    """The later half of the dates with observations, by when the start is forgotten."""
    entries = [entry for entry in history.record.cycles if entry.used]
    return entries[len(entries) // 2 :]


def _model_bias(history: History) -> Iterator[Finding]:
    later, faults = _later(history), []
    for name, own in pooled_scores(later)["assimilated"].items():
        fits = [entry.observations[name] for entry in later if name in entry.observations]
        mean = mean_of(np.array([fit.mean_background or 0 for fit in fits if fit.used]))
        if abs(mean.score) > 4 and abs(mean.value) > _BIASED * (own.score.rms_background or 0):
            size = f"{abs(mean.value):.2g} {units_of(history.summary)[name]}"
            faults.append(f"{name_of(name)} is {size} too {'low' if mean.value > 0 else 'high'}")
    if faults:
        text = (
            f"Over the later half of the dates its {listed(faults)} at the observations. "
            "The mean increment shows where."
        )
        yield Finding("check", "The background is biased", text)


def _statistics(history: History) -> Iterator[Finding]:
    later = [entry for entry in _later(history) if entry.converged and entry.chi2 is not None]
    if (count := sum(entry.used for entry in later)) < FEW:
        return
    chi2 = sum(entry.used * (entry.chi2 or 0) for entry in later) / count
    when = "over the later half of the dates" if len(later) > 1 else f"on {later[0].folder}"
    text = f"χ² per observation is {chi2:.2f} {when}, where 1 is ideal."
    fitted = any(" observed" in name for entry in later for name in entry.factors)
    origin, least = ("fitted", LEAST_FITTED) if fitted else ("stated", _CHI2_RANGE[0])
    if least <= chi2 <= _CHI2_RANGE[1]:
        yield Finding("good", f"The {origin} errors are about right", text)
    else:
        title = f"The {origin} errors are too {'large' if chi2 < 1 else 'small'}"
        if chi2 > 1 and drifting(history):
            yield Finding("check", title, f"{text} A drift raises it, so leave that out first.")
        else:
            yield Finding("check", title, text, "" if history.record.settings.adapt else "--adapt")
