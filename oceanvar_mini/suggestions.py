"""The name that a user may have meant."""

from collections.abc import Iterable
from difflib import SequenceMatcher

_NEAR = 0.75
"""The share of their letters that two names must have in common, and in the same order."""


def did_you_mean(given: str, names: Iterable[str]) -> str:
    """The end of a message, such as "; did you mean run?". It is empty unless a name is near."""
    likeness = {name: _likeness(_plain(given), _plain(name)) for name in names}
    near = [name for name in likeness if likeness[name] >= _NEAR]
    if not near:
        return ""
    return f"; did you mean {max(near, key=likeness.__getitem__)}?"


def _plain(name: str) -> str:
    """The dashes with which all flags begin must not make them look alike."""
    return name.lstrip("-").lower().replace("-", "_")


def _likeness(given: str, name: str) -> float:
    share = SequenceMatcher(None, given, name).ratio()
    abbreviated = len(given) >= 3 and name.startswith(given)
    if abbreviated or given in _with_two_letters_swapped(name):
        return max(share, _NEAR)
    return share


def _with_two_letters_swapped(name: str) -> list[str]:
    return [name[:i] + name[i + 1] + name[i] + name[i + 2 :] for i in range(len(name) - 1)]
