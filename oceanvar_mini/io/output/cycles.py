"""Read cycle.json."""

import json
from pathlib import Path
from typing import Any

from oceanvar_mini.errors import InputError

CYCLES = "cycle.json"
FORMAT_VERSION = 1
_KEYS = {"date", "folder", "observations", "diagnostics", "converged", "error_factors"}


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
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (ValueError, LookupError, TypeError, AttributeError):
        whole = False
    if not whole:
        raise InputError(f"{path}: is damaged, or is not the record of a cycle")
    return stored
