"""From B, H, R and the innovations to the increment."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from time import perf_counter
from typing import Literal

import numpy as np

from oceanvar_mini.analysis.dense import Split, Whole
from oceanvar_mini.covariance.terms import Covariance, Gram
from oceanvar_mini.fitting.factor import LARGEST_RATIO, Factor
from oceanvar_mini.observations.comparison import Comparison
from oceanvar_mini.observations.outcome import Outcome
from oceanvar_mini.observations.types import error_groups
from oceanvar_mini.operators import Map, Operator
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.parallel.sums import Dot
from oceanvar_mini.solvers.cg import Cost, Minimisation, iterate, start
from oceanvar_mini.solvers.errors import ErrorCovariance
from oceanvar_mini.solvers.preconditioned import iterate_preconditioned, start_preconditioned
from oceanvar_mini.solvers.shared_errors import SharedErrors
from oceanvar_mini.solvers.spaces import control_space, dual_space
from oceanvar_mini.state.space import State

BASIS_BYTES = 2**30
"""Over all ranks, for the residuals that reorthogonalisation keeps. Single precision takes half."""

_SINGLE_TOLERANCE, _SINGLE_RATIO = 1e-4, 30.0
"""Single precision serves down to this tolerance, and up to this ratio of σb to σo."""
_FEWEST_VALUES = 300

Progress = Callable[[Minimisation], None]


@dataclass(frozen=True)
class Method:
    solver: Literal["preconditioned", "dual", "control"]
    tolerance: float
    max_iterations: int
    huber: float | None = None
    may_be_single: bool = False
    """Whether the sweeps may be in single precision, where that harms nothing."""


@dataclass(frozen=True, eq=False)
class System:
    """This rank's part of what is to be solved: its observations and the columns that they see."""

    columns: Columns
    B: Covariance
    H: Operator
    """From the columns to the observations."""
    R: ErrorCovariance
    innovation: np.ndarray
    dot: Dot
    """For vectors over the observations."""
    comparison: Comparison | None = None
    """Where H came from, unless it is a caller's own."""
    preconditioner: Map | None = None
    """One that the check of the values has left. Otherwise it is made when it is needed."""

    @classmethod
    def of(
        cls, B: Covariance, comparison: Comparison, preconditioner: Map | None = None
    ) -> "System":
        used = comparison.used
        # All ranks must take the same form of R, since the two forms round differently.
        correlated = any(comparison.dot.team.allgather(bool(used.correlation.any())))
        R = error_covariance(used, correlated)
        return cls(
            comparison.columns,
            B,
            comparison.H,
            R,
            comparison.innovation,
            comparison.dot,
            comparison,
            preconditioner,
        )

    def counts(self) -> list[int]:
        """The number of observations on each rank."""
        return self.dot.team.allgather(len(self.innovation))

    @cached_property
    def _reader(self) -> Split | Whole:
        split = None
        if (comparison := self.comparison) is not None:
            split = Split.if_dense(self.columns, comparison.matrix, comparison.used.at_surface)
        return split or Whole(self.columns, self.H)

    @cached_property
    def _gram(self) -> Callable[[type], Gram]:
        return lru_cache(1)(partial(self._reader.gram, self.B))

    def gram(self, precision: type = np.float64) -> Operator:
        """H B Hᵀ, with sweeps in this precision."""
        H, B = self._reader, self._gram(precision)

        def apply(y: np.ndarray) -> np.ndarray:
            return H.apply(*B.product(*H.adjoint(y)))

        return Operator(apply, apply, (len(self.innovation),) * 2)

    def precision(self, method: Method) -> type:
        """That of the sweeps. The solver magnifies their rounding by about σb over σo."""
        loose = method.may_be_single and method.tolerance >= _SINGLE_TOLERANCE
        if not loose or method.solver == "control" or self.comparison is None:
            return np.float64
        ratios = self.comparison.used.background_error * self.R.precision**0.5
        too_large = self.dot.team.any(bool((ratios > _SINGLE_RATIO).any()))
        return np.float64 if too_large else np.float32

    def observe(self, state: State) -> np.ndarray:
        return self._reader.observe(state)

    def cost(self, method: Method) -> Cost:
        team, H = self.dot.team, self.H
        if method.solver != "control":
            memory = BASIS_BYTES // (16 * max(sum(self.counts()), 1))
            precision = self.precision(method)
            space = dual_space(self.gram(precision), self.dot, memory, precision)
        else:
            bounds = np.append(0, np.cumsum(self.B.control_blocks))
            memory = BASIS_BYTES // (8 * int(sum(team.allgather(bounds[-1]))))
            space = control_space(H @ self.B.V(self.columns), Dot(team, bounds), memory)
        return Cost(space, self.innovation, self.R, self.dot, method.huber)

    def inverse(self, method: Method) -> Map | None:
        """The preconditioner. With few values, or very precise ones, `dual` does as well."""
        if method.solver != "preconditioned" or self.comparison is None:
            return None
        used = self.comparison.used
        too_precise = self.dot.team.any(
            bool((used.background_error > LARGEST_RATIO * used.error).any())
        )
        if too_precise or sum(self.counts()) < _FEWEST_VALUES:
            return None
        return self.preconditioner or self._own_factor

    @cached_property
    def _own_factor(self) -> Map:
        assert self.comparison is not None
        with self.dot.team.clock("factor"):
            return Factor(self.B, self.comparison)

    def increment(self, method: Method, x: np.ndarray) -> State:
        """What the solver's vector stands for: V v, or B Hᵀ λ."""
        if method.solver == "control":
            return self.B.from_control(x)
        return self._gram(self.precision(method)).spread(*self._reader.adjoint(x))


def error_covariance(used: Outcome, correlated: bool) -> ErrorCovariance:
    """R among these values."""
    if not correlated:
        return ErrorCovariance(used.error**-2)
    return SharedErrors.of(used.error, used.correlation, error_groups(used))


class Monitor:
    """Watches a minimisation. This one lets it start afresh and run to its end."""

    def begin(self, fresh: Minimisation, solver: str) -> Minimisation:
        """The state to go on from. `solver` is the one that is really used."""
        return fresh

    def report(self, state: Minimisation) -> None:
        """Hears of each state, the last included."""

    def pause(self, state: Minimisation) -> None:
        """Called on all ranks wherever the work could be stopped."""


@dataclass(frozen=True, eq=False)
class Solution:
    minimisation: Minimisation
    iteration_seconds: list[float]


def minimise(system: System, method: Method, monitor: Monitor) -> Solution:
    cost, marks = system.cost(method), []
    inverse, limits = system.inverse(method), (method.tolerance, method.max_iterations)
    plain = inverse is None and method.solver == "preconditioned"
    fresh = start(cost) if inverse is None else start_preconditioned(cost, inverse)
    state = monitor.begin(fresh, "dual" if plain else method.solver)
    if inverse is None:
        steps = iterate(cost, state, *limits)
    else:
        steps = iterate_preconditioned(cost, inverse, state, *limits)
    for _ in steps:
        marks.append(perf_counter())
        monitor.report(state)
        monitor.pause(state)
    marks.append(perf_counter())
    monitor.report(state)
    state.basis, state.images, state.norms = [], [], []  # the output needs their room
    return Solution(state, np.diff(marks).tolist())
