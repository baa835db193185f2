"""One twin experiment in the western Pacific, analysed with each filter."""

import logging
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from typing import NamedTuple

import numpy as np

from oceanvar_mini.config.settings import Settings
from oceanvar_mini.errors import Stopped
from oceanvar_mini.io.observations import read_file, write_profiles
from oceanvar_mini.io.output.fields import INCREMENTS
from oceanvar_mini.io.staging import writing
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.run.checkpoints import stop_requests
from oceanvar_mini.run.run import run
from oceanvar_mini.run.summary import Summary
from oceanvar_mini.tools.paper.matrices import RF3, Filter, Row, rf1
from oceanvar_mini.tools.plotting.geography import Geography
from oceanvar_mini.tools.plotting.increments import open_increments
from oceanvar_mini.tools.twin.ocean import StatedScales
from oceanvar_mini.tools.twin.synth import synthesise
from oceanvar_mini.tools.twin.systems import PROFILES

log = logging.getLogger(__name__)

TWIN = Settings(grid="west-pacific", profiles=300)
_ONE_SCALE = StatedScales(weights=(1.0, 0.0))
_AS_IN_THE_PAPER = {"ends": "exact", "solver": "dual", "enforce_stability": False}
FILTERS = [*rf1(1, 5, 10), RF3]
DEPTH = 100.0
_PRINTED_SAVING = {Filter("rf1", 5): 0.27, Filter("rf1", 10): 0.48}


@dataclass(frozen=True, eq=False)
class CaseStudy:
    geography: Geography
    depth: float
    increments: dict[Filter, np.ndarray]
    """Of temperature, at the level nearest `DEPTH`."""
    rows: list[Row]


class _TimedRun(NamedTuple):
    summary: Summary
    seconds: float
    """The processor time of the solver's loop, which compiling and other jobs hardly move."""


def case_study(scratch: Path, team: Team) -> CaseStudy:
    """All ranks take part, so all must see `scratch`. Nothing is left in it."""
    planes, runs = {}, {}
    with team.on_root(lambda: TemporaryDirectory(dir=scratch)) as name:
        folder = Path(name)
        twin = synthesise(TWIN, folder / "twin", team, _ONE_SCALE)
        with team.together():
            if team.root:
                _keep_temperatures(folder / "twin" / PROFILES)
        for F in FILTERS:
            log.info("analysing the %s twin's temperature with %s", TWIN.grid, F)
            changes = F._asdict() | {"output": folder, "variables": ("temperature",)}
            runs[F] = _analyse(twin.model_copy(update=_AS_IN_THE_PAPER | changes), team)
            with team.together(), open_increments(folder / INCREMENTS) as file:
                level = file.level_near(DEPTH)
                planes[F] = file.plane("temperature_increment", level)

    rows = [
        F._asdict()
        | runs[F].summary["truth"]["temperature"]
        | {
            "iterations": runs[F].summary["iterations"],
            "rms_increment": rms(planes[F]),
            "rms_difference": rms(planes[F] - planes[RF3]),
            "seconds": runs[F].seconds,
            "saving_printed": _PRINTED_SAVING.get(F),
            "saving_computed": None if F == RF3 else 1 - runs[RF3].seconds / runs[F].seconds,
        }
        for F in FILTERS
    ]
    geography = file.geography(np.isfinite(planes[RF3]))
    return CaseStudy(geography, float(file.depth[level]), planes, rows)


def _keep_temperatures(path: Path) -> None:
    """Each analysis would otherwise warn that it leaves the salinities out."""
    observations = read_file(path)
    observations.values = observations.values.take(observations.values.of_quantity("temperature"))
    with writing(path):
        write_profiles(path, observations)


def _analyse(settings: Settings, team: Team) -> _TimedRun:
    marks: list[float] = []
    try:
        with stop_requests() as stop:
            summary = run(settings, team, lambda _: marks.append(process_time()), stop)
    except Stopped:
        raise Stopped("stopped; nothing was written") from None
    return _TimedRun(summary, marks[-1] - marks[0])


def rms(plane: np.ndarray) -> float:
    return float(np.sqrt(np.nanmean(plane**2)))
