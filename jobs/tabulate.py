"""Print the analyses in some folders side by side, as CSV. It needs only the standard library."""

import csv
import json
import sys
from pathlib import Path


def row(folder: Path) -> dict:
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    cells = {"run": folder.name, "layout": "x".join(map(str, summary["layout"]))}
    cells.update((name, summary[name]) for name in ("ranks", "iterations", "converged"))
    numbers = {"cost": summary["cost"][-1], "peak_memory_mb": summary["peak_memory_mb"]}
    numbers.update((f"seconds_{phase}", value) for phase, value in summary["seconds"].items())
    for section in ("observations", "verification", "truth"):
        for variable, fit in summary.get(section, {}).items():
            numbers[f"rms_{variable}_{section}"] = fit["rms_analysis"]
    cells.update((name, f"{value:.6g}") for name, value in numbers.items() if value is not None)
    return cells


if __name__ == "__main__":
    rows = [row(Path(folder)) for folder in sys.argv[1:]]
    names = list(dict.fromkeys(name for cells in rows for name in cells))
    table = csv.DictWriter(sys.stdout, names, lineterminator="\n")
    table.writeheader()
    table.writerows(rows)
