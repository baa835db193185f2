"""With no model, each analysis is the next background."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import datetime
from functools import partial

import netCDF4
import numpy as np

from oceanvar_mini.config.settings import Settings
from oceanvar_mini.errors import InputError
from oceanvar_mini.grid import Grid
from oceanvar_mini.io.models.soundness import Reading
from oceanvar_mini.io.models.units import stated_scale
from oceanvar_mini.io.netcdf import open_dataset
from oceanvar_mini.io.output.fields import STATE
from oceanvar_mini.io.output.stored import stored_plane
from oceanvar_mini.run.background import Opened, reopen_background
from oceanvar_mini.run.currents import read_background
from oceanvar_mini.run.domain import Domain
from oceanvar_mini.run.readers import request_of
from oceanvar_mini.state.variables import VARIABLES
from oceanvar_mini.tools.cycle.plan import folder_of


def _plane(analysis: netCDF4.Dataset, variable: str, level: int, grid: Grid) -> np.ndarray:
    field = analysis[variable]
    stored = grid.from_stored(stored_plane(field, level, grid))
    scale = stated_scale(field, VARIABLES[variable])
    return np.where(grid.wet(level), scale * np.nan_to_num(stored), 0.0)


@contextmanager
def persisted(
    settings: Settings, first: Domain, before: datetime, date: datetime
) -> Iterator[Opened]:
    """The analysis of `before` as the background of `date`. `first` is the first background's."""
    path, space = folder_of(before, settings) / STATE, first.space
    with ExitStack() as stack:
        with space.team.together():
            analysis = stack.enter_context(open_dataset(path))
            for name in space.variables:
                if name not in analysis.variables:
                    raise InputError(f"{path}: holds no {name}")
        relaxation = None
        if settings.relax is not None:
            seasonal = first.series is not None and first.series.climatology
            when = {"date": date, "record": None} if seasonal else {"date": settings.start}
            toward = settings.model_copy(update=when)
            with reopen_background(toward, first) as opened:
                reference = read_background(opened.source, opened.domain, settings)
            relaxation = (
                reference,
                math.exp(-(date - before).total_seconds() / 86400 / settings.relax),
            )
        request = replace(request_of(settings), date=date)
        domain = replace(
            first,
            date=date,
            layered=None,
            series=None,
            request=request,
            relaxation=relaxation,
        )
        yield Opened(domain, Reading(str(path), space.variables, partial(_plane, analysis)))
