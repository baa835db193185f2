"""The factors on one variable's stated errors that would make them fit its misfits.

Right errors meet two conditions: χ² per observation is 1, and the innovations have the variance
σb² + σo². Multiplying both errors by s divides χ² by s², so any ratio between the errors has a
size that meets the first condition. The ratio is chosen to meet the second as well.
"""

from typing import NamedTuple

import numpy as np

from oceanvar_mini.analysis.solve import error_covariance
from oceanvar_mini.observations.outcome import Outcome

_GAINS = 10 ** (np.arange(-300, 121) / 100)
"""The factors on σb² / σo² that are tried. χ² cannot be foreseen at larger ones."""
_UNCHANGED = int(np.searchsorted(_GAINS, 1))
_ROUNDING = 1e-3
"""A smaller gap between the two conditions may come from the solver's tolerance."""


class Factors(NamedTuple):
    background: float
    observation: float


class _Misfits(NamedTuple):
    innovation: np.ndarray
    residual: np.ndarray


def fitting_factors(used: Outcome) -> Factors | None:
    """`used` holds the values of one quantity. None if their misfits say nothing."""
    chi2 = _chi2_by_gain(used)
    if not (chi2 > 0).all():
        return None
    best = _best_gain(used, chi2)
    return Factors(float(np.sqrt(_GAINS[best] * chi2[best])), float(np.sqrt(chi2[best])))


def _standardised(used: Outcome) -> _Misfits:
    """The misfits to the background and to the analysis, in units in which R is the identity."""
    R = error_covariance(used, bool(used.correlation.any()))
    return _Misfits(
        R.standardise(used.value - used.background), R.standardise(used.value - used.analysis)
    )


def _best_gain(used: Outcome, chi2: np.ndarray) -> int:
    """The place in `_GAINS` at which both conditions can be met."""
    innovation, variance = used.value - used.background, used.background_error**2 + used.error**2
    share = np.mean(used.background_error**2 / variance)
    gap = np.log(np.mean(innovation**2 / variance) / (chi2 * (_GAINS * share + 1 - share)))
    if abs(gap[_UNCHANGED]) <= 3 * _chance(used):
        return _UNCHANGED
    # A positive gap means that neighbouring innovations are more alike than the errors allow.
    onward = _GAINS > 1 if gap[_UNCHANGED] > 0 else _GAINS < 1
    closed = np.flatnonzero(onward & (gap * gap[_UNCHANGED] <= 0))
    if len(closed):
        return int(closed[np.argmin(np.abs(closed - _UNCHANGED))])
    # The fitted curve does not reach so far. Desroziers' estimate goes part of the way.
    explained = np.mean(innovation * (used.analysis - used.background) / variance)
    return int(np.argmin(np.abs(_GAINS - explained / (share * chi2[_UNCHANGED]))))


def _chance(used: Outcome) -> float:
    """The relative standard error of the gap between the two conditions.

    The values of one profile are alike, so it comes from the scatter among whole profiles.
    """
    innovation = used.value - used.background
    before, after = _standardised(used)
    chi2 = before * after
    gap = innovation**2 / (used.background_error**2 + used.error**2) - chi2
    by_profile = np.bincount(used.profile, gap)
    return max(float(np.sqrt(np.sum(by_profile**2)) / chi2.sum()), _ROUNDING)


def _chi2_by_gain(used: Outcome) -> np.ndarray:
    """χ² per observation if B were multiplied by each of the gains.

    It is a sum of terms c / (1 + gain × λ) over the eigenvalues λ of R⁻¹ H B Hᵀ. Its values at the
    gains 0 and 1 are known, and its slope at 1. Two curves are fitted to these: one term on a
    constant, which levels off too soon, and one term with the gain raised to a power, which never
    levels off. The second serves between 0 and 1, and the mean of the two beyond.
    """
    innovation, residual = _standardised(used)
    at_zero, at_one = np.mean(innovation**2), np.mean(innovation * residual)
    fall, slope = at_zero - at_one, np.mean(residual * (innovation - residual))
    if at_one <= 0 or not 0 < slope < fall:
        return np.full(len(_GAINS), at_one)
    eigenvalue, power = fall / slope - 1, min(slope * at_zero / (at_one * fall), 1)
    levelling = at_one - fall * (_GAINS - 1) / (1 + _GAINS * eigenvalue)
    falling = at_zero / (1 + fall / at_one * _GAINS**power)
    return np.where(_GAINS > 1, np.sqrt(np.maximum(levelling, falling) * falling), falling)
