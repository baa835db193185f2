"""Whether an analysis is good, and what to change if it is not."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

from oceanvar_mini.analysis.samples import FEW, FEW_WITHHELD
from oceanvar_mini.state.variables import T_AND_S
from oceanvar_mini.tools.report.names import listed, name_of
from oceanvar_mini.tools.report.summary import ErrorSource, Quantity, Score, Summary

Grade = Literal["good", "note", "check", "bad"]
_FACTORS: dict[ErrorSource, str] = {
    "background_error": "background_error_factor",
    "observation_error": "obs_error_factor",
}
_OTHER_ERRORS = {
    "sst": "--sst-error",
    "sea_level": "--sea-level-error",
    "u": "--velocity-error",
    "v": "--velocity-error",
}
_WARNED = "The run gave warnings"


@dataclass(frozen=True)
class Finding:
    grade: Grade
    title: str
    text: str
    flags: str = ""
    """To add to the next run."""


@dataclass(frozen=True)
class Verdict:
    grade: Grade
    headline: str
    findings: list[Finding]


def worst_first(findings: Iterable[Finding]) -> list[Finding]:
    return sorted(findings, key=lambda f: ["bad", "check", "good", "note"].index(f.grade))


def judge(summary: Summary) -> Verdict:
    findings = worst_first(_findings(summary))
    worst = findings[0]
    if worst.grade == "good":
        if summary.used < FEW:
            return Verdict("note", "There are too few observations to judge the analysis", findings)
        compared = any(_independent(summary).values())
        headline = "The analysis is good" if compared else "The analysis passes its own checks"
    elif worst.title == _WARNED:
        headline = "Read the run's warnings before using the analysis"
    elif worst.grade == "check":
        headline = f"The analysis is usable, but {worst.title[0].lower()}{worst.title[1:]}"
    else:
        headline = worst.title
    return Verdict(worst.grade, headline, findings)


def _findings(summary: Summary) -> Iterator[Finding]:
    if not summary.used:
        text = "The increments are zero. The table of rejections says what became of each value."
        yield Finding("bad", "No observation was used", text)
        return
    yield from _sizes(summary)
    if summary.warnings:
        yield Finding("check", _WARNED, "They are listed below, and each may bear on the result.")
    yield _convergence(summary)
    yield from _skill(summary)
    if summary.converged:  # the estimates assume the minimum
        yield _statistics(summary)
    fits = summary.observations.values()
    failed = sum(fit.rejected.get("background_check", 0) for fit in fits)
    read = sum(fit.read for fit in fits)
    if failed > 0.2 * read:
        text = (
            f"The background check rejected {failed:,} of {read:,} values. See that their units, "
            "the background, its kind of temperature and any stated errors are right."
        )
        yield Finding("check", "Many observations failed the background check", text)
    yield from _stability(summary)


def _sizes(summary: Summary) -> Iterator[Finding]:
    faults = [
        f"A {name_of(name)} increment is {size.increment:.4g}, where the innovations account for "
        f"{size.innovation:.3g}."
        for name, size in summary.increments.items()
        if size.excessive
    ]
    if faults:
        text = f"{' '.join(faults)} Do not use this analysis. The warning below says where to look."
        yield Finding("bad", "The increments far exceed the innovations", text)


def _convergence(summary: Summary) -> Finding:
    iterations = "iteration" if summary.iterations == 1 else "iterations"
    text = (
        f"After {summary.iterations:,} {iterations} the residual is "
        f"{summary.residual[-1]:.2g} of its first value; the tolerance is "
        f"{summary.settings.tolerance:g}."
    )
    if summary.converged:
        return Finding("good", "The solver converged", text)
    text += " The increments are unfinished, and the errors cannot be judged from them."
    flags = f"--max-iterations {max(500, 2 * summary.iterations)}"
    return Finding("bad", "The solver did not converge", text, flags)


def scored(scores: Mapping[Quantity, Score]) -> dict[Quantity, float]:
    return {name: score.change for name, score in scores.items() if score.change is not None}


def _independent(summary: Summary) -> dict[str, dict[Quantity, float]]:
    """The changes of the misfit to each thing that the analysis did not see."""
    withheld = {n: fit for n, fit in summary.verification.items() if fit.used >= FEW_WITHHELD}
    return {"the truth": scored(summary.truth), "withheld observations": scored(withheld)}


def _described(changes: dict[Quantity, float]) -> str:
    phrases = [
        f"{'fell' if change <= 0 else 'rose'} by {abs(change):.0%} for {name_of(name)}"
        for name, change in changes.items()
    ]
    return listed(phrases)


def comparisons(independent: Mapping[str, dict[Quantity, float]]) -> Iterator[Finding]:
    """From the changes of the misfit to each thing that was not assimilated."""
    for against, changes in independent.items():
        if changes:
            text = f"From background to analysis, the RMS difference {_described(changes)}."
            if max(changes.values()) > 0.01:
                text += (
                    " See that both measure the same thing at the same time. Errors and "
                    "length-scales that are not stated are fitted, unless --no-fit is given."
                )
                yield Finding("bad", f"The analysis moved away from {against}", text)
            elif min(changes.values()) < -0.01:
                yield Finding("good", f"The analysis is nearer {against}", text)
            else:
                yield Finding("check", f"The result is no nearer {against}", text)


def _skill(summary: Summary) -> Iterator[Finding]:
    independent = _independent(summary)
    yield from comparisons(independent)
    unscored = [
        f"{withheld.used} of {name_of(name)}"
        for name, withheld in summary.verification.items()
        if 0 < withheld.used < FEW_WITHHELD
    ]
    if unscored:
        text = f"That takes {FEW_WITHHELD} of a variable, and it had {listed(unscored)}."
        yield Finding("note", "Too few values were withheld to score the analysis", text)
    elif not any(independent.values()) and (fit := scored(summary.observations)):
        text = (
            f"The RMS misfit to the assimilated values {_described(fit)}, but any analysis fits "
            "those. Withhold some platforms and give them to --verify for a true test."
        )
        yield Finding("note", "Nothing independent was compared", text)


def _statistics(summary: Summary) -> Finding:
    chi2 = summary.diagnostics.chi2
    if chi2 is None or chi2.value is None or summary.used < FEW:
        text = f"That takes about {FEW} values, and the analysis used {summary.used}."
        return Finding("note", "There are too few observations to judge the errors", text)
    faults = [
        f"The {name_of(name)} {source.replace('_', ' ')} is {error.verdict}, and needs a factor of "
        f"{error.factor:.3g}."
        for name, estimates in summary.diagnostics.desroziers.items()
        for source, error in estimates.items()
        if error.factor is not None and error.verdict != "about right"
    ]
    text = f"χ² per observation is {chi2.value:.2f}, where 1 is ideal. "
    if not faults and chi2.verdict == "about right":
        return Finding("good", f"The {summary.origin} errors are about right", text.strip())
    text += " ".join(faults) or f"Taken together the errors are {chi2.verdict}."
    if summary.fit and summary.origin == "fitted":
        # A factor would state the errors, and so undo the fit that it was reckoned from.
        if summary.fit.some_stated:
            text += " Stated errors are left as they are, unless --adapt lets the fit scale them."
            return Finding("check", "The stated errors may need changing", text, "--adapt")
        text += (
            " The fit seeks the most likely errors on a sample, and keeps them within bounds. "
            "These estimates weigh the values otherwise, so judge the analysis with --verify."
        )
        grade: Grade = "note" if chi2.verdict == "about right" else "check"
        return Finding(grade, "The fitted errors do not explain all the misfits", text)
    used = {name for name, fit in summary.observations.items() if fit.used}
    title = "The stated errors need changing"
    if others := [flag for name, flag in _OTHER_ERRORS.items() if name in used]:
        text += f" Set those of the surface and currents with {', '.join(dict.fromkeys(others))}."
    if used.isdisjoint(T_AND_S):
        return Finding("check", title, text)
    aim = "adjust temperature and salinity" if others else "should bring χ² near 1"
    if summary.settings.ensemble:
        aim = "leave the ensemble's spread as it is, so they may not bring χ² near 1"
    text += (
        f" The settings below {aim}. That need not improve the analysis, so "
        "confirm them with --verify: where a profile's levels share more of their error than "
        "--obs-correlation says, the implied observation error is too low. In their place, "
        "--adapt fits the size of every error."
    )
    return Finding("check", title, text, _advice(summary, chi2.value))


def _advice(summary: Summary, chi2: float) -> str:
    """The flags for both errors. A variable without factors of its own has both times √χ²."""
    flags, common = [], chi2**0.5 if chi2 > 0 else 1.0
    for source, setting in _FACTORS.items():
        factors = list(getattr(summary.settings, setting))
        for name, fit in summary.observations.items():
            if fit.used and name in T_AND_S:
                error = summary.diagnostics.desroziers.get(name, {}).get(source)
                own = None if error is None else error.factor
                factors[T_AND_S.index(name)] *= common if own is None else own
        numbers = " ".join(f"{factor:.3g}" for factor in factors)
        flags.append(f"--{setting.replace('_', '-')} {numbers}")
    return " ".join(flags)


def _stability(summary: Summary) -> Iterator[Finding]:
    checks = summary.stability
    faults = [
        f"{count:,} {what}"
        for count, what in (
            (checks.unstable_interfaces, "interfaces between levels unstable"),
            (checks.below_freezing, "points colder than freezing"),
        )
        if count
    ]
    if faults and not checks.enforced:
        text = f"They make {listed(faults)}. Repair that before a model starts from them."
        yield Finding(
            "note", "The increments upset some water columns", text, "--enforce-stability"
        )
