"""How well an analysis fits its observations, and whether its statistics were right."""

from typing import Any

import numpy as np

from oceanvar_mini.analysis.rescaling import fitting_factors
from oceanvar_mini.analysis.samples import FEW
from oceanvar_mini.observations.logarithms import plain
from oceanvar_mini.observations.outcome import Ledger, Omission, Outcome
from oceanvar_mini.observations.table import Status
from oceanvar_mini.solvers.cg import Minimisation
from oceanvar_mini.state.kinds import quantities
from oceanvar_mini.state.variables import T_AND_S

_CLOSE = 0.15
"""χ² within this of 1 agrees with the stated errors."""
LEAST_FITTED = 0.5
"""Of χ², with fitted errors of profiles. They allow for what the grid cannot hold, and R takes that
as independent from level to level, which it is not."""
_MARGINS = {"background": 0.25, "observation": _CLOSE}
"""How far from 1 an error's factor may be. A region holds few independent background errors."""


def fit(ledger: Ledger) -> dict[str, Any]:
    """By quantity: counts, and misfits over the values that were used.

    Temperature and salinity are always listed, and the others if the files hold any of them.
    """
    outcome = plain(ledger.outcome)
    result: dict[str, Any] = {}
    for name in quantities():
        own = outcome.of_quantity(name)
        counts = _counts(ledger, name)
        if name not in T_AND_S and not counts.any():
            continue
        used = own & outcome.used
        before, after = (
            outcome.value[used] - state[used] for state in (outcome.background, outcome.analysis)
        )
        result[name] = {
            "read": int(counts.sum() - counts[Status.PROVIDER_FLAG]),
            "used": int(used.sum()),
            "averaged": int(counts[Status.AVERAGED]),
            "rejected": {
                reason.name.lower(): int(counts[reason])
                for reason in Status
                if counts[reason] and reason not in (Status.USED, Status.AVERAGED)
            },
            "rms_background": _root_mean(before**2),
            "rms_analysis": _root_mean(after**2),
            "mean_background": float(before.mean()) if used.any() else None,
            "mean_analysis": float(after.mean()) if used.any() else None,
        }
    if "sea_level" in result:
        levelling = ledger.levelling
        result["sea_level"] |= {
            "holds": list(levelling.holds),
            "holds_from": levelling.holds_from,
            "offset_by": levelling.by,
            "offsets": [offset._asdict() for offset in levelling.offsets],
            "offset_of_gauges": levelling.of_gauges,
        }
    return result


def _counts(ledger: Ledger, name: str) -> np.ndarray:
    """The values that were read, by status. Those in a cell's mean share any rejection of it."""
    outcome = ledger.outcome
    rows = outcome.of_quantity(name) & (outcome.at_surface | (outcome.count == 1))
    members, status = outcome.count[rows], outcome.status[rows]
    status = np.where((status == Status.USED) & (members > 1), Status.AVERAGED, status)
    omitted = [ledger.omitted.get(Omission(name, reason), 0) for reason in Status]
    return np.bincount(status, members, len(Status)).astype(np.int64) + omitted


def diagnose(
    state: Minimisation, count: int, outcome: Outcome | None, origin: str
) -> dict[str, Any]:
    """Each diagnostic comes with a sentence on how to read it. Too few values give no verdict.

    `count` observations were assimilated. `outcome` is None unless it holds them and their errors,
    which `origin` says were "stated" or "fitted".
    """
    if count == 0:
        return {}
    chi2, condition = 2 * state.costs[-1] / count, state.largest_eigenvalue()
    verdict = _verdict(chi2, count, max(_CLOSE, _chance(count)))
    conclusion = f"Taken together, they are {verdict}." if verdict else _too_few(count)
    profiled = outcome is not None and bool((outcome.used & ~outcome.at_surface).any())
    if origin == "fitted" and profiled and verdict == "too large" and chi2 > LEAST_FITTED:
        verdict = "about right"
        conclusion = "It is less with profiles, whose errors allow for what the grid cannot hold."
    desroziers = {}
    if outcome is not None:
        for name in quantities():
            if (outcome.used & outcome.of_quantity(name)).any():
                own = outcome.take(outcome.of_quantity(name))
                desroziers[name] = _desroziers(name, own, origin)
    return {
        "chi2": {
            "value": chi2,
            "verdict": verdict,
            "reading": f"Twice the final cost per observation is near 1 when the {origin} errors "
            f"are right. {conclusion}",
        },
        "desroziers": desroziers,
        "condition_number": {
            "value": condition,
            "reading": "The largest eigenvalue that CG found, over the smallest, which is 1. "
            "Iterations grow as its square root; dense or very precise observations raise it."
            if condition is not None
            else "It is not found by a preconditioned search; --solver dual gives it.",
        },
    }


def _desroziers(name: str, outcome: Outcome, origin: str) -> dict[str, Any]:
    """With right statistics, E[(y - Hxa) d] = R and E[(Hxa - Hxb) d] = H B Hᵀ."""
    used, result = outcome.take(outcome.used), {}
    innovation, count = used.value - used.background, len(used)
    factors = fitting_factors(used) if count >= FEW else None
    for source, part, errors in (
        ("background", used.analysis - used.background, used.background_error),
        ("observation", used.value - used.analysis, used.error),
    ):
        estimated, stated = _root_mean(part * innovation) or 0.0, _root_mean(errors**2) or 0.0
        reading = (
            f"The misfits imply a {name} {source} error of {estimated:.3g}, against the {origin} "
            f"{stated:.3g}; the largest errors count most in both. "
        )
        factor, verdict = None, ""
        if factors is not None:
            factor = getattr(factors, source)
            verdict = _verdict(factor, count, max(_MARGINS[source], _chance(count) / 2))
            reading += f"All values together ask for a factor of {factor:.3g}: it is {verdict}."
        elif count < FEW:
            reading += _too_few(count)
        result[f"{source}_error"] = {
            "stated": stated,
            "estimated": estimated,
            "factor": factor,
            "verdict": verdict,
            "reading": reading.strip(),
        }
    return result


def _verdict(ratio: float, count: int, margin: float) -> str:
    """On stated errors, from the ratio of what was found to what they led one to expect."""
    if count < FEW:
        return ""
    if abs(ratio - 1) <= margin:
        return "about right"
    return "too small" if ratio > 1 else "too large"


def _chance(count: int) -> float:
    """Three standard deviations of χ² per observation."""
    return float(3 * np.sqrt(2 / count))


def _too_few(count: int) -> str:
    return f"A verdict takes {FEW} values, and the analysis used {count}."


def _root_mean(squares: np.ndarray) -> float | None:
    return max(float(squares.mean()), 0) ** 0.5 if len(squares) else None
