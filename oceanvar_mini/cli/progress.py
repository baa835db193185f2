"""The solver's progress: a bar on a terminal, and plain lines in a batch log."""

import logging
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from oceanvar_mini.analysis.solve import Progress
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.solvers.cg import Minimisation

log = logging.getLogger(__name__)


@contextmanager
def progress_display(settings: Settings, shown: bool) -> Iterator[Progress]:
    if not (shown and sys.stdout.isatty()):
        yield lambda state: log.info("%s", _line(state))
        return

    from rich import progress as rich

    bar = rich.Progress(rich.BarColumn(), rich.TextColumn("{task.description}"))
    task = bar.add_task("", total=-math.log(max(settings.tolerance, 1e-16)))

    def update(state: Minimisation) -> None:
        reached = -math.log(max(min(state.residuals), 1e-16))
        bar.update(task, description=_line(state), completed=reached)
        bar.start()
        if state.finished(settings.tolerance, settings.max_iterations):
            bar.stop()

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()


def _line(state: Minimisation) -> str:
    cost, residual = state.costs[-1], state.residuals[-1]
    return f"iteration {state.iterations:3d}  J {cost:<12.8g}  |r|/|b| {residual:.2e}"
