"""Conjugate gradients on J = ½ vᵀv + Σ ρ((d - H V v) / σ), with ρ(z) = ½ z² or Huber's norm.

Huber's norm is minimised as a series of quadratic problems. Each touches the true cost at the
current point and lies above it elsewhere, so the cost still never rises.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from oceanvar_mini.errors import InputError
from oceanvar_mini.parallel.sums import Dot
from oceanvar_mini.solvers.errors import ErrorCovariance
from oceanvar_mini.solvers.kernels import subtract
from oceanvar_mini.solvers.spaces import Space

# With Huber's norm, the weights are renewed once the residual has fallen by this factor.
REWEIGHT = 0.1
# A residual this small is rounding error, and steps along it would divide by zero.
ROUNDING = 1e-14
# A residual rises by at most the root of the condition number; past this, rounding has taken over.
_DIVERGED = 1e6
# The cost is kept by subtraction, which leaves few true digits below this share of the first cost.
_CANCELLED = 1e-12


@dataclass(frozen=True, eq=False)
class Cost:
    """J, as the solver sees it."""

    space: Space
    innovation: np.ndarray
    R: ErrorCovariance
    dot: Dot
    """For vectors in observation space."""
    huber: float | None = None
    """The z beyond which ρ grows linearly."""


@dataclass(eq=False)
class Minimisation:
    """All that the iteration needs to go on: the solution x, the residual r and the direction p.

    In control space the metric is the identity, so `t` is the same array as `p`, and each of
    `images` is the same array as its residual.
    """

    x: np.ndarray
    fit: np.ndarray
    """H V v."""
    weight: np.ndarray
    """The observations' precision, less what Huber's norm takes from it."""
    r: np.ndarray
    p: np.ndarray
    t: np.ndarray
    """metric(p)."""
    rho: float
    """‖r‖² in the metric. `rho_first` is ‖b‖², and `rho_weighted` ‖r‖² at the last weighting."""
    rho_first: float
    rho_weighted: float
    basis: list[np.ndarray] = field(default_factory=list)
    """Past residuals since the last weighting. `images` holds their metric, `norms` their ρ."""
    images: list[np.ndarray] = field(default_factory=list)
    norms: list[float] = field(default_factory=list)
    alphas: list[float] = field(default_factory=list)
    betas: list[float] = field(default_factory=list)
    """0 where a new weighting starts."""
    costs: list[float] = field(default_factory=list)
    residuals: list[float] = field(default_factory=list)
    """‖r‖ / ‖b‖ at each iteration, from 0."""

    @property
    def iterations(self) -> int:
        return len(self.alphas)

    def converged(self, tolerance: float) -> bool:
        return self.residuals[-1] <= max(tolerance, ROUNDING)

    def finished(self, tolerance: float, limit: int) -> bool:
        return self.converged(tolerance) or self.iterations >= limit

    def largest_eigenvalue(self) -> float | None:
        """Of the control-space matrix, from the Lanczos matrix that CG's coefficients form."""
        if not self.betas:  # A preconditioned search has none.
            return None
        alpha, beta = np.array(self.alphas[:500]), np.array(self.betas[:500])[:-1]
        main = 1 / alpha + np.append(0, beta / alpha[:-1])
        lanczos = np.diag(main) + np.diag(np.sqrt(beta) / alpha[:-1], -1)
        return float(np.linalg.eigvalsh(lanczos)[-1])


def start(cost: Cost) -> Minimisation:
    nothing, fit = np.empty(0), np.zeros_like(cost.innovation)
    state = Minimisation(nothing, fit, nothing, nothing, nothing, nothing, 0, 0, 0, costs=[0.0])
    _weigh(cost, state)
    state.rho_first = state.rho
    state.residuals = [1.0 if state.rho > 0 else 0.0]
    return state


def iterate(
    cost: Cost, state: Minimisation, tolerance: float, limit: int
) -> Iterator[Minimisation]:
    """Advance `state` until ‖r‖/‖b‖ ≤ tolerance, yielding it before each iteration."""
    target = max(tolerance, ROUNDING) ** 2 * state.rho_first
    while not state.finished(tolerance, limit):
        yield state
        if state.residuals[-1] > _DIVERGED * min(state.residuals):
            return
        _step(cost, state)
        enough = max(REWEIGHT**2 * state.rho_weighted, target)
        if cost.huber is not None and state.rho <= enough:
            _weigh(cost, state)
            state.betas[-1] = 0.0
        state.residuals.append(float(np.sqrt(state.rho / state.rho_first)))


def solve(cost: Cost, state: Minimisation, tolerance: float, limit: int) -> Minimisation:
    for _ in iterate(cost, state, tolerance, limit):
        pass
    return state


def _weigh(cost: Cost, state: Minimisation) -> None:
    """Set up the quadratic problem at the current point, and begin its search afresh."""
    space, misfit = cost.space, cost.innovation - state.fit
    state.weight = cost.R.share(misfit, cost.huber) * cost.R.precision
    state.r = space.lift(cost.R.weigh(state.weight, misfit))
    if state.iterations:
        state.r -= state.x
        value = min(_true_cost(cost, state), state.costs[-1])
    else:
        state.x = np.zeros_like(state.r)
        value = cost.R.cost(misfit, cost.huber, cost.dot)
    state.costs[-1] = finite(value)
    state.basis, state.images, state.norms = [], [], []
    state.p, state.t = state.r, _measure(space, state)
    state.rho_weighted = state.rho


def _step(cost: Cost, state: Minimisation) -> None:
    space = cost.space
    observed = space.observe(state.t)
    q = space.lift(cost.R.weigh(state.weight, observed))
    q += state.p
    # No eigenvalue is below 1, whatever rounding says.
    alpha = state.rho / max(finite(space.dot(q, state.t)), state.rho)
    subtract(state.x.reshape(-1), -alpha, state.p.reshape(-1))
    state.fit += alpha * observed
    state.costs.append(state.costs[-1] - alpha * state.rho / 2)
    if state.costs[-1] < _CANCELLED * state.costs[0]:
        state.costs[-1] = min(_true_cost(cost, state), state.costs[-2])

    q *= -alpha
    q += state.r
    overlaps = space.dot.many(state.images, q)
    for vector, overlap, norm in zip(state.basis, overlaps, state.norms, strict=True):
        subtract(q.reshape(-1), overlap / norm, vector.reshape(-1))
    state.r, former = q, state.rho
    image = _measure(space, state)

    beta = state.rho / former
    state.p = state.r + beta * state.p
    state.t = state.p if image is state.r else image + beta * state.t
    state.alphas.append(alpha)
    state.betas.append(beta)


def _true_cost(cost: Cost, state: Minimisation) -> float:
    """J from its two terms, neither of which rounding can make negative."""
    background = cost.space.dot(state.x, cost.space.metric(state.x)) / 2
    return cost.R.cost(cost.innovation - state.fit, cost.huber, cost.dot) + max(background, 0.0)


def _measure(space: Space, state: Minimisation) -> np.ndarray:
    """Find the residual's norm, remember it, and return its metric."""
    image = space.metric(state.r)
    state.rho = max(finite(space.dot(state.r, image)), 0.0)
    if len(state.basis) < space.memory:
        state.basis.append(state.r.astype(space.precision, copy=False))
        state.images.append(image.astype(space.precision, copy=False))
        state.norms.append(state.rho)
    return image


def finite(number: float) -> float:
    if not np.isfinite(number):
        raise InputError("errors: the cost overflows; they are too small or too large")
    return number
