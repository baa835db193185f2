"""The analysis's standard deviation, from analyses of random errors."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from oceanvar_mini.analysis.minimise import filtered, pose
from oceanvar_mini.analysis.network import Network
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.covariance.background import Covariance
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.parallel.slabs import Field
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.solvers.cg import solve, start

log = logging.getLogger(__name__)

_STREAM = 1
"""Keeps these random numbers apart from a twin's."""


def analysis_error(
    covariance: Covariance,
    network: Network,
    weight: np.ndarray,
    settings: Settings,
    check_stop: Callable[[], None],
) -> Field:
    """`weight` is R⁻¹ as the analysis last had it.

    Each sample draws a background error and observation errors, and analyses them. The increment
    and the error that remains are uncorrelated, and their variances add up to the background's,
    which is known. So each gives an estimate, and the smaller of the two is the surer.
    """
    slabs, horizontal = network.columns.slabs, covariance.horizontal
    team, entries = slabs.team, network.columns.entries
    everywhere = Columns(
        slabs, np.array_split(np.flatnonzero(slabs.grid.ocean), team.size)[team.rank]
    )
    outer, observe = covariance.outer(everywhere), network.H @ covariance.outer(network.columns)
    dual = settings.model_copy(update={"solver": "dual", "huber": None})
    problem = replace(pose(covariance, network, dual), precision=weight)
    counts = team.allgather(len(weight))
    first = sum(counts[: team.rank])

    explained, left = np.zeros((2, slabs.count, len(everywhere.points)))
    sample, unconverged, wanted = 0, 0, settings.error_samples
    while not (_enough(sample, explained, left, team) if wanted is None else sample == wanted):
        check_stop()
        if sample % 32 == 0:
            log.info("analysis error: sample %d", sample)
        error = horizontal.root(None)(horizontal.noise(settings.seed, _STREAM, sample))
        noise = np.random.default_rng([settings.seed, _STREAM, sample]).standard_normal(sum(counts))
        innovation = observe(error.take(entries, 1)) + noise[first:][: len(weight)] / weight**0.5
        state = start(posed := replace(problem, innovation=innovation))
        # What is left of the cost is then small beside its expected minimum, half the count.
        tolerance = min(0.03, (0.25 * sum(counts) / state.rho_first) ** 0.5) if state.rho else 1
        solve(posed, state, tolerance, settings.max_iterations)
        unconverged += not state.converged(tolerance)
        increment = filtered(covariance, network, "dual", state.x)
        error -= increment
        for total, field in ((explained, increment), (left, error)):
            values = outer(field.take(everywhere.entries, 1))
            total += np.square(values, out=values)
        sample += 1

    if unconverged:
        text = "%d samples did not converge, so the analysis error is too large"
        log.warning(text + "; raise --max-iterations", unconverged)
    variance = everywhere.gather(covariance.errors) ** 2
    trust, rest = _trust(explained, left), np.maximum(variance - explained / sample, 0)
    estimate = np.minimum(trust * left / sample + (1 - trust) * rest, variance)
    field = np.zeros((len(slabs.mine), slabs.y_size))
    field[:, everywhere.entries] = everywhere.exchange.T(np.sqrt(estimate))
    return list(field)


def _trust(explained: np.ndarray, left: np.ndarray) -> np.ndarray:
    """The weight of the direct estimate. The result's relative variance is this over 2N."""
    return explained**2 / np.maximum(explained**2 + left**2, 1e-300)


def _enough(samples: int, explained: np.ndarray, left: np.ndarray, team: Team) -> bool:
    """Whether 97% of the points should be within 10% by now. That is so by 240 at the latest."""
    if samples < 128 or samples % 16:
        return False
    from scipy.special import erfc

    trust = _trust(explained, left)[left > 0]
    per_mille = np.rint(1000 * erfc(0.1 * np.sqrt(samples / np.maximum(trust, 1e-12))))
    wrong, points = team.sum(np.array([per_mille.sum(), len(trust)], np.int64))
    return bool(wrong <= 30 * points)
