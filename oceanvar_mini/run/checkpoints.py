"""Stop a minimisation on request, and resume it."""

import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from oceanvar_mini.analysis.fingerprint import fingerprint
from oceanvar_mini.analysis.solve import Monitor, Progress
from oceanvar_mini.errors import Stopped
from oceanvar_mini.io.output.checkpoint import (
    CHECKPOINT,
    Identity,
    read_checkpoint,
    write_checkpoint,
)
from oceanvar_mini.run.case import Case, method_of
from oceanvar_mini.signals import handling
from oceanvar_mini.solvers.cg import Minimisation

log = logging.getLogger(__name__)


class Checkpoints(Monitor):
    """Saves the solver's state and stops when `request` is set; brings it back on --resume."""

    def __init__(self, case: Case, progress: Progress, request: threading.Event) -> None:
        settings, space = case.settings, case.domain.space
        self._team, self._progress, self._request = space.team, progress, request
        self._path, self._resume = settings.output / CHECKPOINT, settings.resume
        self._case, self._solver = case, str(settings.solver)

    def _identity(self) -> Identity:
        """It costs about an iteration, so it is found only to stop or to resume."""
        settings, space = self._case.settings, self._case.domain.space
        # A control vector's order depends on the layout; that of the observations does not.
        layout = f", layout {space.layout}" if settings.solver == "control" else ""
        # Earlier releases' preconditioned search kept other numbers under the same names.
        solver = self._solver.replace("preconditioned", "preconditioned by the factor")
        method = f"solver {solver}, huber {settings.huber}{layout}"
        return Identity(method, fingerprint(self._case.system, method_of(settings)))

    def begin(self, fresh: Minimisation, solver: str) -> Minimisation:
        self._solver = solver
        if not self._resume:
            return fresh
        if not self._team.broadcast(self._path.exists()):
            log.info("there is no %s, so this run starts from the beginning", self._path)
            return fresh
        state = read_checkpoint(self._path, self._team, fresh, self._identity())
        if state is None:
            log.info("%s is of an earlier release's problem, so this run starts afresh", self._path)
            return fresh
        log.info("resuming at iteration %d", state.iterations)
        return state

    def report(self, state: Minimisation) -> None:
        self._progress(state)

    def pause(self, state: Minimisation) -> None:
        with self._team.clock("reductions"):
            asked = self._team.any(self._request.is_set())
        if asked:
            write_checkpoint(self._path, self._team, state, self._identity())
            raise Stopped(
                f"stopped at iteration {state.iterations}; --resume goes on from {self._path}"
            )


@contextmanager
def stop_requests() -> Iterator[threading.Event]:
    """An event that SIGTERM and SIGUSR1 set, in place of ending the process."""
    event = threading.Event()
    with handling(lambda *_: event.set(), signal.SIGTERM, signal.SIGUSR1):
        yield event
