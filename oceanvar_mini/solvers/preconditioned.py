"""The same cost in observation space, searched along the directions that a preconditioner gives.

Each direction is made conjugate to the earlier ones, so J still falls at every step. The norm of
the residual would take a second product with B. So it is only estimated, until the estimate meets
the tolerance. Then it is measured, and that same product gives the next direction, if any.
"""

from collections.abc import Iterator

import numpy as np

from oceanvar_mini.operators import Map
from oceanvar_mini.solvers.cg import ROUNDING, Cost, Minimisation, finite
from oceanvar_mini.solvers.kernels import subtract

_STALLED = 0.98
"""After a step that leaves this share of the misfit, the next follows the residual itself."""


def iterate_preconditioned(
    cost: Cost, inverse: Map, state: Minimisation, tolerance: float, limit: int
) -> Iterator[Minimisation]:
    """Like `iterate`, for a diagonal R. `inverse` is near to that of H B Hᵀ + R.

    `p` is the next direction and `t` its product with H B Hᵀ. `basis` and `images` hold the earlier
    ones, and `rho_weighted` the last measured ratio of ‖r‖² to the misfit.
    """
    if state.iterations == 0 and state.rho > 0:
        state.basis, state.images, state.norms = [], [], []
        state.rho_weighted = state.rho / _misfit(cost, state)
    target = max(tolerance, ROUNDING) ** 2 * state.rho_first
    while not state.finished(tolerance, limit):
        yield state
        before = _misfit(cost, state)
        _step(cost, state)
        misfit = _misfit(cost, state)
        state.rho = state.rho_weighted * misfit
        stalled = state.iterations % 2 == 0 and _STALLED < misfit / before < 1 / _STALLED
        measuring = state.rho <= target or stalled or state.iterations >= limit
        state.p = state.r if measuring else inverse(state.r / state.weight)
        state.t = cost.space.metric(state.p)
        if measuring:
            state.rho = max(finite(cost.dot(state.r, state.t)), 0.0)
            state.rho_weighted = state.rho / max(misfit, 1e-300)
        state.residuals.append(float(np.sqrt(state.rho / state.rho_first)))


def _misfit(cost: Cost, state: Minimisation) -> float:
    """What is left of (H B Hᵀ + R) λ = d, squared and in units of the observations' errors."""
    return finite(cost.dot(state.r, state.r / state.weight))


def _step(cost: Cost, state: Minimisation) -> None:
    p, t = state.p.copy(), state.t.copy()
    overlaps = cost.dot.many(state.images, p + state.weight * t)
    for vector, image, overlap, norm in zip(
        state.basis, state.images, overlaps, state.norms, strict=True
    ):
        subtract(p, overlap / norm, vector)
        subtract(t, overlap / norm, image)
    q = p + state.weight * t
    curvature, slope = map(finite, cost.dot.many([q, state.r], t))
    alpha = slope / curvature if curvature > 0 else 0.0
    subtract(state.x, -alpha, p)
    subtract(state.fit, -alpha, t)
    state.r = state.r - alpha * q
    state.alphas.append(alpha)
    state.costs.append(state.costs[-1] - alpha * slope / 2)
    if curvature > 0:
        state.basis.append(p)
        state.images.append(t)
        state.norms.append(curvature)
    if len(state.basis) > max(cost.space.memory, 2):
        del state.basis[0], state.images[0], state.norms[0]
