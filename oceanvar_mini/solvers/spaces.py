"""The two spaces in which the cost can be minimised. They give the same iterates."""

from dataclasses import dataclass

import numpy as np

from oceanvar_mini.operators import Map, Operator
from oceanvar_mini.parallel.sums import Dot


@dataclass(frozen=True)
class Space:
    """A vector x stands for a control vector. The inner product of two is x·metric(y)."""

    lift: Map
    """From y in observation space to the vector that stands for Vᵀ Hᵀ y."""
    metric: Map
    observe: Map
    """From metric(x) to H V of the control vector."""
    dot: Dot
    memory: int
    """How many past residuals to keep new ones orthogonal to."""
    precision: type = np.float64
    """That in which they are kept. It need be no finer than the rounding of `metric`."""


def control_space(HV: Operator, dot: Dot, memory: int) -> Space:
    """x is v itself, and CG solves (I + Vᵀ Hᵀ R⁻¹ H V) v = Vᵀ Hᵀ R⁻¹ d."""
    return Space(HV.adjoint, _same, HV.apply, dot, memory)


def dual_space(HBHt: Operator, dot: Dot, memory: int, precision: type = np.float64) -> Space:
    """x is λ, with v = Vᵀ Hᵀ λ: restricted B-preconditioned CG (Gratton and Tshimanga 2009)."""
    return Space(_same, HBHt.apply, _same, dot, memory, precision)


def _same(x: np.ndarray) -> np.ndarray:
    return x
