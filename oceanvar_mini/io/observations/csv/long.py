"""Long tables, in which one column names the variable and another holds its value."""

from dataclasses import replace

import numpy as np

from oceanvar_mini.io.observations.csv.headings import Heading, understand
from oceanvar_mini.io.observations.csv.sheet import Sheet, SheetColumn, choose
from oceanvar_mini.io.observations.spellings import any_quantity
from oceanvar_mini.state.kinds import KINDS


def widen(sheet: Sheet) -> None:
    """Give each measured variable columns of its own, which are empty in the others' rows."""
    labels = {kind.label for kind in KINDS}
    names, units = sheet.get("variable"), sheet.get("units")
    if names is None or any(sheet.get(label) for label in labels):
        return
    parts = [column for column in sheet.columns if column.heading.role == "value"]
    found = [h for h in understand(names.texts) if h.role in labels and h.part == "value"]
    if parts and not found:
        raise sheet.problem(names, f"no row holds {any_quantity()}")
    for heading in choose(str(sheet.path), found):
        rows = names.codes == heading.column
        if units is None or heading.units:
            sheet.columns += [_cut(column, heading, rows) for column in parts]
            continue
        # Rows in other units are as those of another sensor.
        for code in np.unique(units.codes[rows]):
            own = replace(heading, units=units.texts[code], sensor=f"{heading.sensor} {code}")
            if code == units.codes[rows.argmax()]:
                own = replace(own, sensor=heading.sensor)
            sheet.columns += [_cut(column, own, rows & (units.codes == code)) for column in parts]


def _cut(column: SheetColumn, heading: Heading, rows: np.ndarray) -> SheetColumn:
    """These rows of a column of values, flags or errors, as that of the variable `heading`."""
    whole = column.heading
    own = replace(heading, text=whole.text, part=whole.part, scale=whole.scale)
    return SheetColumn(own, np.where(rows, column.data, np.nan if column.is_numbers else ""))
