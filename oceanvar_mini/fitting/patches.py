"""Compact samples of the values, each small enough for a dense likelihood."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from oceanvar_mini.covariance.terms import Covariance
from oceanvar_mini.fitting import kernels
from oceanvar_mini.fitting.sites import Packed, Packer, Reading, Survey, decay, runs
from oceanvar_mini.observations.table import Table

_PATCHES, _VALUES, _MOST_OF_ONE = 24, 288, 192
"""At most so many patches of so many values, of which so many may be of one quantity."""
_LEVELS = 6
"""The values that are taken of each profile, if there are profiles enough."""
_THINNING = (1, 6, 1, 36)
"""Patches in turn take one in so many of the nearest sites, so that wide errors show too."""
_WIDEST = 1500e3


@dataclass(eq=False)
class Sample(Table):
    """The values of a patch."""

    site: np.ndarray
    quantity: np.ndarray
    depth: np.ndarray
    innovation: np.ndarray
    error: np.ndarray
    correlation: np.ndarray
    usual: np.ndarray
    """Whether its error is open to the fit."""
    offset: np.ndarray
    """Where its loads begin."""
    variances: np.ndarray
    """(values, terms) of the prior."""
    widths: np.ndarray
    """(values, terms, 2), with NaN for a term that does not reach it."""


class Patch(NamedTuple):
    values: Sample
    x: np.ndarray
    y: np.ndarray
    point: np.ndarray
    widths: np.ndarray
    """(terms, 2): the squared length-scales in cells, which it takes to be uniform."""
    packed: Packed

    def covariance(self, term: int, stretch: float) -> np.ndarray:
        """That of one term of the prior, with its length-scales multiplied by `stretch`."""
        values, decays = self.values, np.full(self.widths.shape, -1.0)
        decays[term] = decay(stretch**2 * self.widths[term])
        entries = kernels.Entries(
            values.offset, values.quantity, self.x, self.y, np.ones(len(self.x))
        )
        matrix = np.empty((len(values), len(values)))
        kernels.covariances(self.packed, entries, decays, np.empty((len(decays), 3, 3)), matrix)
        return matrix


class Patches(NamedTuple):
    terms: list[str]
    all: list[Patch]
    weight: float
    """Under 1 where patches share values, so that each value counts once."""


def choose_patches(B: Covariance, survey: Survey, trusted: np.ndarray) -> Patches:
    """The same on every rank. `trusted` marks those of all ranks' sites that may be taken."""
    every, grid = survey.every, survey.space.grid
    members = [np.flatnonzero(trusted & (every.quantity == q)) for q in np.unique(every.quantity)]
    members = [sites for sites in members if len(sites)]
    budget = min(_VALUES // len(members), _MOST_OF_ONE)
    needed = max(-(-every.count[sites].sum() // budget) for sites in members)
    random, chosen = np.random.Generator(np.random.PCG64(0)), []
    for number in range(min(_PATCHES, 1 if needed == 1 else 2 * needed)):
        centre, thinning = random.choice(members[number % len(members)]), _THINNING[number % 4]
        spot, parts = every.point[centre], []
        depths = random.permutation(np.arange(256) + random.random()) / 256
        for sites in members:
            dx = _wrapped(every.x[sites] - every.x[centre], survey.period) * grid.dx.flat[spot]
            apart = np.hypot(dx, (every.y[sites] - every.y[centre]) * grid.dy.flat[spot])
            levels = int(min(np.median(every.count[sites]), max(_LEVELS, budget // len(sites))))
            count = min(budget // levels, len(sites))
            near = np.argsort(apart, kind="stable")[: count * thinning]
            near = near[: max(count, np.count_nonzero(apart[near] < _WIDEST))]
            sites = np.sort(sites[random.choice(near, count, replace=False)])
            parts.append(_places(sites, every.count[sites], np.sort(depths[:levels])))
        chosen.append((centre, np.concatenate(parts)))

    keys, index = np.unique(np.concatenate([own for _, own in chosen]), axis=0, return_inverse=True)
    terms, packed, sample = _sampled(B, survey, keys)
    patches = []
    ends = np.cumsum([len(own) for _, own in chosen])[:-1]
    for (centre, _), rows in zip(chosen, np.split(index.ravel(), ends), strict=True):
        values, widths = sample.take(rows), np.ones((len(terms), 2))
        for term, found in enumerate(values.widths.swapaxes(0, 1)):
            if np.isfinite(found).any():
                widths[term] = np.nanmedian(found, axis=0)
        site = values.site
        x = every.x[centre] + _wrapped(every.x[site] - every.x[centre], survey.period)
        patches.append(Patch(values, x, every.y[site], every.point[site], widths, packed))
    return Patches(terms, patches, len(keys) / len(index))


def _places(sites: np.ndarray, counts: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """(values, 2): a site, and a place among its values. Most profiles give the same levels."""
    usual = int(np.median(counts))
    if len(depths) >= usual:
        taken = np.minimum(counts, len(depths))
        return np.column_stack([np.repeat(sites, taken), runs(np.zeros_like(taken), taken)])
    places = np.unique((depths * usual).astype(int))
    site, place = np.nonzero(places < counts[:, None])
    return np.column_stack([sites[site], places[place]])


def _sampled(B: Covariance, survey: Survey, keys: np.ndarray) -> tuple[list[str], Packed, Sample]:
    """The values that the sorted `keys` name, of whichever rank."""
    used, mine = survey.used, survey.mine
    own = keys[(keys[:, 0] >= mine.start) & (keys[:, 0] < mine.stop)]
    rows = survey.rows[survey.starts[own[:, 0] - mine.start] + own[:, 1]]
    quantity = survey.every.quantity[keys[:, 0]].astype(np.int64)
    readings: dict[int, Reading] = {
        q: survey.read(B, rows[used.quantity[rows] == q]) for q in np.unique(quantity).tolist()
    }
    packer = Packer(survey.team, {q: [reading.loads] for q, reading in readings.items()})
    variances, widths = (
        np.zeros((len(keys), len(packer.names))),
        np.full((len(keys), len(packer.names), 2), np.nan),
    )
    loads, number = {}, np.zeros(len(keys), np.int64)
    for q, reading in readings.items():
        these, count = quantity == q, np.count_nonzero(used.quantity[rows] == q)
        loads[q], number[these] = (
            survey.gathered(packer.rows(q, count, reading.loads)),
            range(these.sum()),
        )
        for name, variance in reading.variances().items():
            if name in packer.names:
                variances[these, packer.names.index(name)] = survey.gathered(variance)
                widths[these, packer.names.index(name)] = survey.gathered(reading.widths[name])
    widths[variances == 0] = np.nan
    packed, bases = packer.joined(loads)
    offset = bases[quantity] + number * packer.shape.prod(axis=1)[quantity]
    columns = used.depth, used.value - used.background, used.error, used.correlation, used.usual
    gathered = [survey.gathered(column[rows]) for column in columns]
    return packer.names, packed, Sample(keys[:, 0], quantity, *gathered, offset, variances, widths)


def _wrapped(dx: np.ndarray, period: float) -> np.ndarray:
    return dx - period * np.round(dx / period) if period else dx
