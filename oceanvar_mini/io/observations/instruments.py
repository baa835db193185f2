"""The kind of instrument, from the words and codes by which files name it."""

import re

import numpy as np

from oceanvar_mini.observations.table import INSTRUMENTS

# The first match wins: floats, gliders and animals all carry a CTD.
_WORDS = {
    "glider": r"glider|\bgld\b",
    "animal": r"animal|mammal|\bseals?\b|pinniped|\bapb\b",
    "argo": r"\bargo\b|\bfloats?\b|\bpfl\b",
    "xbt": r"\b[xm]bts?\b|bathythermograph",
    "mooring": r"\bmoor|\bmrb\b|fixed buoy|tide.?gauge",
    "bottle": r"bottle|\bosd\b|niskin|nansen",
    "ctd": r"ctd",
    "satellite": r"satellite|altimet",
    "drifter": r"drifter|drifting buoy|\bsvp\b",
    "radar": r"radar|codar|seasonde|\bwera\b",
}
# The data types of Copernicus, which are part of its file names and a column of its tables.
_DATA_TYPES = {
    "pf": "argo",
    "ct": "ctd",
    "xb": "xbt",
    "mo": "mooring",
    "tg": "mooring",
    "bo": "bottle",
    "gl": "glider",
    "sm": "animal",
    "db": "drifter",
    "dc": "drifter",
    "hf": "radar",
}
# WMO code table 1770, and the two codes that EN4 gives to bottles and moorings.
_WMO_CODES = {
    "bottle": range(741, 742),
    "mooring": range(820, 821),
    "ctd": (*range(700, 781), 830),
    "xbt": (*range(1, 700), 800, 900),
    "argo": range(831, 900),
    "animal": range(995, 997),
}


def instrument_code(*descriptions: str) -> int:
    """An index into `INSTRUMENTS`, from the first description that tells."""
    for description in descriptions:
        words = description.lower().replace("_", " ").strip(" .")
        if re.fullmatch("[0-9]{1,3}", words):
            names = [name for name, codes in _WMO_CODES.items() if int(words) in codes]
        elif words in _DATA_TYPES:
            names = [_DATA_TYPES[words]]
        else:
            names = [name for name, pattern in _WORDS.items() if re.search(pattern, words)]
        if names:
            return INSTRUMENTS.index(names[0])
    return 0


def instrument_codes(descriptions: np.ndarray) -> np.ndarray:
    listed = descriptions.tolist()
    codes = {words: instrument_code(words) for words in set(listed)}
    return np.fromiter(map(codes.get, listed), np.int8, len(listed))
