"""What is written for a date."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from oceanvar_mini.errors import Unconverged
from oceanvar_mini.io.output.copies import ANALYSIS, DIGESTS
from oceanvar_mini.run.case import Case
from oceanvar_mini.run.output import Output, output_folder
from oceanvar_mini.run.summary import Summary
from oceanvar_mini.solvers.cg import Minimisation
from oceanvar_mini.tools.cycle.receipts import write_receipt


class _WithReceipt:
    """The summary lists the analysis's files too, but it comes last, and may be removed."""

    def __init__(self, output: Output, folder: Path) -> None:
        self.fields, self.observations = output.fields, output.observations
        self._output, self._folder = output, folder

    def summary(self, summary: Summary) -> None:
        self._output.summary(summary)
        if DIGESTS in summary:
            write_receipt(self._folder / ANALYSIS, summary[DIGESTS])


@contextmanager
def output_if_converged(case: Case, state: Minimisation, persists: bool) -> Iterator[Output]:
    """Nothing is written that a model or the next date could start from by mistake."""
    settings = case.settings
    if not state.converged(settings.tolerance):
        advice = "raise --max-iterations to go on"
        if state.iterations < settings.max_iterations:
            advice = "rounding has taken over: raise --tolerance, with --resume, to go on"
        raise Unconverged(
            f"the analysis of {settings.output.name} has not converged (‖r‖/‖b‖ is "
            f"{state.residuals[-1]:.2g} after {state.iterations} iterations), so the cycle "
            f"stops before it; {advice}"
        )
    with output_folder(case, with_state=persists) as folder:
        yield _WithReceipt(folder, settings.output)
