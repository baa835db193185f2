"""Preconditioned conjugate gradients on (H B Hᵀ + R) λ = d, for a diagonal R.

Their iterates do not lower J at every step. So the solution is kept apart, and moves toward each
iterate as far as lowers J the most. Its residual in control space would take a second product with
B. That is therefore only estimated, and is measured whenever the estimate meets the tolerance.
"""

from collections.abc import Iterator

import numpy as np

from oceanvar_mini.operators import Map
from oceanvar_mini.solvers.cg import ROUNDING, Cost, Minimisation, finite


def iterate_preconditioned(
    cost: Cost, inverse: Map, state: Minimisation, tolerance: float, limit: int
) -> Iterator[Minimisation]:
    """Like `iterate`. `inverse` is near to that of H B Hᵀ + R.

    The iterate is the only vector of `basis`, with its product in `images` and the size of its
    misfit in `norms`. `rho_weighted` is the last measured ratio of ‖r‖² to `_misfit`.
    """
    if state.iterations == 0 and state.rho > 0:
        state.basis, state.images = [np.zeros_like(state.x)], [np.zeros_like(state.x)]
        state.p = inverse(cost.innovation)
        state.norms = [cost.dot(state.p, cost.innovation)]
        state.rho_weighted = state.rho / _misfit(cost, state)
    target = max(tolerance, ROUNDING) ** 2 * state.rho_first
    while not state.finished(tolerance, limit) and state.norms[0] > 0:
        yield state
        _step(cost, inverse, state)
        _follow(cost, state)
        misfit = _misfit(cost, state)
        state.rho = state.rho_weighted * misfit
        if state.rho <= target or state.iterations >= limit or state.norms[0] <= 0:
            state.rho = max(finite(cost.dot(state.r, cost.space.metric(state.r))), 0.0)
            state.rho_weighted = state.rho / max(misfit, 1e-300)
        state.residuals.append(float(np.sqrt(state.rho / state.rho_first)))


def _misfit(cost: Cost, state: Minimisation) -> float:
    """What the solution leaves of the equation, squared and in units of the errors."""
    return finite(cost.dot(state.r, state.r / state.weight))


def _step(cost: Cost, inverse: Map, state: Minimisation) -> None:
    (iterate,), (image,), (former,) = state.basis, state.images, state.norms
    state.t = cost.space.metric(state.p)
    alpha = former / finite(cost.dot(state.p, state.t + state.p / state.weight))
    iterate += alpha * state.p
    image += alpha * state.t
    left = cost.innovation - image - iterate / state.weight
    direction = inverse(left)
    state.norms = [finite(cost.dot(left, direction))]
    state.p = direction + state.norms[0] / former * state.p
    state.alphas.append(alpha)


def _follow(cost: Cost, state: Minimisation) -> None:
    way, image = state.basis[0] - state.x, state.images[0] - state.fit
    change = way + state.weight * image
    curvature, slope = map(finite, cost.dot.many([change, state.r], image))
    share = slope / curvature if curvature > 0 else 1.0
    state.x += share * way
    state.fit += share * image
    state.r = state.r - share * change
    state.costs.append(state.costs[-1] - max(share * slope / 2, 0.0))
