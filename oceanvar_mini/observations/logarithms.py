"""Variables that span decades are compared, and corrected, in their natural logarithm.

Backgrounds, files and results all hold plain values. Only an `Outcome` that has been compared
with the background, B and the solver's increment are in logarithms.
"""

from dataclasses import replace

import numpy as np

from oceanvar_mini.observations.outcome import Outcome
from oceanvar_mini.observations.table import Status
from oceanvar_mini.state.variables import VARIABLES

_TINY = 1e-30
"""It stands in for zero where a variable has no least detectable value."""
STATES = ("value", "background", "analysis")
"""The columns that are plain in files."""


def floors() -> dict[str, float]:
    """The least that each logarithmic variable counts as."""
    return {name: row.detectable or _TINY for name, row in VARIABLES.items() if row.logarithmic}


def take_logarithm(table: Outcome, column: str) -> None:
    """Of `value`, with the error that its file states, or of `background`."""
    numbers = getattr(table, column)
    for name, floor in floors().items():
        rows = table.of_quantity(name)
        if floor == _TINY:
            table.reject(rows & (numbers <= floor), Status.OUT_OF_RANGE)
        size = np.maximum(numbers[rows], floor)
        if column == "value":
            table.error[rows] /= size
        numbers[rows] = np.log(size)


def plain(table: Outcome) -> Outcome:
    """The same with plain values. The errors stay those of the logarithm."""
    for name in floors():
        if (rows := table.of_quantity(name) & np.isfinite(table.background)).any():
            table = replace(table, **{column: getattr(table, column).copy() for column in STATES})
            for column in STATES:
                getattr(table, column)[rows] = np.exp(getattr(table, column)[rows])
    return table
