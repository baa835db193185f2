"""Build the B that `run` would use, and write its correlation around one point."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from oceanvar_mini.config.settings import Settings
from oceanvar_mini.errors import InputError
from oceanvar_mini.grid.extent import to_analyse
from oceanvar_mini.io.models import load_grid
from oceanvar_mini.io.models.soundness import read_state
from oceanvar_mini.io.output.fields import FieldFile, OutputField
from oceanvar_mini.io.output.stored import as_stored, placement
from oceanvar_mini.io.staging import check_destination, staged_file, writing
from oceanvar_mini.parallel.chunks import chunks
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.run import memory
from oceanvar_mini.run.background import open_background, share_out
from oceanvar_mini.run.domain import Domain
from oceanvar_mini.run.errors import build_covariance
from oceanvar_mini.run.readers import asked_for
from oceanvar_mini.state.variables import SEA_LEVEL, T_AND_S, VARIABLES, VELOCITY
from oceanvar_mini.tools.correlation.field import Correlation
from oceanvar_mini.tools.correlation.picture import cut, picture
from oceanvar_mini.tools.correlation.point import Place, Point, point_at, spelled
from oceanvar_mini.tools.plotting.style import png, styled

_NUMBERS, _PICTURE = "correlation", "correlation picture"
"""The contents by which the two kinds of file are known as ours."""
_NO_ANALYSIS = {"solver": "dual", "analysis_error": False, "truth": None, "dry_run": False}
"""A case file's choices for these must not count toward the layout or the memory needed."""


def write_correlation(
    settings: Settings, place: Place, variable: str | None, path: Path, team: Team
) -> Point:
    """Gives the grid's point that stands for the place."""
    numbers = path.suffix.lower() == ".nc"
    with team.together():
        if not numbers and path.suffix.lower() != ".png":
            raise InputError(f"{path}: --output takes a name that ends in .png or .nc")
        if team.root:
            inputs = [*settings.background, *settings.ensemble, settings.grid, settings.statistics]
            check_destination(path, inputs, _NUMBERS if numbers else _PICTURE, netcdf=numbers)
    correlation = correlate(settings, place, variable, team)
    with team.on_root(lambda: staged_file(path)) as stage:
        if numbers:
            _write_numbers(stage, correlation, settings)
        else:
            _write_picture(stage, correlation)
    return correlation.point


def correlate(settings: Settings, place: Place, variable: str | None, team: Team) -> Correlation:
    settings = settings.model_copy(update=_NO_ANALYSIS)
    # LAPACK's rounding depends on its thread count.
    with threadpool_limits(1), ExitStack() as stack:
        source = None
        if settings.background:
            domain, source = stack.enter_context(open_background(settings, team))
        else:
            domain = _bare_domain(settings, variable, team)
        space = domain.space
        point = point_at(space, place, variable)
        memory.check_fits(memory.estimate(space, settings, memory.Size()), space, settings)
        if point.slab.variable not in T_AND_S:  # B is that of a run which observes the variable.
            domain = replace(domain, observed=frozenset([point.slab.variable]))
        if source is not None:
            domain = replace(domain, background=read_state(source, space))
        return Correlation(space, build_covariance(domain, settings), point)


def _bare_domain(settings: Settings, variable: str | None, team: Team) -> Domain:
    """Without a background there is no density, so sea level cannot be tied to the water."""
    with team.together():
        if settings.grid is None:
            raise InputError("grid: the correlation needs one; give --background or --grid")
        grid = to_analyse(load_grid(settings.grid), settings.region, settings.cyclic)
        names = asked_for(settings)
        if not names and spelled(variable or "") in (SEA_LEVEL.name, *VELOCITY):
            names = [SEA_LEVEL.name, *VELOCITY]
        names = names or list(T_AND_S)
        if set(names) & set(T_AND_S) and set(names) - set(T_AND_S):
            raise InputError(
                "analyse: to tie sea level or velocity to temperature or salinity, the "
                "correlation needs a --background"
            )
    kinds = {name: known.kinds[0] for name, known in VARIABLES.items() if name in names}
    space = share_out(grid, list(kinds), settings, team)
    # Uniform water would be one mixed layer. Sea level and currents need only a state at rest.
    at_rest = None if set(names) & set(T_AND_S) else space.field_of(lambda _: 0.0)
    return Domain(space, kinds, settings.date, background=at_rest)


def _write_picture(path: Path, correlation: Correlation) -> None:
    cuts = cut(correlation)
    with correlation.space.team.together():
        if cuts is not None:
            with styled():
                data = png(picture(cuts), 130, _PICTURE)
            with writing(path):
                path.write_bytes(data)


def _write_numbers(path: Path, correlation: Correlation, settings: Settings) -> None:
    space, point = correlation.space, correlation.point
    fields = {
        f"{name}_correlation": OutputField(
            {"long_name": f"correlation of {name} with the point", "units": "1"}
            | placement(name, space.grid),
            VARIABLES[name].surface,
        )
        for name in space.variables
    }
    notes = {f"point_{name}": value for name, value in point.place._asdict().items()}
    file = FieldFile(
        path,
        space.grid,
        _NUMBERS,
        "Correlation of the background's errors with one point",
        fields,
        "f8" if settings.precision == "double" else "f4",
        attributes={"point_variable": point.slab.variable, **notes},
    )
    with file.open(space.team) as write:
        for chunk in chunks(space):
            by_variable = as_stored(space, chunk, correlation(chunk.columns), correlation)
            write(chunk, {f"{name}_correlation": values for name, values in by_variable.items()})
