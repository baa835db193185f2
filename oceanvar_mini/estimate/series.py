"""The records of many files as one series, with few files open at a time."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from oceanvar_mini.errors import InputError
from oceanvar_mini.grid import Grid
from oceanvar_mini.io.models import StateReader, naming
from oceanvar_mini.io.models.records import Records
from oceanvar_mini.io.netcdf import find, open_dataset
from oceanvar_mini.io.times import iso
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.state.kinds import (
    Kind,
)
from oceanvar_mini.state.variables import T_AND_S, VARIABLES, VELOCITY

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Record:
    """One variable's field at one time, or in one member."""

    paths: tuple[Path, ...]
    """One file, or those of u and of v."""
    names: tuple[str | None, ...]
    """Those of the user's names that the files hold."""
    stored_name: str
    variable: str
    kind: Kind | None
    index: int
    day: float
    """Since 1950, or NaN."""

    @property
    def path(self) -> Path:
        return self.paths[0]

    def open(self) -> StateReader:
        return StateReader(self.paths, self.names, survey=True)


class Series:
    """Each variable's records, in order of date, then of file name."""

    def __init__(self, paths: Sequence[Path], names: Sequence[str], team: Team) -> None:
        files = sorted({path.resolve(): path for path in paths}.values())
        groups = _with_partners(files, team.map(lambda i: _held(files[i], names), len(files)))
        listed = team.map(lambda i: _records(groups[i], names), len(groups))
        found = sorted((r for some in listed for r in some), key=lambda r: np.nan_to_num(r.day))
        self.records = {
            name: own for name in VARIABLES if (own := [r for r in found if r.variable == name])
        }
        self.days = np.array([record.day for record in self.records[self.variables[0]]])
        self._reader: StateReader | None = None
        self._open_path: Path | None = None
        if len(names) > len(self.variables) and not {"", "-", "none"} & set(names):
            raise InputError(f"variables: the files do not hold both {' and '.join(names)}")
        _check_alike(found)
        first, *others = self.variables
        for name in others:
            try:
                _check_paired(self.records[first], self.records[name])
            except InputError as error:
                if name in T_AND_S:
                    raise
                self._leave_out(name, str(error))

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(self.records)

    def settle(self, grid: Grid, team: Team) -> Grid:
        """Leave out a sea level or velocity that is not on the grid, which may turn staggered."""
        for name in ("sea_level", "u"):
            if name in self.records:
                with team.together():
                    source = self.records[name][0].open()
                    source.check(grid)
                with source:
                    grid = source.settle(grid, team.map)
                    if name not in source.fields:
                        self._leave_out(name, " ".join(source.doubts))
                        self.records.pop("v" if name == "u" else name, None)
        return grid

    def _leave_out(self, name: str, cause: str) -> None:
        log.warning("no statistics of %s are estimated: %s", name, cause)
        del self.records[name]

    def own_grid(self, team: Team) -> Grid:
        """From the files of the first state."""
        first = [self.records[name][0] for name in T_AND_S if name in self.records]
        if not first:
            deepest = self.records["u" if "u" in self.records else self.variables[0]][0]
            with team.together():
                source = deepest.open()
            with source:
                return source.own_grid(team.map)
        lengths = {
            len([record for record in self.records[one.variable] if record.path == one.path])
            for one in first
        }
        if len(lengths) > 1:
            first = first[:1]  # `StateReader` takes two files only if they are equally long
        names = [next((r.stored_name for r in first if r.variable == n), None) for n in T_AND_S]
        with team.together():
            source = StateReader([record.path for record in first], names, survey=True)
        with source:
            return source.own_grid(team.map)

    def read(self, variable: str, number: int, levels: range, grid: Grid) -> np.ndarray:
        """(levels, ny, nx) values of one record, with 0 on land."""
        record = self.records[variable][number]
        if self._reader is None or self._open_path != record.path:
            self.close()
            self._reader, self._open_path = record.open(), record.path
        return np.stack([self._reader.read_water(variable, k, grid, record.index) for k in levels])

    def close(self) -> None:
        if self._reader is not None:
            self._reader.close()
        self._reader, self._open_path = None, None


def _held(path: Path, names: Sequence[str]) -> tuple[str, ...]:
    """The variables that the file holds."""
    with open_dataset(path) as dataset:
        if names:
            pairs = zip(VARIABLES, names, strict=False)
            return tuple(variable for variable, name in pairs if find(dataset, name) is not None)
        try:
            return tuple(naming.recognised([dataset], list(VARIABLES)))
        except InputError:  # reading the file's records will say what is wrong, if it matters
            return ()


def _with_partners(
    files: Sequence[Path], held: Sequence[tuple[str, ...]]
) -> list[tuple[Path, ...]]:
    """Files of u alone are paired with those of v alone, in the order of their names."""
    of_u, of_v = (
        [path for path, own in zip(files, held, strict=True) if own == (name,)] for name in VELOCITY
    )
    if len(of_u) != len(of_v):
        raise InputError(f"{len(of_u)} of the files hold u alone, but {len(of_v)} hold v alone")
    paired = {*of_u, *of_v}
    return [*((path,) for path in files if path not in paired), *zip(of_u, of_v, strict=True)]


def _records(paths: tuple[Path, ...], names: Sequence[str]) -> list[Record]:
    held: list[str | None] = [None] * len(names)
    for path in paths:  # a file may hold just some of the variables
        with open_dataset(path) as dataset:
            for place, name in enumerate(names):
                if find(dataset, name) is not None:
                    held[place] = name
    wanted = tuple(held if any(held) else names)
    with StateReader(paths, wanted, survey=True) as source:
        return [
            Record(paths, wanted, field.variable.name, name, source.kinds.get(name), index, day)
            for name, field in source.fields.items()
            for index, day in enumerate(Records.of(field).days.tolist())
        ]


def _check_alike(records: Sequence[Record]) -> None:
    dated = [record.path for record in records if np.isfinite(record.day)]
    undated = [record.path for record in records if not np.isfinite(record.day)]
    if dated and undated:
        raise InputError(f"{undated[-1]}: has no date that can be read, but {dated[-1]} has")
    kinds = {r.kind: r.path for r in records if r.variable == "temperature" and r.kind is not None}
    if len(kinds) > 1:
        (kind, path), (other, elsewhere), *_ = kinds.items()
        raise InputError(f"{path}: has {kind.label} temperature, but {elsewhere} has {other.label}")


def _check_paired(ours: Sequence[Record], theirs: Sequence[Record]) -> None:
    for one, another in zip(ours, theirs, strict=False):
        if abs(one.day - another.day) > 0.5:
            lone, other = (one, another) if one.day < another.day else (another, one)
            raise InputError(
                f"{lone.path}: the {lone.variable} of {iso(lone.day)[:10]} "
                f"has no {other.variable} to go with it"
            )
    if len(ours) != len(theirs):
        raise InputError(
            f"the files hold {len(ours)} records of {ours[0].variable} but {len(theirs)} of "
            f"{theirs[0].variable}; give the same states of both, or of one alone"
        )
