"""The slope and the curvature of -2 log likelihood in one patch, by the factors' logarithms."""

from typing import NamedTuple

import numpy as np

from oceanvar_mini.fitting.patches import Patch
from oceanvar_mini.fitting.scaling import Scales

_STRETCH = 0.03
_GROSS = 4.5
"""A value this many standard deviations from what the others predict is left out."""


class Derivatives(NamedTuple):
    slope: np.ndarray
    curvature: np.ndarray


def derivatives_in(patch: Patch, scales: Scales) -> Derivatives:
    """`scales` are those of the patch's values."""
    values, (sizes, lengths, by_size, by_length) = patch.values, scales
    common = values.error * values.correlation**0.5
    R = np.outer(common, common) * (values.site[:, None] == values.site)
    np.fill_diagonal(R, values.error**2)
    parts, stretched = {-1: R * np.outer(sizes[-1], sizes[-1])}, {}
    for term in np.flatnonzero(values.variances.any(axis=0)).tolist():
        both = np.outer(sizes[term], sizes[term])
        parts[term] = both * patch.covariance(term, lengths[term])
        if by_length[:, term].any():
            wider = both * patch.covariance(term, lengths[term] * np.exp(_STRETCH))
            stretched[term] = (wider - parts[term]) / _STRETCH
    matrix = sum(parts.values(), np.zeros(R.shape))
    matrix[np.diag_indices_from(matrix)] *= 1 + 1e-5  # The loads are in single precision.
    inverse = _without_gross_errors(np.linalg.inv(matrix), values.innovation, patch.sure)
    solved = inverse @ values.innovation

    # The curvature is the average information of Gilmour, Thompson and Cullis (1995).
    traces, pulls = np.zeros(len(by_size)), np.zeros((len(by_size), len(solved)))
    for term, part in parts.items():
        shift = np.ascontiguousarray(by_size[:, term])
        traces += 2 * shift @ np.einsum("ij,ij->i", inverse, part)
        pulls += shift * (part @ solved) + (shift * solved) @ part
    for term, part in stretched.items():
        traces += by_length[:, term] * np.vdot(inverse, part)
        pulls += by_length[:, term, None] * (part @ solved)
    return Derivatives(traces - pulls @ solved, pulls @ inverse @ pulls.T)


def _without_gross_errors(
    inverse: np.ndarray, innovation: np.ndarray, sure: np.ndarray
) -> np.ndarray:
    """The inverse among the others. The worst goes first, lest it condemn its neighbours."""
    gross = np.zeros(len(innovation), bool)
    for _ in range(len(innovation) // 10):
        precision = np.where(gross, np.inf, np.abs(inverse.diagonal()))
        misfits = np.abs(inverse @ innovation) / np.sqrt(precision)
        limit = _GROSS * max(1, 1.48 * np.median(misfits))
        misfits[sure] = 0
        if misfits[worst := misfits.argmax()] < limit:
            break
        gross[worst] = True
        inverse -= np.outer(inverse[worst], inverse[worst] / inverse[worst, worst])
    return inverse
