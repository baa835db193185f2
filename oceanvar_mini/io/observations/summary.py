"""What a set of observations holds, for `inspect`."""

from typing import Any

import numpy as np

from oceanvar_mini.io.times import iso
from oceanvar_mini.observations.table import INSTRUMENTS, Observations, Status
from oceanvar_mini.state.kinds import KINDS, quantities


def describe(observations: Observations) -> dict[str, Any]:
    """Plain JSON types. The counts and the depths are of values that pass the provider's flags."""
    profiles, values = observations.profiles, observations.values
    flagged = values.status == Status.PROVIDER_FLAG

    def counts(rows: np.ndarray) -> dict[str, int]:
        found = np.bincount(values.quantity[rows], minlength=len(quantities()))
        return dict(zip(quantities(), found.tolist(), strict=True))

    means = {
        name: float(values.value[rows].mean())
        for name in quantities()
        if (rows := values.of_quantity(name) & ~flagged).any()
    }
    unfit = {
        Status(code).name.lower(): count
        for code, count in enumerate(np.bincount(values.status[~flagged]).tolist())
        if count and code != Status.USED
    }

    times = _range(profiles.time)
    instruments = np.bincount(profiles.instrument, minlength=len(INSTRUMENTS)).tolist()
    return {
        "profiles": len(profiles),
        **counts(~flagged),
        "rejected_by_flags": counts(flagged),
        "set_aside": unfit,
        "means": means,
        "with_mdt": int(np.isfinite(profiles.mdt).sum()),
        "kinds": [KINDS[code].label for code in np.unique(values.kind)],
        "platforms": len(set(profiles.platform.tolist()) - {""}),
        "instruments": {name: n for name, n in zip(INSTRUMENTS, instruments, strict=True) if n},
        "time": times and [iso(days) for days in times],
        "longitude": _range(profiles.longitude),
        "latitude": _range(profiles.latitude),
        "depth": _range(values.depth[~flagged]),
    }


def _range(values: np.ndarray) -> list[float] | None:
    finite = values[np.isfinite(values)]
    return [float(finite.min()), float(finite.max())] if finite.size else None
