"""Long tables, in which one column names the variable and another holds its value."""

from dataclasses import replace

import numpy as np

from oceanvar_mini.io.observations.csv.headings import understand
from oceanvar_mini.io.observations.csv.sheet import Column, Sheet, choose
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
        stated = heading.units or (units.texts[units.codes[rows.argmax()]] if units else "")
        for column in parts:
            own = replace(heading, text=column.heading.text, part=column.heading.part)
            own = replace(own, units=stated, scale=column.heading.scale)
            texts = [*column.texts, ""]
            used, codes = np.unique(np.where(rows, column.codes, -1), return_inverse=True)
            sheet.columns.append(Column(own, [texts[code] for code in used], codes))
