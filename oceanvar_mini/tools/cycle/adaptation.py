"""Errors that follow the innovations from one analysis to the next."""

from collections.abc import Mapping, Sequence
from statistics import geometric_mean

from oceanvar_mini.run.domain import Adaptation
from oceanvar_mini.run.summary import Summary
from oceanvar_mini.state.variables import VELOCITY

_RESPONSE = 0.7
"""The power of its own estimate that one analysis applies, since each estimate is noisy."""
_LARGEST_ESTIMATE, _LARGEST_FACTOR = 3.0, 50.0
"""An estimate, and the factor that they add up to, stay between these and their inverses."""
_WITNESSES: dict[str, list[Sequence[str]]] = {
    "temperature": [("temperature",), ("sst",)],
    "u": [VELOCITY],
    "v": [VELOCITY],
}
"""The observed quantities that speak for a variable, in order of preference."""


def adapted(entry: Summary, variables: Sequence[str]) -> Adaptation:
    """The factors for the analysis after the one that this entry of cycle.json describes."""
    used = Adaptation(**entry["error_factors"])
    background, observation = (_estimates(entry, part) for part in ("background", "observation"))
    if not background or not entry["converged"]:
        return used

    def estimate(variable: str) -> float:
        """The errors of a variable that nothing observes follow those of the others."""
        for quantities in _WITNESSES.get(variable, [(variable,)]):
            if known := [background[name] for name in quantities if name in background]:
                return geometric_mean(known)
        return geometric_mean(background.values())

    return Adaptation(
        _updated(used.background, {name: estimate(name) for name in variables}),
        _updated(used.observation, observation),
    )


def _estimates(entry: Summary, part: str) -> dict[str, float]:
    by_quantity = entry["diagnostics"].get("desroziers", {})
    found = {name: errors[f"{part}_error"]["factor"] for name, errors in by_quantity.items()}
    return {name: factor for name, factor in found.items() if factor}


def _updated(factors: Mapping[str, float], estimates: Mapping[str, float]) -> dict[str, float]:
    updated = dict(factors)
    for name, estimate in estimates.items():
        step = _within(estimate, _LARGEST_ESTIMATE) ** _RESPONSE
        updated[name] = _within(step * factors.get(name, 1.0), _LARGEST_FACTOR)
    return updated


def _within(factor: float, largest: float) -> float:
    return min(max(factor, 1 / largest), largest)
