"""--write-analysis: what may be written into analysis/, and the writing of it."""

import hashlib
import json
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np

from oceanvar_mini.config.settings import Settings
from oceanvar_mini.errors import InputError
from oceanvar_mini.grid.region import fading
from oceanvar_mini.io.models.layered import LayeredState
from oceanvar_mini.io.models.model import Change
from oceanvar_mini.io.models.restart import holds_thicknesses
from oceanvar_mini.io.netcdf import open_dataset
from oceanvar_mini.io.output.analysis import write_analysis
from oceanvar_mini.io.output.fields import INCREMENTS
from oceanvar_mini.io.output.stored import stored_plane
from oceanvar_mini.io.ownership import check_replaceable, content_of
from oceanvar_mini.io.sources import MemoryFile, Source, identity, on_disk
from oceanvar_mini.io.staging import check_not_input, check_writable
from oceanvar_mini.run.domain import Domain
from oceanvar_mini.run.readers import Reader, at_moment, open_layered, open_state
from oceanvar_mini.run.summary import SUMMARY
from oceanvar_mini.state.variables import VARIABLES

log = logging.getLogger(__name__)

ANALYSIS = "analysis"
DIGESTS = "analysis_files"
"""The summary's key for each file's SHA-256, by which we know these unmarked files as ours."""


class Earlier(NamedTuple):
    outdated: list[Path]
    """They are just as a run wrote them, and would pass for this run's."""
    kept: dict[str, str]
    """The digests of the others."""


def written_files(settings: Settings) -> list[Path]:
    """Where the analysis of each background goes. They can be the next run's background."""
    names = dict.fromkeys(path.name for path in on_disk(settings.background))
    return [settings.output / ANALYSIS / name for name in names]


def check_backgrounds(settings: Settings) -> None:
    """Refuse backgrounds that cannot each have a copy."""
    by_name: dict[str, Source] = {}
    for source in settings.background:
        if isinstance(source, MemoryFile):
            raise InputError(
                "write_analysis: a background in memory has no file to copy; give its path, "
                "or add the increments to it"
            )
        if by_name.setdefault(source.name, source) != source:
            raise InputError(
                f"{by_name[source.name]} and {source} would both be written as "
                f"{ANALYSIS}/{source.name}; rename one"
            )


def check_destinations(settings: Settings, inputs: Sequence[Source]) -> None:
    """Refuse to replace an input, or anything but an analysis just as a run wrote it."""
    folder = settings.output / ANALYSIS
    check_writable(folder)
    if folder.exists() and folder.stat().st_dev != settings.output.stat().st_dev:
        raise InputError(f"{folder}: cannot write there: it is on another disk than --output")
    earlier = _earlier(settings.output)
    for path in written_files(settings):
        check_not_input(path, inputs)
        check_replaceable(path, None)
        if path.exists() and path.stat().st_size and not _is_as_written(path, earlier):
            raise InputError(
                f"{path}: would be replaced, but is not an analysis as an earlier run wrote it; "
                "move it, or write elsewhere"
            )


def earlier_files(settings: Settings, inputs: Sequence[Source]) -> Earlier:
    """The analyses of an earlier run that this one does not replace."""
    folder, read = settings.output / ANALYSIS, set(map(identity, inputs))
    replaced = written_files(settings) if settings.write_analysis else []
    digests = _earlier(settings.output)
    left = [p for p in map(folder.joinpath, digests) if p not in replaced and p.is_file()]
    outdated = [p for p in left if identity(p) not in read and _is_as_written(p, digests)]
    kept = {path.name: digests[path.name] for path in left if path not in outdated}
    if kept:
        cause = "which this run read or which have been altered since"
        log.warning("%s keeps files of an earlier run, %s: %s", folder, cause, ", ".join(kept))
    return Earlier(outdated, kept)


def write_copies(folder: Path, domain: Domain, settings: Settings) -> dict[str, str]:
    """Add the increments in `folder` to copies of the background, and give their digests."""
    backgrounds = list(dict.fromkeys(on_disk(settings.background)))
    chosen = at_moment(settings, domain.moment)
    with (
        open_layered(chosen) or open_state(chosen.background, chosen) as source,
        open_dataset(folder / INCREMENTS) as increments,
    ):
        changes = _changes(source, increments, domain, settings.enforce_stability)
        write_analysis(backgrounds, changes, folder / ANALYSIS)
    return {path.name: _digest(folder / ANALYSIS / path.name) for path in backgrounds}


def _changes(
    source: Reader, increments: netCDF4.Dataset, domain: Domain, repair: bool
) -> Iterator[Change]:
    grid = domain.space.grid
    fade = fading(grid).ravel()[grid.frame.source]

    def plane(name: str, level: int) -> np.ndarray:
        return fade * stored_plane(increments[f"{name}_increment"], level, grid)

    def whole(name: str) -> np.ndarray:
        count = 1 if VARIABLES[name].surface else len(grid.depth)
        return np.stack([plane(name, level) for level in range(count)])

    held = [name for name in domain.space.variables if name in source.fields]
    for name in domain.space.variables:
        if name not in held:
            log.warning(
                "the background holds no %s, so its increment is in %s but not in %s/",
                name.replace("_", " "),
                INCREMENTS,
                ANALYSIS,
            )
    if isinstance(source, LayeredState):
        yield from source.changes({name: whole(name) for name in held}, grid, repair)
    else:
        for name in held:
            yield from source.changes(name, plane, grid)
    if "sea_level" in source.fields and holds_thicknesses(source.fields["sea_level"]):
        log.warning(
            "the restart's e3t_n and e3t_b do not follow the analysed sea level; "
            "leave sea-level out of --analyse, or use --format nemo"
        )


def _earlier(output: Path) -> dict[str, str]:
    """The digests that the last run left in its summary."""
    if content_of(output / SUMMARY) != "summary":
        return {}
    try:
        digests = dict(json.loads((output / SUMMARY).read_bytes()).get(DIGESTS, {}))
    except (ValueError, TypeError):
        return {}
    return {name: digest for name, digest in digests.items() if Path(name).name == name}


def _is_as_written(path: Path, digests: dict[str, str]) -> bool:
    return path.name in digests and path.is_file() and _digest(path) == digests[path.name]


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
