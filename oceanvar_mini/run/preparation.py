"""All that can be checked before the work starts, so that a bad case fails early."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from oceanvar_mini.config.settings import CYCLE_ONLY, Settings, warn_if_given
from oceanvar_mini.errors import InputError
from oceanvar_mini.io.models import Statistics
from oceanvar_mini.io.models.statistics import contents_of
from oceanvar_mini.io.observations import list_files
from oceanvar_mini.io.output.checkpoint import CHECKPOINT
from oceanvar_mini.io.output.cycles import CYCLES
from oceanvar_mini.io.output.fields import INCREMENTS, NEMO_INCREMENTS
from oceanvar_mini.io.output.outcome import OBSERVATIONS
from oceanvar_mini.io.ownership import check_replaceable, holds, replaceable
from oceanvar_mini.io.sources import Source, as_source, identity, on_disk
from oceanvar_mini.io.staging import check_not_input, check_writable
from oceanvar_mini.observations.outcome import Omission, omissions
from oceanvar_mini.observations.placement import Screened
from oceanvar_mini.observations.screening import named
from oceanvar_mini.observations.table import Status
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.run import copies, memory
from oceanvar_mini.run.domain import Domain
from oceanvar_mini.run.ingest import ingest
from oceanvar_mini.run.plan import Plan, on_whole_grid
from oceanvar_mini.run.states import ensemble_series
from oceanvar_mini.run.summary import SUMMARY
from oceanvar_mini.run.surface import Reducer, mdt_file
from oceanvar_mini.run.trajectory import records_read
from oceanvar_mini.state.kinds import ANOMALY, DYNAMIC
from oceanvar_mini.state.space import StateSpace
from oceanvar_mini.state.variables import T_AND_S

log = logging.getLogger(__name__)

_RESULTS = {
    INCREMENTS: "increments",
    NEMO_INCREMENTS: "increments",
    OBSERVATIONS: "observations",
    SUMMARY: "summary",
    CHECKPOINT: "checkpoint",
}
"""The files that a run may write, and the content by which each is known as ours."""
_OF_THE_WATER = (
    "background_error",
    "obs_error",
    "background_error_factor",
    "obs_error_factor",
    "instrument_error",
    "reference_depth",
    "enforce_stability",
)
"""The settings that bear only on temperature and salinity."""


class Observed(NamedTuple):
    assimilated: Screened
    withheld: Screened | None


class _Files(NamedTuple):
    obs: list[Source]
    verify: list[Source]


def check_settings(settings: Settings) -> None:
    """Settings that are each valid but do not go together."""
    if settings.date is None and (given := [n for n in CYCLE_ONLY if getattr(settings, n)]):
        raise InputError(f"{given[0]}: it is for the cycle command; one analysis needs a date")
    if not settings.background:
        raise InputError("background: observations need one; give --background")
    if not (settings.obs or settings.verify):
        raise InputError("obs: there is nothing to assimilate; give --obs")
    if settings.window not in (None, np.inf) and settings.date is None:
        raise InputError("window: it needs the analysis time; give --date")
    if settings.write_analysis:
        copies.check_backgrounds(settings)


def check_output(settings: Settings, team: Team) -> None:
    """Refuse a folder that cannot be written, or in which a result would replace a user's file."""
    with team.together():
        if team.root:
            _protect([*_gridded(settings), *settings.obs, *settings.verify], settings.output)
            check_writable(settings.output)
            _protect(input_files(settings), settings.output)
            _check_earlier_files(settings)
            if settings.write_analysis:
                copies.check_destinations(settings, input_files(settings))


def input_files(settings: Settings) -> list[Source]:
    files = observation_files(settings)
    return [*_gridded(settings), *files.obs, *files.verify]


def _check_earlier_files(settings: Settings) -> None:
    if holds(settings.output / CYCLES, "cycle"):
        raise InputError(f"{settings.output}: holds a cycle, so choose another --output")
    written = [INCREMENTS, OBSERVATIONS, SUMMARY]
    if settings.format == "nemo":
        written.append(NEMO_INCREMENTS)
    for name in written:
        check_replaceable(settings.output / name, _RESULTS[name])
    path = settings.output / CHECKPOINT
    if not settings.resume and not replaceable(path, "checkpoint"):  # --resume will refuse it
        log.warning("%s is not our checkpoint; it is kept, so this run cannot write one", path)


def _gridded(settings: Settings) -> list[Source]:
    others = settings.grid, settings.statistics, settings.truth, mdt_file(settings)
    return [*settings.background, *settings.ensemble, *(as_source(name) for name in others if name)]


def _protect(inputs: Sequence[Source], output: Path) -> None:
    for name in _RESULTS:
        check_not_input(output / name, inputs)


def observation_files(settings: Settings, written: Sequence[Path] = ()) -> _Files:
    """Those of --obs and of any --verify, less the results and other inputs in their folders.

    `written` names further results, which may be whole folders.
    """
    if settings.write_analysis:
        written = [*written, *copies.written_files(settings)]
    ours = {path.resolve() for path in written if path.exists()}

    def is_ours(path: Path) -> bool:
        return bool(ours) and not ours.isdisjoint([path.resolve(), *path.resolve().parents])

    def listed(paths: Sequence[Source], taken: Sequence[Source]) -> list[Source]:
        files = list_files(paths)
        results = [path for path in on_disk(files) if _is_result(path) or is_ours(path)]
        others = set(map(identity, [*taken, *results])) - set(map(identity, paths))
        return [file for file in files if identity(file) not in others] or files

    verify = listed(settings.verify, _gridded(settings))
    return _Files(listed(settings.obs, [*_gridded(settings), *verify]), verify)


def _is_result(path: Path) -> bool:
    """Whether a run wrote the file. A user's own file may be called observations.nc too."""
    return path.name in _RESULTS and holds(path, _RESULTS[path.name])


def prepare(domain: Domain, settings: Settings, read_withheld: bool = True) -> Observed:
    """Read and screen the observations, and refuse a case that cannot fit in the memory."""
    space, team = domain.space, domain.space.team
    with team.together():
        if settings.format == "nemo" and domain.date is None:
            raise InputError("format: nemo needs the analysis time; give --date")
        filed = _size_of_statistics(domain, settings)
    if settings.ensemble and settings.ensemble_weight > 0:
        filed = replace(filed, members=len(ensemble_series(settings, domain).moments))
    memory.check_fits(_need(space, settings, filed, domain.plan), space, settings)
    with team.together():
        files = observation_files(settings) if team.root else _Files([], [])
        reducer = Reducer.of(domain, settings if domain.plan is None else _without_mdt(settings))
    files = team.broadcast(files)
    if both := set(map(identity, files.obs)) & set(map(identity, files.verify)):
        log.warning("%s is given to --verify but is also assimilated", min(map(str, both)))

    assimilated = ingest(files.obs, reducer)
    withheld = ingest(files.verify, reducer) if read_withheld and files.verify else None
    observed = Observed(assimilated, withheld)
    parts = [part for part in observed if part is not None]
    if team.root:
        _warn_of_unused(parts, domain, settings)
    times = np.concatenate([part.observations.profiles.time for part in parts])
    size = _size(parts, replace(filed, records=records_read(domain.series, settings, times)))
    if domain.plan is not None:
        size = on_whole_grid(size, parts)
    size = team.broadcast(size)
    if domain.announced:
        memory.check_fits(_need(space, settings, size, domain.plan), space, settings)
    else:
        announce(space, settings, size, domain.plan)
    return observed


def _without_mdt(settings: Settings) -> Settings:
    """The file of an MDT may be as large as the grid, and has little bearing on the memory."""
    return settings if mdt_file(settings) is None else settings.model_copy(update={"mdt": "none"})


def _warn_of_unused(parts: Sequence[Screened], domain: Domain, settings: Settings) -> None:
    """Of observations, and of settings for them, that have no effect."""
    rejected: Counter[Omission] = Counter()
    for part in parts:
        values = part.observations.values
        rejected.update(part.omitted)
        rejected.update(omissions(values, ~values.used))
    if excluded := settings.exclude_platforms:
        listed = any(named(part.observations.profiles, excluded).any() for part in parts)
        if not listed and all(kind.reason != Status.EXCLUDED_PLATFORM for kind in rejected):
            log.warning("--exclude-platforms names none of the platforms that were read")
    unanalysed = [
        f"{count:,} of {kind.quantity}"
        for kind, count in sorted(rejected.items())
        if kind.reason == Status.NOT_ANALYSED
    ]
    if unanalysed:
        log.warning(
            "values of what is not analysed are left out (%s): the analysis is of %s",
            ", ".join(unanalysed),
            ", ".join(domain.space.variables),
        )
    _warn_of_unanalysed(set(domain.space.variables), settings)
    all_anomalies = domain.kinds.get("sea_level") == ANOMALY and not any(
        (part.observations.values.kind == DYNAMIC).any() for part in parts
    )
    if all_anomalies and mdt_file(settings) is not None:
        log.warning("--mdt is not used, since the background's sea level is an anomaly")


def _warn_of_unanalysed(analysed: set[str], settings: Settings) -> None:
    """Of settings for variables that are not analysed."""
    if "sea_level" not in analysed:
        of_sea_level = ["mdt", "sea_level_error", "sea_level_offset", "sea_level_holds"]
        warn_if_given(settings, of_sea_level, "where no sea level is analysed")
    if "u" not in analysed:
        warn_if_given(settings, ["velocity_error"], "where no velocity is analysed")
    if "temperature" not in analysed:
        warn_if_given(settings, ["sst_error"], "where no temperature is analysed")
    if analysed.isdisjoint(T_AND_S):
        warn_if_given(settings, _OF_THE_WATER, "where no temperature or salinity is analysed")
    elif analysed.isdisjoint(["sea_level", "u"]):
        warn_if_given(settings, ["reference_depth"], "where no sea level or velocity is analysed")
    if analysed == {"sea_level"}:
        warn_if_given(settings, ["vertical_scale"], "where only sea level is analysed")


def _size(parts: Sequence[Screened], filed: memory.Size) -> memory.Size:
    size = filed
    for part in parts:
        values, corners = part.observations.values, part.cells.corners
        used = values.used
        deep, surface = used & ~values.at_surface, used & values.at_surface
        sst, sea_level = (
            len(np.unique(corners[values.profile[used & values.of_quantity(name)]]))
            for name in ("sst", "sea_level")
        )
        currents = used & (values.of_quantity("u") | values.of_quantity("v"))
        cells, moving = (len(np.unique(corners[values.profile[r], 0])) for r in (deep, currents))
        size = replace(
            size,
            read=size.read + len(values),
            values=size.values + int(np.count_nonzero(used)),
            # Geostrophy needs the columns around those of a current too.
            columns=size.columns + 4 * cells + 12 * moving,
            surface_values=size.surface_values + int(np.count_nonzero(surface)),
            surface_points=size.surface_points + sst + sea_level,
            sea_level_points=size.sea_level_points + sea_level,
            currents=size.currents or moving > 0,
            largest_file=max(size.largest_file, part.largest_file),
        )
    return size


def _size_of_statistics(domain: Domain, settings: Settings) -> memory.Size:
    if settings.statistics is None:
        return memory.Size()
    if domain.plan is not None:
        contents = contents_of(settings.statistics)
        return memory.Size(fields=contents.fields_by_level, filed_scales=contents.scales)
    with Statistics(settings.statistics, domain.space.grid, None) as statistics:
        fields = [name for name in statistics.names if statistics.by_level(name)]
        return memory.Size(fields=len(fields), filed_scales=statistics.scales)


def _need(
    space: StateSpace, settings: Settings, size: memory.Size, plan: Plan | None
) -> memory.Need:
    if plan is None:
        return memory.estimate(space, settings, size)
    return plan.need(space, settings, size)


def announce(
    space: StateSpace, settings: Settings, size: memory.Size, plan: Plan | None = None
) -> None:
    """Say how the case is laid out, or refuse it if it cannot fit."""
    need, layout = _need(space, settings, size, plan), memory.planned_layout(space, settings)
    memory.check_fits(need, space, settings)
    shape = " × ".join(map(str, space.grid.stored_shape if plan is None else plan.shape))
    if plan is None:
        log.info("grid: %s, %s wet points", shape, f"{space.grid.wet_points.sum():,}")
    else:
        log.info("grid: %s, about %s wet points", shape, f"{plan.wet_points:,}")
        log.info("the counts are from a sample of this grid; only a run checks the files' fields")
    log.info("observations: %s values, %s to check further", f"{size.read:,}", f"{size.values:,}")
    log.info("layout: %s, %s transposes", layout, "with" if layout.bands > 1 else "without")
    log.info("memory: %s", need.describe(layout.ranks))
