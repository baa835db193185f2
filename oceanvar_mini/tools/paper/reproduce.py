"""Compute every result, and write paper.json and the figures."""

import json
import logging
from pathlib import Path
from typing import Any

from oceanvar_mini.io.staging import check_destination, staged_folder, writing
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.tools.paper import ends, figures, tables, text, theory
from oceanvar_mini.tools.paper.case_study import CaseStudy, case_study
from oceanvar_mini.tools.plotting.style import png, styled
from oceanvar_mini.version import __version__

log = logging.getLogger(__name__)

FORMAT_VERSION = 1


def reproduce(folder: Path, team: Team) -> None:
    """The ranks share the analyses, and the root does the rest."""
    with team.together():
        check_destination(folder / "paper.json", [], "paper")
    with team.on_root(lambda: staged_folder(folder)) as stage:
        study = case_study(stage, team)
        with team.together():
            if team.root:
                results = _results(study)
                log.info("%s", "\n".join(text.lines(results)))
                _write(stage, results, study)


def _results(study: CaseStudy) -> dict[str, Any]:
    results = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "table1": tables.table1(),
        "table2": tables.table2(),
        "table3": tables.table3(),
        "line_lengths": tables.LENGTHS,
        "passes_to_match_rf3": tables.passes_to_match_rf3(),
        "theorem": theory.theorem(),
        "condition_numbers": theory.condition_numbers(),
        "line_ends": ends.line_ends(),
        "case_study": study.rows,
    }
    return results | {"remarks": text.remarks(results)}


def _write(folder: Path, results: dict[str, Any], study: CaseStudy) -> None:
    with styled():
        files = {
            "operators.png": png(figures.operators()),
            "cosine.png": png(figures.cosine()),
            "impulse.png": png(figures.impulse()),
            "table3.png": png(figures.convergence(results["table3"])),
            "theorem.png": png(figures.theorem(results["theorem"])),
            "line_ends.png": png(figures.line_ends()),
            "increments.png": png(figures.increments(study)),
            "differences.png": png(figures.differences(study)),
        }
    record = json.dumps(results | {"figures": list(files)}, indent=1, allow_nan=False)
    for name, content in (files | {"paper.json": f"{record}\n".encode()}).items():
        with writing(folder / name):
            (folder / name).write_bytes(content)
