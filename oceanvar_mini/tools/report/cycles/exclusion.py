"""The flag that leaves out the drifting platforms, as it is to be typed in a shell."""

import shlex

from oceanvar_mini.tools.report.cycles.history import History

_FLAG = "--exclude-platforms"


def drifting(history: History) -> list[str]:
    found = (bias.sensor.platform for bias in history.biases if bias.condition == "drifts")
    return list(dict.fromkeys(found))


def exclusion(history: History) -> str:
    """With those that are excluded already, since a flag takes the place of a case file's list."""
    if not (names := drifting(history)):
        return ""
    return flag_for(list(dict.fromkeys(history.record.settings.exclude_platforms + names)))


def flag_for(names: list[str]) -> str:
    plain = [_quoted(name) for name in names if not name.startswith("-")]
    # A name that looks like a flag has to be joined to its own.
    joined = [f"{_FLAG}={_quoted(name)}" for name in names if name.startswith("-")]
    return " ".join(([_FLAG, *plain] if plain else []) + joined)


def _quoted(name: str) -> str:
    if name.isprintable():
        return shlex.quote(name)
    return "$'" + "".join(f"\\x{byte:02x}" for byte in name.encode(errors="replace")) + "'"
