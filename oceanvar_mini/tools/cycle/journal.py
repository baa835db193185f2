"""cycle.json: the analyses that are finished, from which a cycle goes on."""

import json
import logging
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any

from oceanvar_mini.config.settings import Settings
from oceanvar_mini.errors import InputError
from oceanvar_mini.io.output.copies import ANALYSIS, DIGESTS
from oceanvar_mini.io.output.cycles import CYCLES, FORMAT_VERSION, read_cycles
from oceanvar_mini.io.ownership import check_replaceable, content_of
from oceanvar_mini.io.sources import Source
from oceanvar_mini.io.staging import check_writable, remove_stages, staged_file, writing
from oceanvar_mini.run.domain import Adaptation
from oceanvar_mini.run.summary import SUMMARY, Summary
from oceanvar_mini.tools.cycle.continuity import check_settings_kept, lasting, stated
from oceanvar_mini.tools.cycle.plan import folder_of
from oceanvar_mini.tools.cycle.receipts import read_receipt, remove_listed, write_receipt
from oceanvar_mini.version import __version__

log = logging.getLogger(__name__)

_COPIED = ("observations", "verification", "truth", "diagnostics", "iterations", "converged")


def finished_cycles(
    settings: Settings, dates: Sequence[datetime]
) -> tuple[list[Summary], list[str]]:
    """Their entries, and warnings of the settings that have changed since.

    Earlier folders may have been cleared away. Removing the last ones has them made again.
    """
    path = settings.output / CYCLES
    check_writable(settings.output)
    check_replaceable(path, "cycle")
    if not path.exists() or not path.stat().st_size:
        for date in dates:
            if os.path.lexists(folder := folder_of(date, settings)):
                raise InputError(f"{folder}: is not of a cycle that we made; write elsewhere")
        return [], []
    stored = read_cycles(path)
    cycles: list[Summary] = stored["cycles"]
    while cycles and not (settings.output / cycles[-1]["folder"] / SUMMARY).is_file():
        cycles.pop()
    changes = check_settings_kept(stored, settings, path) if cycles else []
    if cycles and len(cycles) < len(dates) and not cycles[-1]["converged"]:
        log.info("the analysis of %s had not converged, so it is made again", cycles[-1]["folder"])
        cycles.pop()
    if cycles:
        log.info("%s lists the cycles up to %s as finished", path, cycles[-1]["folder"])
    return cycles, changes


def entry_of(
    summary: Summary, folder: Path, adaptation: Adaptation, files: Mapping[str, int]
) -> Summary:
    copied = {key: summary[key] for key in _COPIED if key in summary}
    named = {"date": summary["date"], "folder": folder.name, "verification": {}}
    return named | copied | {"error_factors": asdict(adaptation), "obs_files": files}


def write_journal(settings: Settings, cycles: Sequence[Summary]) -> None:
    content = {
        "format_version": FORMAT_VERSION,
        "oceanvar_content": "cycle",
        "version": __version__,
        "settings": lasting(settings),
        "stated": stated(settings),
        "cycles": cycles,
    }
    with staged_file(settings.output / CYCLES) as path, writing(path):
        path.write_text(json.dumps(content, indent=1, allow_nan=False) + "\n")


def stored_summary(folder: Path) -> dict[str, Any]:
    """It is empty if the folder has none of ours that can be read."""
    if content_of(folder / SUMMARY) == "summary":
        with suppress(ValueError):
            return dict(json.loads((folder / SUMMARY).read_bytes()))
    return {}


def clear_unfinished(folder: Path, inputs: Sequence[Source]) -> None:
    """Remove what an earlier attempt at an analysis has left in its way, and nothing else."""
    remove_stages(folder)
    digests = stored_summary(folder).get(DIGESTS, {}) | (read_receipt(folder / ANALYSIS) or {})
    if digests:
        write_receipt(folder / ANALYSIS, digests)
    if content_of(folder / SUMMARY) == "summary":
        (folder / SUMMARY).unlink()
    remove_listed(folder / ANALYSIS, digests, inputs)
