"""How well an analysis fits its observations, and whether its statistics were right."""

from typing import Any

import numpy as np

from oceanvar_mini.observations.outcome import Outcome
from oceanvar_mini.observations.table import Status
from oceanvar_mini.solvers.cg import Minimisation
from oceanvar_mini.state.kinds import quantities

_CLOSE = 1.15
"""An estimate within this factor of the stated error agrees with it."""


def fit(outcome: Outcome) -> dict[str, Any]:
    """By variable: counts, and misfits over the values that were used."""
    result = {}
    for name in quantities():
        own = outcome.of_quantity(name)
        counts = np.bincount(outcome.status[own & (outcome.count == 1)], minlength=len(Status))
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
    return result


def diagnose(state: Minimisation, count: int, outcome: Outcome | None) -> dict[str, Any]:
    """Each diagnostic comes with a sentence on how to read it.

    `count` observations were assimilated. `outcome` is None unless it holds them and their errors.
    """
    if count == 0:
        return {}
    chi2, condition = 2 * state.costs[-1] / count, state.largest_eigenvalue()
    margin = max(_CLOSE - 1, 3 * (2 / count) ** 0.5)
    verdict = "about right" if abs(chi2 - 1) <= margin else "too small" if chi2 > 1 else "too large"
    desroziers = {}
    if outcome is not None:
        for name in quantities():
            if (rows := outcome.used & outcome.of_quantity(name)).any():
                desroziers[name] = _desroziers(name, outcome.take(rows))
    return {
        "chi2": {
            "value": chi2,
            "verdict": verdict,
            "reading": "Twice the final cost per observation is near 1 when the stated errors are "
            f"right. Taken together, they are {verdict}.",
        },
        "desroziers": desroziers,
        "condition_number": {
            "value": condition,
            "reading": "The largest eigenvalue that CG found, over the smallest, which is 1. "
            "Iterations grow as its square root; dense or very precise observations raise it.",
        },
    }


def _desroziers(name: str, used: Outcome) -> dict[str, Any]:
    """With right statistics, E[(y - Hxa) d] = R and E[(Hxa - Hxb) d] = H B Hᵀ."""
    innovation, result = used.value - used.background, {}
    for source, part, errors in (
        ("background", used.analysis - used.background, used.background_error),
        ("observation", used.value - used.analysis, used.error),
    ):
        estimated, stated = _root_mean(part * innovation) or 0.0, _root_mean(errors**2) or 0.0
        verdict = "too small" if estimated > _CLOSE * stated else "about right"
        verdict = "too large" if _CLOSE * estimated < stated else verdict
        result[f"{source}_error"] = {
            "stated": stated,
            "estimated": estimated,
            "verdict": verdict,
            "reading": f"The misfits imply a {name} {source} error of {estimated:.3g}, against "
            f"the stated {stated:.3g}: the stated error is {verdict}.",
        }
    return result


def _root_mean(squares: np.ndarray) -> float | None:
    return max(float(squares.mean()), 0) ** 0.5 if len(squares) else None
