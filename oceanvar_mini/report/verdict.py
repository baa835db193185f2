"""Whether an analysis is good, and what to change if it is not."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

from oceanvar_mini.report.summary import Score, Summary, Variable
from oceanvar_mini.state.variables import T_AND_S

Grade = Literal["good", "note", "check", "bad"]
_FACTORS = {"background_error": "background_error_factor", "observation_error": "obs_error_factor"}
_FEW = 100
"""With fewer used values than this, chance alone often moves an estimated error by 15%."""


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


def judge(summary: Summary) -> Verdict:
    findings = sorted(
        _findings(summary), key=lambda f: ["bad", "check", "good", "note"].index(f.grade)
    )
    worst = findings[0]
    if worst.grade == "good":
        doubts = summary.used < _FEW or not (summary.truth or _scored(summary.verification))
        headline = "The analysis passes its own checks" if doubts else "The analysis is good"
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
    yield _convergence(summary)
    yield from _skill(summary)
    if summary.converged:  # the estimates assume the minimum
        yield _statistics(summary)
    fits = summary.observations.values()
    failed = sum(fit.rejected.get("background_check", 0) for fit in fits)
    read = sum(fit.read for fit in fits)
    if failed > 0.2 * read:
        text = (
            f"The background check rejected {failed:,} of {read:,} values. See that the "
            "background, its kind of temperature and its errors are right."
        )
        yield Finding("check", "Many observations are far from the background", text)
    yield from _stability(summary)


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


def _scored(scores: Mapping[Variable, Score]) -> dict[Variable, float]:
    return {name: score.change for name, score in scores.items() if score.change is not None}


def _skill(summary: Summary) -> Iterator[Finding]:
    def described(changes: dict[Variable, float]) -> str:
        return " and ".join(
            f"{'fell' if change <= 0 else 'rose'} by {abs(change):.0%} for {name}"
            for name, change in changes.items()
        )

    independent: dict[str, Mapping[Variable, Score]] = {
        "the truth": summary.truth,
        "withheld observations": summary.verification,
    }
    for against, scores in independent.items():
        if changes := _scored(scores):
            text = f"From background to analysis, the RMS difference {described(changes)}."
            if max(changes.values()) > 0.01:
                text += " The tune command looks for a better length-scale and errors."
                yield Finding("bad", f"The analysis moved away from {against}", text)
            elif min(changes.values()) < -0.01:
                yield Finding("good", f"The analysis is nearer {against}", text)
            else:
                yield Finding("check", f"The result is no nearer {against}", text)
    if not any(map(_scored, independent.values())) and (fit := _scored(summary.observations)):
        text = (
            f"The RMS misfit to the assimilated values {described(fit)}, but any analysis fits "
            "those. Withhold some platforms and give them to --verify for a true test."
        )
        yield Finding("note", "Nothing independent was compared", text)


def _statistics(summary: Summary) -> Finding:
    chi2, faults, flags = summary.diagnostics.chi2, [], []
    if chi2 is None or chi2.value is None or summary.used < _FEW:
        text = f"That takes about {_FEW} values, and the analysis used {summary.used}."
        return Finding("note", "There are too few observations to judge the errors", text)
    for source, setting in _FACTORS.items():
        stated = getattr(summary.settings, setting)
        factors = list(stated)
        for name, estimates in summary.diagnostics.desroziers.items():
            error = next((e for key, e in estimates.items() if key == source), None)
            if error and error.verdict != "about right" and summary.observations[name].used >= _FEW:
                faults.append(
                    f"The {name} {source.replace('_', ' ')} is {error.verdict} "
                    f"({error.stated:.3g} stated, {error.estimated:.3g} implied)."
                )
                ratio = error.estimated / error.stated if error.stated else 1
                factors[T_AND_S.index(name)] *= max(ratio, 0.1)
        if factors != list(stated):
            numbers = " ".join(f"{factor:.3g}" for factor in factors)
            flags.append(f"--{setting.replace('_', '-')} {numbers}")
    text = f"χ² per observation is {chi2.value:.2f}, where 1 is ideal"
    if not faults and chi2.verdict == "about right":
        text += ", and the errors that the misfits imply agree with the stated ones."
        return Finding("good", "The stated errors are about right", text)
    text += ". " + " ".join(faults)
    if flags:
        text += (
            " Try the settings below; they may take a few rounds to settle. Confirm them with "
            "--verify or the tune command: where a profile's levels share their error, as real "
            "ones do, the implied observation error is too low."
        )
    else:
        text += f"Taken together the errors are {chi2.verdict}; the tune command fits them."
    return Finding("check", "The stated errors need changing", text, " ".join(flags))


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
        text = f"They make {' and '.join(faults)}. Repair that before a model starts from them."
        yield Finding(
            "note", "The increments upset some water columns", text, "--enforce-stability"
        )
