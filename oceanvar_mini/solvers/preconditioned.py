"""Preconditioned conjugate gradients on (H B Hᵀ + R) λ = d.

Their iterates do not lower J at every step. So the solution is kept apart, and moves toward each
iterate as far as lowers J the most.

With ρ as what an iterate leaves of the equation, ρᵀ (H B Hᵀ + R)⁻¹ ρ bounds the error of the
increment in the norm of B⁻¹, and the preconditioner gives that at no cost. The search stops by it.
"""

from collections.abc import Iterator

import numpy as np

from oceanvar_mini.operators import Map
from oceanvar_mini.solvers.cg import REWEIGHT, ROUNDING, Cost, Minimisation, finite

MISFIT = 0.01
"""This share of ρᵀ R⁻¹ ρ is the least that the error is taken for, lest a poor inverse hide it."""


def start_preconditioned(cost: Cost, inverse: Map) -> Minimisation:
    """`inverse` is near to that of H B Hᵀ + R.

    The iterate is the only vector of `basis`, with its product in `images`, and ρᵀ inverse ρ in
    `norms`. `r` is R⁻¹ times what the solution leaves of the equation.
    """
    x, fit, nothing = np.zeros_like(cost.innovation), np.zeros_like(cost.innovation), np.empty(0)
    state = Minimisation(x, fit, nothing, nothing, nothing, x.copy(), 0, 0, 0, costs=[np.inf])
    state.basis, state.images = [x.copy()], [x.copy()]
    _weigh(cost, inverse, state)
    state.rho_first, state.residuals = state.rho, [1.0 if state.rho > 0 else 0.0]
    return state


def iterate_preconditioned(
    cost: Cost, inverse: Map, state: Minimisation, tolerance: float, limit: int
) -> Iterator[Minimisation]:
    """Like `iterate`. Huber's weights are renewed in the same way."""
    target = max(tolerance, ROUNDING) ** 2 * state.rho_first
    if not (state.basis or state.finished(tolerance, limit)):
        # A search that had ended is resumed with a stricter limit, and has only its solution left.
        state.basis, state.images = [state.x.copy()], [state.fit.copy()]
        _weigh(cost, inverse, state)
    while not state.finished(tolerance, limit) and state.norms[0] > 0:
        yield state
        _step(cost, inverse, state)
        _follow(cost, state)
        if cost.huber is not None and state.rho <= max(REWEIGHT**2 * state.rho_weighted, target):
            _weigh(cost, inverse, state)
        state.residuals.append(float(np.sqrt(state.rho / state.rho_first)))


def _weigh(cost: Cost, inverse: Map, state: Minimisation) -> None:
    """Set up the quadratic problem at the solution, and begin its search afresh."""
    misfit = cost.innovation - state.fit
    state.weight = cost.R.share(misfit, cost.huber) * cost.R.precision
    state.r = cost.R.weigh(state.weight, misfit) - state.x
    value = cost.R.cost(misfit, cost.huber, cost.dot) + max(cost.dot(state.x, state.fit), 0) / 2
    state.costs[-1] = finite(min(value, state.costs[-1]))
    state.p = _measure(cost, inverse, state)
    state.rho_weighted = state.rho


def _measure(cost: Cost, inverse: Map, state: Minimisation) -> np.ndarray:
    """Find how far the iterate is from the answer, and give the way there."""
    left = cost.innovation - state.images[0] - cost.R.times(state.weight, state.basis[0])
    direction = inverse(left)
    sizes = cost.dot.many([direction, cost.R.weigh(state.weight, left)], left)
    state.norms = [max(finite(sizes[0]), 0.0)]
    state.rho = max(state.norms[0], MISFIT * finite(sizes[1]))
    return direction


def _step(cost: Cost, inverse: Map, state: Minimisation) -> None:
    (iterate,), (image,), (former,) = state.basis, state.images, state.norms
    state.t = cost.space.metric(state.p)
    alpha = former / finite(cost.dot(state.p, state.t + cost.R.times(state.weight, state.p)))
    iterate += alpha * state.p
    image += alpha * state.t
    direction = _measure(cost, inverse, state)
    state.p = direction + state.norms[0] / former * state.p
    state.alphas.append(alpha)


def _follow(cost: Cost, state: Minimisation) -> None:
    way, image = state.basis[0] - state.x, state.images[0] - state.fit
    change = way + cost.R.weigh(state.weight, image)
    curvature, slope = map(finite, cost.dot.many([change, state.r], image))
    share = slope / curvature if curvature > 0 else 1.0
    state.x += share * way
    state.fit += share * image
    state.r = state.r - share * change
    state.costs.append(state.costs[-1] - max(share * slope / 2, 0.0))
