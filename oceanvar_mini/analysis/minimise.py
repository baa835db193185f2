"""Pose the problem for a solver, run it, and stop or resume it on request."""

import logging
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter

import numpy as np

from oceanvar_mini.analysis.network import Network
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.covariance.background import Covariance
from oceanvar_mini.errors import Stopped
from oceanvar_mini.filters.tiling import BLOCK
from oceanvar_mini.io.output.checkpoint import read_checkpoint, write_checkpoint
from oceanvar_mini.parallel.slabs import Slabs
from oceanvar_mini.parallel.sums import Dot
from oceanvar_mini.signals import handling
from oceanvar_mini.solvers.cg import Problem, State, iterate, start
from oceanvar_mini.solvers.spaces import control_space, dual_space

log = logging.getLogger(__name__)

CHECKPOINT = "checkpoint.nc"
BASIS_BYTES = 2**30
"""Over all ranks, for the residuals that reorthogonalisation keeps."""

Progress = Callable[[State], None]


def pose(covariance: Covariance, network: Network, settings: Settings) -> Problem:
    H, columns, slabs = network.H, network.columns, network.columns.slabs
    if settings.solver == "dual":
        count = sum(slabs.team.allgather(len(network.error)))
        memory = BASIS_BYTES // (16 * max(count, 1))
        space = dual_space(H @ covariance.B(columns) @ H.T, network.dot, memory)
    else:
        blocks = np.arange(0, np.prod(covariance.horizontal.control_shape) + 1, BLOCK)
        memory = BASIS_BYTES // (8 * slabs.count * slabs.tiling.points.size)
        space = control_space(H @ covariance.V(columns), Dot(slabs.team, blocks), memory)
    return Problem(space, network.innovation, network.error**-2, network.dot, settings.huber)


class Checkpoints:
    """Saves the solver's state and stops when `request` is set; brings it back on --resume."""

    def __init__(self, slabs: Slabs, settings: Settings, request: threading.Event) -> None:
        self._team, self._request = slabs.team, request
        self._path, self._resume = settings.output / CHECKPOINT, settings.resume
        # A control vector's order depends on the layout; that of the observations does not.
        layout = f", layout {slabs.layout}" if settings.solver == "control" else ""
        self._method = f"solver {settings.solver}, huber {settings.huber}{layout}"

    def resume(self, fresh: State) -> State:
        if not self._resume:
            return fresh
        if not self._team.broadcast(self._path.exists()):
            log.info("there is no %s, so this run starts from the beginning", self._path)
            return fresh
        state = read_checkpoint(self._path, self._team, fresh, self._method)
        log.info("resuming at iteration %d", state.iterations)
        return state

    def stop_if_asked(self, state: State) -> None:
        with self._team.clock("reductions"):
            asked = self._team.any(self._request.is_set())
        if asked:
            write_checkpoint(self._path, self._team, state, self._method)
            raise Stopped(
                f"stopped at iteration {state.iterations}; --resume goes on from {self._path}"
            )


def minimise(
    problem: Problem, settings: Settings, checkpoints: Checkpoints, progress: Progress
) -> tuple[State, list[float]]:
    """The final state, and the seconds that each iteration took."""
    state, marks = checkpoints.resume(start(problem)), []
    for _ in iterate(problem, state, settings.tolerance, settings.max_iterations):
        marks.append(perf_counter())
        progress(state)
        checkpoints.stop_if_asked(state)
    marks.append(perf_counter())
    progress(state)
    state.basis, state.images, state.norms = [], [], []  # the output needs their room
    return state, np.diff(marks).tolist()


def filtered(covariance: Covariance, network: Network, solver: str, x: np.ndarray) -> np.ndarray:
    """Gy Gx v on this rank's slabs, from a solver's vector. `Covariance.outer` does the rest."""
    if solver == "control":
        return covariance.horizontal.root(None)(x)
    samples = (network.H @ covariance.outer(network.columns)).T(x)
    return covariance.horizontal.gram(network.columns.entries, None)(samples)


@contextmanager
def stop_requests() -> Iterator[threading.Event]:
    """An event that SIGTERM and SIGUSR1 set, in place of ending the process."""
    event = threading.Event()
    with handling(lambda *_: event.set(), signal.SIGTERM, signal.SIGUSR1):
        yield event
