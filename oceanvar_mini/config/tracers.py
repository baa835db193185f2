"""Tracers that a user declares. They are rows of the table of variables for one run."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, field_serializer, field_validator

from oceanvar_mini.errors import InputError
from oceanvar_mini.state.kinds import KINDS, quantities
from oceanvar_mini.state.variables import VARIABLES, add_tracer

_Error = Annotated[float, Field(ge=1e-30, le=1e30, allow_inf_nan=False)]
_RESERVED = ("velocity", "longitude", "latitude", "depth", "pressure", "time", "platform", "value")


def _usable(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z]\w{0,59}", name, re.ASCII):
        raise ValueError(f"{name!r:.60} must be a letter, and then letters, digits or _")
    return name


TracerName = Annotated[str, AfterValidator(_usable)]


class Tracer(BaseModel):
    """One `[tracers.NAME]` of a case file. A logarithmic one's errors are of its logarithm."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    units: str
    background_error: _Error | None = None
    obs_error: _Error | None = None
    bounds: tuple[float, float] = (-math.inf, math.inf)
    logarithmic: bool = False

    @field_validator("bounds")
    @classmethod
    def _in_order(cls, bounds: tuple[float, float]) -> tuple[float, float]:
        if not bounds[0] < bounds[1]:
            raise ValueError("needs the least value and then the greatest, such as [0, inf]")
        return bounds

    @field_serializer("bounds", when_used="json")
    def _infinity_as_a_word(self, bounds: tuple[float, float]) -> list[float | str]:
        """JSON has no number for it."""
        return [bound if math.isfinite(bound) else str(bound) for bound in bounds]


@contextmanager
def declared(tracers: Mapping[str, Tracer]) -> Iterator[None]:
    """The tables of variables and kinds hold these tracers until the block ends."""
    added = []
    try:
        for name, tracer in tracers.items():
            taken = *_RESERVED, *VARIABLES, *quantities(), *(kind.label for kind in KINDS)
            if name.lower() in map(str.lower, taken):
                raise InputError(
                    f"tracers: the name {name} is taken; a built-in variable needs no declaring, "
                    "and --background-error and --obs-error take its errors as NAME=X"
                )
            row = add_tracer(
                name,
                tracer.units,
                errors={0: tracer.background_error} if tracer.background_error else None,
                bounds=tracer.bounds,
                logarithmic=tracer.logarithmic,
            )
            added.append(row)
        yield
    finally:
        for row in added:
            del VARIABLES[row.name]
            KINDS.remove(row.kinds[0])
