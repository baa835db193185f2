"""A profile's values as a few modes, in which the background's errors outweigh the values' own."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from oceanvar_mini.fitting.sites import RowLoads

_SLIGHT, _LEADING = 0.05, 0.3
"""A mode is kept, and helps to predict other sites, if B gives it this share of R's variance."""
_MOST, _MOST_LEADING = 40, 16


class Alike(NamedTuple):
    """Sites with equally many values. Their modes are padded with zeros to one number."""

    sites: np.ndarray
    rows: np.ndarray
    """(sites, values)."""
    basis: np.ndarray
    """(sites, modes, values). It takes values to modes whose own errors are independent and 1."""
    kept: np.ndarray
    """(sites, modes): which are no padding."""
    lead: np.ndarray


def modes_of(
    sites: np.ndarray,
    counts: np.ndarray,
    rows: np.ndarray,
    reading: RowLoads,
    error: np.ndarray,
    correlation: np.ndarray,
) -> Iterator[tuple[Alike, RowLoads]]:
    """`rows` are the sites' values in turn, and the last three arguments have an entry for each.

    It gives the loads of the modes that are kept, and the widths of the sites.
    """
    starts = np.cumsum(counts) - counts
    flats = [reading.flat(name) for name in reading.loads]
    flat = np.hstack([np.zeros((len(rows), 0)), *(_trimmed(own) for own in flats)])
    for count in np.unique(counts):
        which = np.flatnonzero(counts == count)
        places = starts[which, None] + np.arange(count)
        whitening, loads = _whitening(error[places], correlation[places]), flat[places]
        signal = whitening @ (loads @ loads.swapaxes(1, 2)) @ whitening.swapaxes(1, 2)
        variances, vectors = (part[..., ::-1][..., :_MOST] for part in np.linalg.eigh(signal))
        kept = variances > _SLIGHT
        kept[:, 0] = True
        basis = (vectors * kept[:, None]).swapaxes(1, 2) @ whitening
        lead = np.count_nonzero(variances > _LEADING, axis=1).clip(1, _MOST_LEADING)
        own = {}
        for name, values in reading.loads.items():
            turned = basis @ values[places].reshape(len(which), count, -1)
            own[name] = turned[kept].reshape(-1, *values.shape[1:]).astype(np.float32)
        widths = {name: width[places].mean(axis=1) for name, width in reading.widths.items()}
        yield Alike(sites[which], rows[places], basis, kept, lead), RowLoads(own, widths)


def _trimmed(loads: np.ndarray) -> np.ndarray:
    """Without the planes at either end that no value reaches, which are other variables'."""
    reached = np.flatnonzero(loads.any(axis=0))
    return loads[:, reached[0] : reached[-1] + 1] if len(reached) else loads[:, :0]


def _whitening(error: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """(sites, values, values): W with Wᵀ W = R⁻¹, in the closed form that `SharedErrors` uses."""
    common = np.sqrt(correlation / (1 - correlation))
    r = np.sqrt(1 + np.square(common).sum(axis=1))[:, None, None]
    mixing = np.eye(error.shape[1]) - common[:, :, None] * common[:, None] / (r + r * r)
    return mixing / (error * np.sqrt(1 - correlation))[:, None]
