"""Read cycle.json."""

import json
import math
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from oceanvar_mini.covariance.fitted import group_of
from oceanvar_mini.errors import InputError

CYCLES = "cycle.json"
FORMAT_VERSION = 2
_KEYS = {"date", "folder", "observations", "diagnostics", "converged"}


def read_cycles(path: Path) -> dict[str, Any]:
    try:
        stored: dict[str, Any] = json.loads(path.read_bytes())
        if stored["format_version"] > FORMAT_VERSION:
            version = stored["format_version"]
            raise InputError(f"{path}: format version {version} needs a later oceanvar_mini")
        whole = "forecast" in stored["settings"] and all(
            set(cycle) >= _KEYS and Path(cycle["folder"]).name == cycle["folder"] != ".."
            for cycle in stored["cycles"]
        )
        counts = [n for cycle in stored["cycles"] for n in cycle.get("obs_files", {}).values()]
        whole &= all(isinstance(n, int) for n in counts)
        whole &= isinstance(stored.get("stated", []), list)
        whole &= isinstance(stored.get("fitted_since", 0), int)
        factors = [n for cycle in stored["cycles"] for n in factors_of(cycle).values()]
        whole &= all(0 < n < math.inf for n in factors)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (ValueError, LookupError, TypeError, AttributeError):
        whole = False
    if not whole:
        raise InputError(f"{path}: is damaged, or is not the record of a cycle")
    return stored


def factors_of(entry: dict[str, Any], ensemble: bool = False) -> dict[str, float]:
    """The factors on the errors of one date, by the names of a `Fit`.

    An entry of version 1 has one for each variable and for each observed quantity. The spread of
    an `ensemble` followed those of the variables.
    """
    if "fit" in entry:
        return dict(entry["fit"]["factors"])
    found: dict[str, list[float]] = {}
    for source, suffix in (("background", ""), ("observation", " observed")):
        for name, factor in entry["error_factors"].get(source, {}).items():
            found.setdefault(group_of(name) + suffix, []).append(factor)
            if ensemble and source == "background":
                found.setdefault("ensemble size", []).append(factor)
    return {name: geometric_mean(factors) for name, factors in found.items()}
