"""R, the covariance of the observations' errors, in the forms that the solver needs."""

from dataclasses import dataclass

import numpy as np

from oceanvar_mini.operators import Operator, diagonal


@dataclass(frozen=True, eq=False)
class Whitening:
    """W, which turns correlated errors into independent ones, and its inverse."""

    W: Operator
    inverse: Operator


@dataclass(frozen=True, eq=False)
class ErrorCovariance:
    """R⁻¹ = Wᵀ diag(precision) W. With no whitening, W is the identity and R is diagonal."""

    precision: np.ndarray
    """1 / σ² for each value; 0 withholds it."""
    whitening: Whitening | None = None

    def standardise(self, misfit: np.ndarray) -> np.ndarray:
        """Misfits as independent numbers of unit variance."""
        independent = misfit if self.whitening is None else self.whitening.W(misfit)
        return independent * self.precision**0.5

    def weigh(self, weight: np.ndarray, misfit: np.ndarray) -> np.ndarray:
        """R⁻¹ times the misfits, with `weight` in place of `precision`."""
        if self.whitening is None:
            return weight * misfit
        return self.whitening.W.T(weight * self.whitening.W(misfit))

    def root(self) -> Operator:
        """From white noise to errors with this covariance."""
        scale = diagonal(self.precision**-0.5)
        return scale if self.whitening is None else self.whitening.inverse @ scale
