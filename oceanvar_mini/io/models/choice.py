"""Which fields of a background are analysed, and what becomes of one that cannot be."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import netCDF4

from oceanvar_mini.errors import InputError
from oceanvar_mini.io.models import naming
from oceanvar_mini.io.netcdf import problem
from oceanvar_mini.state.variables import SEA_LEVEL, T_AND_S, VARIABLES, VELOCITY


@dataclass(frozen=True)
class Demand:
    """What a caller wants of the files. All variables go by their names in `VARIABLES`."""

    names: Sequence[str | None]
    """What the files call them, in the order of that table."""
    wanted: Collection[str]
    required: Collection[str]
    anomaly: bool
    """Whether to take the anomaly where the files hold both kinds of sea level."""


def together(name: str) -> tuple[str, ...]:
    """The variables that are analysed only along with this one, itself included."""
    return VELOCITY if name in VELOCITY else (name,)


class Choice:
    """`fields` are to be analysed. `tracers` are temperature and salinity, which give the land."""

    def __init__(self, datasets: Sequence[netCDF4.Dataset], demand: Demand) -> None:
        self._datasets, self._demand = datasets, demand
        self._files = ", ".join(dataset.filepath() for dataset in datasets)
        self.doubts: list[str] = []
        self.optional: set[str] = set()
        """Those that nobody asked for, and that the analysis can do without."""

        named = naming.named(datasets, demand.names)
        self.fields = {name: field for name, field in named.items() if name in demand.wanted}
        if not demand.names:
            sought = [name for name in T_AND_S if name in demand.wanted]
            self.fields = naming.recognised(datasets, sought)
            self.doubts += naming.passed_over(datasets, self.fields, sought)
        self.tracers = {name: self.fields[name] for name in T_AND_S if name in self.fields}
        self._add_others()
        self.fields = {name: self.fields[name] for name in VARIABLES if name in self.fields}
        if not self.tracers:
            self.tracers = {name: named[name] for name in T_AND_S if name in named}
        if not self.tracers:
            with suppress(InputError):  # They are not analysed, so the others can give the land.
                self.tracers = naming.recognised(datasets, T_AND_S)
        self._check_complete()
        self.zeros = [name for name in demand.required if name not in self.fields]

    @contextmanager
    def attempt(self, name: str) -> Iterator[None]:
        """If the block refuses an optional variable, that is left out with a warning."""
        try:
            yield
        except InputError as error:
            if name not in self.optional:
                raise
            for member in together(name):
                self.fields.pop(member, None)
            what = "velocity" if name in VELOCITY else name.replace("_", " ")
            self.doubts.append(f"{error}. So no {what} is analysed")

    def _add_others(self) -> None:
        demand = self._demand
        others = [name for name in VARIABLES if name in demand.wanted and name not in T_AND_S]
        for group in dict.fromkeys(map(together, others)):
            asked = group[0] in demand.required
            if self.tracers and not asked and not demand.names:
                self.optional.update(group)
            with self.attempt(group[0]):
                if asked or not demand.names:
                    sought = [name for name in group if name not in self.fields]
                    self.fields |= naming.recognised(self._datasets, sought, demand.anomaly)
                if group == VELOCITY:
                    self._complete_velocity(asked)

    def _complete_velocity(self, asked: bool) -> None:
        held = [name for name in VELOCITY if name in self.fields]
        if len(held) == 1:
            (other,) = set(VELOCITY) - set(held)
            raise problem(self.fields[held[0]], f"is {held[0]}, but no {other} was found beside it")
        if asked and not held and not self.tracers and SEA_LEVEL.name in self.fields:
            self.fields |= naming.geostrophic_velocity(self.fields[SEA_LEVEL.name])

    def _check_complete(self) -> None:
        demand = self._demand
        for name in T_AND_S:
            if name in demand.required and name not in self.fields:
                raise InputError(
                    f"{self._files}: --analyse names {name}, but no such field was found; "
                    "if there is one, name it with --variables"
                )
        sought = " or ".join(name for name in VARIABLES if name in demand.wanted)
        advice = f"no {sought} field was recognised; name them with --variables"
        if not self.fields and not (demand.required and self.tracers):
            raise InputError(f"{self._files}: {advice}")
        for dataset in self._datasets:
            if not demand.names and not naming.holds_a_variable(dataset):
                raise InputError(f"{dataset.filepath()}: {advice}")
