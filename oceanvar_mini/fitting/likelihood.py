"""The likelihood of one patch's innovations under a `Fit`, with its slope and its curvature."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from oceanvar_mini.covariance.fitted import DYNAMIC, Fit, shelf_share
from oceanvar_mini.fitting.patches import Patch
from oceanvar_mini.fitting.sites import interpolated
from oceanvar_mini.grid import Grid
from oceanvar_mini.observations.types import variable_of
from oceanvar_mini.state.kinds import quantities
from oceanvar_mini.state.variables import T_AND_S

_STEP = 1e-3
_GROSS = 4.5
"""A value this many standard deviations from what the others predict is left out."""
_STERIC = {"temperature": 0.75, "salinity": 0.25}
_STERIC_DEPTHS = np.array([50.0, 200, 500, 1000])
"""Sea level and currents feel the water's errors about in these shares, and at these depths."""


class Score(NamedTuple):
    """Of -2 log likelihood, by the logarithms of the factors."""

    value: float
    slope: np.ndarray
    curvature: np.ndarray


class Likelihood:
    """`terms` are named as the builder of B names them, such as "water 2" or "ensemble"."""

    def __init__(self, patch: Patch, terms: Sequence[str], grid: Grid, weight: float) -> None:
        self._patch, self._terms, self._grid, self._weight = patch, terms, grid, weight
        values = patch.values
        self._reached = np.flatnonzero(values.variances.any(axis=0))
        self._rows = {quantities()[q]: values.quantity == q for q in np.unique(values.quantity)}
        self._place = grid.longitude.flat[patch.point], grid.latitude.flat[patch.point]
        self._offsets = np.stack([patch.x % 1, patch.y % 1], axis=1)
        common = values.error * values.correlation**0.5
        self._R = np.outer(common, common) * (values.site[:, None] == values.site)
        np.fill_diagonal(self._R, values.error**2)
        self._gross = np.zeros(len(values), bool)
        self._variable = variable_of()
        self._maps: dict[str, np.ndarray] = {}

    def score(self, fit: Fit, names: Sequence[str], judge: bool) -> Score:
        """With `judge`, it decides anew which values are gross errors."""
        scales, lengths = self._scales(fit), self._lengths(fit)
        moved = [replace(fit, factors={**fit.factors, n: fit[n] * np.exp(_STEP)}) for n in names]
        by_scale = np.array([np.log(self._scales(other) / scales) / _STEP for other in moved])
        by_length = np.array([np.log(self._lengths(other) / lengths) / _STEP for other in moved])

        parts, stretched = {-1: self._R * np.outer(scales[-1], scales[-1])}, {}
        for term in self._reached:
            sizes = np.outer(scales[term], scales[term])
            parts[term] = sizes * self._patch.covariance(term, lengths[term])
            if by_length[:, term].any():
                wider = sizes * self._patch.covariance(term, lengths[term] * np.exp(30 * _STEP))
                stretched[term] = (wider - parts[term]) / (30 * _STEP)
        matrix, innovation = sum(parts.values()), self._patch.values.innovation
        matrix[np.diag_indices_from(matrix)] *= 1 + 1e-5
        inverse = np.linalg.inv(matrix)
        if judge:
            self._gross = _gross_errors(inverse.copy(), innovation)
        good = ~self._gross
        for row in np.flatnonzero(self._gross):
            inverse -= np.outer(inverse[row], inverse[row] / inverse[row, row])
        solved = inverse @ innovation
        value = innovation @ solved + np.linalg.slogdet(matrix[np.ix_(good, good)])[1]

        # The curvature is the average information of Gilmour, Thompson and Cullis (1995).
        traces, pulls = np.zeros(len(names)), np.zeros((len(names), len(solved)))
        for term, part in parts.items():
            shift = by_scale[:, term]
            traces += 2 * shift @ np.einsum("ij,ij->i", inverse, part)
            pulls += shift * (part @ solved) + (shift * solved) @ part
        for term, part in stretched.items():
            traces += by_length[:, term] * np.vdot(inverse, part)
            pulls += by_length[:, term, None] * (part @ solved)
        return Score(value, traces - pulls @ solved, pulls @ inverse @ pulls.T)

    def _lengths(self, fit: Fit) -> np.ndarray:
        return np.array([fit[length_of(term)] for term in self._terms])

    def _scales(self, fit: Fit) -> np.ndarray:
        """(terms and then R, values): what the fit multiplies each standard deviation by."""
        values, lengths, weight = self._patch.values, self._lengths(fit), fit.weight(self._weight)
        scales = np.ones((len(self._terms) + 1, len(values)))
        for quantity, rows in self._rows.items():
            factor = fit.observed(quantity, values.depth[rows], *(a[rows] for a in self._place))
            scales[-1, rows] = np.where(values.usual[rows], factor, 1)
        for term in self._reached:
            widths = self._patch.widths[term]
            scales[term] = interpolated(lengths[term] ** 2 * widths, self._offsets)
            scales[term] /= interpolated(widths, self._offsets)
        for family in {self._terms[term].split()[0] for term in self._reached}:
            members = [t for t, name in enumerate(self._terms) if name.split()[0] == family]
            if family == "ensemble":
                scales[members] *= fit["ensemble size"] * (weight / self._weight) ** 0.5
                continue
            scales[members] *= self._size(fit, family) * ((1 - weight) / (1 - self._weight)) ** 0.5
            shares = values.variances[:, members].T
            scales[members] *= np.sqrt(fit.shares(kin_of(family), list(shares)))
        return scales

    def _size(self, fit: Fit, family: str) -> np.ndarray | float:
        """The factor on a family of terms, at each value."""
        values = self._patch.values
        if family in ("sea_level", "velocity"):
            variable, shelf = (
                "u" if family == "velocity" else family,
                self._grid.floor.flat[self._patch.point],
            )
            return (
                fit.size(variable)
                * fit["shelf"] ** shelf_share(shelf)
                * self._mapped(fit, variable)
            )
        if family == "displacement":
            return fit["displacement"] * fit.size("temperature") * self._mapped(fit, "temperature")
        if family != "water":
            return 1.0
        size = np.ones(len(values))
        for quantity, rows in self._rows.items():
            if (variable := self._variable[quantity]) in DYNAMIC:
                for name in T_AND_S:
                    own = np.exp(np.log(fit.background(name, _STERIC_DEPTHS)).mean())
                    size[rows] *= (own * self._mapped(fit, name)[rows]) ** _STERIC[name]
            else:
                size[rows] = (
                    fit.background(variable, values.depth[rows]) * self._mapped(fit, variable)[rows]
                )
        return size

    def _mapped(self, fit: Fit, variable: str) -> np.ndarray:
        if variable not in self._maps:
            self._maps[variable] = fit.mapped(variable, *self._place)
        return self._maps[variable]


def kin_of(family: str) -> str:
    """The families of one kin have the same length-scales."""
    return "water" if family == "water" else "dynamic"


def length_of(term: str) -> str:
    """The name of the factor on a term's length-scale."""
    family, _, number = term.partition(" ")
    return f"{kin_of(family)} length {number}"


def _gross_errors(inverse: np.ndarray, innovation: np.ndarray) -> np.ndarray:
    """The worst goes first, so that it does not condemn its neighbours. It overwrites `inverse`."""
    gross = np.zeros(len(innovation), bool)
    for _ in range(len(innovation) // 10):
        misfits = np.abs(inverse @ innovation) / np.sqrt(
            np.where(gross, np.inf, inverse.diagonal())
        )
        if misfits[worst := misfits.argmax()] < _GROSS * max(1, 1.48 * np.median(misfits)):
            break
        gross[worst] = True
        inverse -= np.outer(inverse[worst], inverse[worst] / inverse[worst, worst])
    return gross
