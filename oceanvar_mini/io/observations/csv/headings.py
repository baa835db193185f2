"""What each column holds, from its heading."""

import re
import unicodedata
from dataclasses import dataclass, replace
from typing import NamedTuple

from oceanvar_mini.io.observations.spellings import any_quantity, usual_names
from oceanvar_mini.state.kinds import (
    ABSOLUTE,
    CONSERVATIVE,
    IN_SITU,
    KINDS,
    POTENTIAL,
    PRACTICAL,
    kind_labelled,
)

_TEMPERATURE = "(sea)?(water)?(temp|temperature|temperatur|temperatura)"
_SALINITY = "(sea)?(water)?(sal|salt|salinity|salinite|salinidad|salinita|salzgehalt)"
_OTHER = (
    "(?!.*(air|atm|baro|dry|wet|dew|anom|diff|grad|std|count|sensor|doxy|optode|bot|floor|min"
    "|max|mixed|secchi|mode|source|method|unit|type|sigfig|dens|attempt|basal|sale))"
)
# For each role, its spellings from the surest to the loosest.
_SPELLINGS = {
    "longitude": ("(decimal)?(lon|long|lng|longitude|longitud)", ".*longitude.*|.*lon|lon(dd|dec)"),
    "latitude": ("(decimal)?(lat|latitude|latitud)", ".*latitude.*|.*lat|lat(dd|dec)"),
    "longitude minutes": ("(lon|long|longitude)(min|minutes?)",),
    "latitude minutes": ("(lat|latitude)(min|minutes?)",),
    "longitude seconds": ("(lon|long|longitude)(sec|seconds?)",),
    "latitude seconds": ("(lat|latitude)(sec|seconds?)",),
    "longitude side": ("ew|(lon|long|longitude)(hem|hemisphere|dir|direction)",),
    "latitude side": ("ns|(lat|latitude)(hem|hemisphere|dir|direction)",),
    "depth": (
        "depth(water)?|deph|dep|depsm|profondeur|profundidad|profondita|tiefe",
        "z",
        f"{_OTHER}(?!water|station).*depth.*",
    ),
    "pressure": ("(sea)?(water)?(pres|press|pressure|pression)|ctdprs|prdm", "p|prs|ctdpres.*"),
    "height": ("height|altitude",),
    POTENTIAL.label: (
        "theta|thetao|tpot|potm|ptemp|ptmp|pt|pt0",
        f"{_OTHER}(.*pot.*temp|temp.*pot).*",
    ),
    CONSERVATIVE.label: ("ct|bigthetao", f"{_OTHER}(.*cons.*temp|temp.*cons).*"),
    IN_SITU.label: (
        f"(insitu)?{_TEMPERATURE}|ctdtmp",
        "t|tmp|te|t090c?|t90",
        f"{_OTHER}(?!.*(pot|cons|surface)).*temp.*",
    ),
    ABSOLUTE.label: ("sa|asal", f"{_OTHER}(.*abs.*sal|sal.*abs).*"),
    PRACTICAL.label: (
        f"(practical)?{_SALINITY}|psal|ctdsal",
        "s|sp|so|sal00|salnty|psu",
        f"{_OTHER}(?!.*(abs|surface))(.*salin|p?sal).*",
    ),
    "date": ("date|datum|fecha|yyyymmdd|mondayyr", "(sampl.*|obs.*|cast|event|start)date|date.*"),
    "time": (
        "time|(iso)?datetime|timestamp|juld|yyyymmddthhmm.*|hhmm(ss)?|heure|zeit|uhrzeit|hora",
        "(sampl.*|obs.*|cast|event|start|utc|gmt|profile)(date)?time|time(?!zone).*|utc|gmt",
    ),
    "year": ("year|yr|yyyy",),
    "month": ("month|mon",),
    "day": ("day|dd",),
    "hour": ("hour|hr|hh",),
    "minute": ("minute|min",),
    "second": ("second|sec",),
    "platform": (
        "platform(id|number|code)?",
        "(wmo|float)(id|number|no)?|platformname",
        "(ship|vessel|buoy|glider|mooring)(id|name)?|callsign",
        "cruise(id|name)?|expocode",
    ),
    "cast": ("(profile|cast|cycle)(id|number|no)?", "(station|stn|site)(id|number|no|name)?"),
    "instrument": ("instrument(type)?|wmoinsttype", "platformtype|probe(type)?|gear", "type"),
    "position": ("position",),
}
_PARTS = {
    "flag": r"(.*?)(?:qc|qf|qv|quality|flag)(?:flags?|code|w)?|(?:qc|qf|flag)(.+)|()qv.*",
    "error": r"(.*?)(?:standard|std)?(?:error|err|uncertainty|unc|std|stdev|sd)"
    r"|(?:error|err|sigma(?=temp|sal))(.+)",
}
_UNIT_WORDS = re.compile(
    r"in|m|cm|km|ft|feet|met(er|re)s?|dbars?|db|decibars?|bar|[hkm]?pa|psi|deg(rees?)?[cfknsew]?"
    r"|[cfknsew]|celsius|kelvin|fahrenheit|north|south|east|west|psu|pss|78|ppt|g|kg|utc|gmt|its|90"
)


class Purpose(NamedTuple):
    """What a column is for. A table has one column for each."""

    role: str
    part: str
    adjusted: bool


class _Match(NamedTuple):
    role: str
    rank: int


@dataclass(frozen=True)
class Heading:
    text: str
    column: int
    role: str
    part: str = "value"
    """Or "flag" or "error". A part without a role is for the whole row."""
    adjusted: bool = False
    units: str = ""
    rank: int = 0
    """Of two columns for one role, the one of lower rank is meant."""

    @property
    def key(self) -> Purpose:
        return Purpose(self.role, self.part, self.adjusted)

    @property
    def is_essential(self) -> bool:
        return len(lacking([self])) < len(lacking([]))


def understand(cells: list[str]) -> list[Heading]:
    """The headings that mean something."""
    found = [h for column, cell in enumerate(cells) if (h := _heading(cell.strip(), column))]
    # Flags without a name, if there are several, are each for the column on their left.
    bare = [h for h in found if h.part == "flag" and not h.role]
    if len(bare) > 1:
        left = {h.column + 1: h for h in found if h.role and h.part == "value"}
        found = [h for h in found if h not in bare] + [
            replace(left[h.column], text=h.text, column=h.column, part="flag")
            for h in bare
            if h.column in left
        ]
    # "temperature_error" goes with whichever kind of temperature the table has.
    measured = {h.role for h in found if h.part == "value"}
    owners = {
        other.label: kind.label
        for kind in reversed(KINDS)
        for other in KINDS
        if kind.label in measured and other.label not in measured
        if other.quantity == kind.quantity
    }
    return [replace(h, role=owners.get(h.role, h.role)) for h in found]


def _heading(text: str, column: int) -> Heading | None:
    if len(text) > 200:
        return None
    plain = unicodedata.normalize("NFKD", text.replace("θ", "theta").replace("º", "°"))
    plain = re.sub("[\u0300-\u036f]", "", plain)
    name, units = plain, ""
    if bracket := re.search(r"[(\[{]([^)\]}]*)[)\]}]?", plain):
        name, units = plain[: bracket.start()] + " " + plain[bracket.end() :], bracket[1].strip()
    elif since := re.search(r"[a-z]+[ _]since[ _].*", plain, re.IGNORECASE):
        name, units = plain[: since.start()] or "time", since[0].replace("_", " ")
    words = re.findall("[a-z0-9]+", re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", name).lower())
    if words in (["n", "s"], ["e", "w"]):
        words = ["".join(words)]
    suffix: list[str] = []
    while len(words) > 1 and _UNIT_WORDS.fullmatch(words[-1]) and words[0] not in ("error", "qc"):
        suffix.insert(0, words.pop())
    units = units or " ".join(word for word in suffix if word != "in")
    key, adjusted = re.subn("adjusted|adj$", "", "".join(words))
    for part, pattern in _PARTS.items():
        if match := re.fullmatch(pattern, key):
            owner = "".join(filter(None, match.groups()))
            role, rank = _role(owner)
            known = (role and rank < 2) or not owner
            return Heading(text, column, role, part, bool(adjusted), units, rank) if known else None
    role, rank = _role(key)
    if role in (IN_SITU.label, PRACTICAL.label):  # "temperature (potential)"
        stated = [kind for kind in KINDS if kind.label in plain.lower()]
        role = next((k.label for k in stated if k.quantity == kind_labelled(role).quantity), role)
    if role == PRACTICAL.label and re.fullmatch(r"g[ /]kg(-1)?", units.lower()):
        role = role if PRACTICAL.label in plain.lower() else ABSOLUTE.label
    return Heading(text, column, role, "value", bool(adjusted), units, rank) if role else None


def _spellings() -> dict[str, tuple[str, ...]]:
    """A kind with no spellings here goes by its usual and standard names, without underscores."""
    spellings: dict[str, tuple[str, ...]] = dict(_SPELLINGS)
    for kind in KINDS:
        if kind.label not in spellings:
            names = "|".join([usual_names(kind), *kind.standard_names])
            spellings[kind.label] = (re.sub(r"_(?![?*+{])", "_?", names),)
    return spellings


def _role(key: str) -> _Match:
    matches = (
        _Match(role, rank)
        for role, spellings in _spellings().items()
        for rank, spelling in enumerate(spellings)
        if re.fullmatch(spelling, key)
    )
    return min(matches, key=lambda match: match.rank, default=_Match("", 0))


def lacking(headings: list[Heading]) -> list[str]:
    """The columns that a table of observations needs, and these headings do not give."""
    roles = {heading.role for heading in headings if heading.part == "value"}
    needs = {
        "longitude": {"longitude"},
        "latitude": {"latitude"},
        "depth or pressure": {"depth", "pressure", "height"},
        any_quantity(): {kind.label for kind in KINDS},
    }
    measured = [kind for kind in KINDS if kind.label in roles]
    if measured and all(kind.surface for kind in measured):
        del needs["depth or pressure"]
    return [name for name, options in needs.items() if not options & roles]
