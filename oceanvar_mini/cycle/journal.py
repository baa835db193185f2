"""cycle.json: the analyses that are finished, from which a cycle goes on."""

import json
import logging
import os
import shutil
from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any

from oceanvar_mini.config.case import with_paths
from oceanvar_mini.config.settings import INPUTS, Settings
from oceanvar_mini.cycle.plan import folder_of
from oceanvar_mini.errors import InputError
from oceanvar_mini.io.output.cycles import CYCLES, FORMAT_VERSION, read_cycles
from oceanvar_mini.io.ownership import check_replaceable
from oceanvar_mini.io.staging import check_writable, remove_stages, staged_file, writing
from oceanvar_mini.run.analysis import ANALYSIS
from oceanvar_mini.run.domain import Adaptation
from oceanvar_mini.run.summary import SUMMARY, Summary
from oceanvar_mini.version import __version__

log = logging.getLogger(__name__)

_OF_THE_JOB = {"resume", "dry_run", "layout", "threads", "memory_limit", "date"}
_FREE = ("end", "forecast", "output")
"""These may change between two calls without --resume."""
_COPIED = ("observations", "verification", "truth", "diagnostics", "iterations", "converged")


def finished_cycles(settings: Settings, dates: Sequence[datetime]) -> list[Summary]:
    """Earlier folders may have been cleared away. Removing the last ones has them made again."""
    path = settings.output / CYCLES
    check_writable(settings.output)
    check_replaceable(path, "cycle")
    if not path.exists() or not path.stat().st_size:
        for date in dates:
            if os.path.lexists(folder := folder_of(date, settings)):
                raise InputError(f"{folder}: is not of a cycle that we made; write elsewhere")
        return []
    stored = read_cycles(path)
    cycles: list[Summary] = stored["cycles"]
    while cycles and not (settings.output / cycles[-1]["folder"] / SUMMARY).is_file():
        cycles.pop()
    if cycles:
        _check_same(stored["settings"], settings, path)
        log.info("%s lists the cycles up to %s as finished", path, cycles[-1]["folder"])
    return cycles


def _check_same(stored: dict[str, Any], settings: Settings, path: Path) -> None:
    present = _lasting(settings)
    stored = _after_a_move(stored, present)
    changed = [name for name in stored if name in present and present[name] != stored[name]]
    fixed = [name for name in changed if name in ("start", "step")]
    if (stored["forecast"] is None) != (settings.forecast is None):
        fixed.append("forecast")
    if fixed:
        raise InputError(f"{path}: its cycles had another --{fixed[0]}; write elsewhere")
    if changed := [name for name in changed if name not in _FREE]:
        difference = f"{path}: its cycles had other settings ({', '.join(changed)})"
        if not settings.resume:
            raise InputError(f"{difference}; write elsewhere, or go on all the same with --resume")
        log.warning("%s; the new ones hold from here on", difference)


def _lasting(settings: Settings) -> dict[str, Any]:
    """The settings that outlast one call of the command, with absolute paths."""
    values = settings.model_dump(mode="json", exclude=_OF_THE_JOB)
    return with_paths(values, os.path.realpath)


def _after_a_move(stored: dict[str, Any], present: dict[str, Any]) -> dict[str, Any]:
    """The stored settings, with the present paths of inputs that moved along with the output."""
    if "output" not in stored:
        return stored
    present_paths = {str(path) for name in INPUTS for path in _as_list(present[name])}

    def follow(path: str) -> str:
        from_output = os.path.relpath(path, str(stored["output"]))
        moved = os.path.normpath(Path(present["output"], from_output))
        return moved if path not in present_paths and moved in present_paths else path

    return with_paths(stored, follow)


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def entry_of(summary: Summary, folder: Path, adaptation: Adaptation) -> Summary:
    copied = {key: summary[key] for key in _COPIED if key in summary}
    named = {"date": summary["date"], "folder": folder.name, "verification": {}}
    return named | copied | {"error_factors": asdict(adaptation)}


def write_journal(settings: Settings, cycles: Sequence[Summary]) -> None:
    content = {
        "format_version": FORMAT_VERSION,
        "oceanvar_content": "cycle",
        "version": __version__,
        "settings": _lasting(settings),
        "cycles": cycles,
    }
    with staged_file(settings.output / CYCLES) as path, writing(path):
        path.write_text(json.dumps(content, indent=1, allow_nan=False) + "\n")


def clear_unfinished(folder: Path) -> None:
    """Remove what a killed attempt at an analysis may have left in its way."""
    remove_stages(folder)
    (folder / SUMMARY).unlink(missing_ok=True)
    shutil.rmtree(folder / ANALYSIS, ignore_errors=True)
