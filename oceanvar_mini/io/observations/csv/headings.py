"""What each column holds, from its heading."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

from oceanvar_mini.io.observations import corrections
from oceanvar_mini.io.observations.flag_names import (
    COMMON,
    CURRENTS,
    Scale,
    flag_named,
    looks_like_flag,
)
from oceanvar_mini.io.observations.spellings import any_quantity, key_of, usual_names
from oceanvar_mini.state.kinds import (
    ABSOLUTE,
    ANOMALY,
    CONSERVATIVE,
    DYNAMIC,
    EASTWARD,
    IN_SITU,
    KINDS,
    NORTHWARD,
    POTENTIAL,
    PRACTICAL,
    SST,
    kind_labelled,
)

_TEMPERATURE = "(sea)?(water)?(temp|temperature|temperatur|temperatura)"
_SALINITY = "(sea)?(water)?(sal|salt|salinity|salinite|salinidad|salinita|salzgehalt)"
# A loose spelling starts with this, which rules out the names of other things.
_NOT_OTHER = (
    "(?!.*(air|atm|baro|dry|wet|dew|anom|diff|grad|std|count|sensor|doxy|optode|bot|floor|min"
    "|max|mixed|secchi|mode|source|method|unit|type|sigfig|dens|attempt|basal|sale|producer"
    "|qc|flag|qual|err|accura|precision|resolution|calib|dpres|med$|dm$))"
)
# For each role, its spellings from the surest to the loosest.
_SPELLINGS = {
    "longitude": ("(decimal)?(lon|long|lng|longitude|longitud)", ".*longitude.*|.*lon|lon(dd|dec)"),
    "latitude": ("(decimal)?(lat|latitude|latitud)", ".*latitude.*|.*lat|lat(dd|dec)"),
    "precise longitude": ("preciselongitude",),
    "precise latitude": ("preciselatitude",),
    "longitude minutes": ("(lon|long|longitude)(min|minutes?)",),
    "latitude minutes": ("(lat|latitude)(min|minutes?)",),
    "longitude seconds": ("(lon|long|longitude)(sec|seconds?)",),
    "latitude seconds": ("(lat|latitude)(sec|seconds?)",),
    "longitude side": ("ew|(lon|long|longitude)(hem|hemisphere|dir|direction)",),
    "latitude side": ("ns|(lat|latitude)(hem|hemisphere|dir|direction)",),
    "depth": (
        "depth(water)?|deph|dep|depsm|profondeur|profundidad|profondita|tiefe",
        "z|zvariable|depres",
        f"{_NOT_OTHER}(?!water|station).*depth.*",
    ),
    "pressure": ("(sea)?(water)?(pres|press|pressure|pression)|ctdprs|prdm", "p|prs|ctdpres.*"),
    "height": ("height|altitude|elevation",),
    POTENTIAL.label: (
        "theta|thetao|tpot|potm|ptemp|ptmp|pt|pt0",
        f"{_NOT_OTHER}(.*pot.*temp|temp.*pot).*",
    ),
    CONSERVATIVE.label: ("ct|bigthetao", f"{_NOT_OTHER}(.*cons.*temp|temp.*cons).*"),
    IN_SITU.label: (
        f"(insitu)?{_TEMPERATURE}|ctdtmp|t2[05]",
        "t|tmp|te|t090c?|t90",
        f"{_NOT_OTHER}(?!.*(pot|cons|surface)).*temp.*",
    ),
    ABSOLUTE.label: ("sa|asal", f"{_NOT_OTHER}(.*abs.*sal|sal.*abs).*"),
    PRACTICAL.label: (
        f"(practical)?{_SALINITY}|psal|ctdsal|s41",
        "s|sp|so|sal00|salnty|psu",
        f"{_NOT_OTHER}(?!.*(abs|surface))(.*salin|p?sal).*",
    ),
    SST.label: ("(analysed)?sst|(sea)?surface(foundation|subskin|skin)?temp(erature)?",),
    ANOMALY.label: (
        "sla(filtered)?|ssha|(sealevel|seasurfaceheight|ssh)anomaly"
        "|seasurfaceheightabove(mean)?sealevel",
        "slaunfiltered",
    ),
    DYNAMIC.label: (
        "adt(filtered)?|absolutedynamictopography|seasurfaceheightabovegeoid",
        "adtunfiltered",
    ),
    EASTWARD.label: (
        "u|ewct|(surface)?eastward((sea)?water)?(velocity|current)?",
        "uo|u(cur|current|vel|velocity)|(water|current)u|u320|u1205|ve",
    ),
    NORTHWARD.label: (
        "v|nsct|(surface)?northward((sea)?water)?(velocity|current)?",
        "vo|v(cur|current|vel|velocity)|(water|current)v|v321|v1206|vn",
    ),
    CURRENTS: (CURRENTS,),
    "mdt": ("mdt|meandynamictopography",),
    **{
        f"removed {name}": ("|".join(map(key_of, names[:2])), "|".join(map(key_of, names[2:])))
        for name, names in corrections.NAMES.items()
    },
    "track": ("(track|pass)(number|no)?",),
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
        "cruise(id|name)?|expocode|trajectory",
        "mission|satellite",
    ),
    "cast": ("(profile|cast|cycle)(id|number|no)?", "(station|stn|site)(id|number|no|name)?"),
    "instrument": ("instrument(type)?|wmoinsttype", "platformtype|probe(type)?|gear", "type"),
    "position": ("position|pos|location",),
    "mode": ("datamode",),
    "scheme": ("verticalsamplingscheme",),
    "depth is measured": ("isdepthfromproducer",),
    "variable": ("(variable|parameter|param)(name|code)?",),
    "value": ("value",),
    "units": ("units?",),
}
_ERROR = re.compile(
    r"(.*?)(?:standard|std)?(?:error|err|uncertainty|unc|std|stdev|sd)"
    r"|(?:error|err|sigma(?=temp|sal))(.+)"
)
_SENSOR = re.compile(
    r"(t)(190c?)|(sal)(11)|(temp|psal)([a-z][a-z\d]\d\d)|(.{3,}?|[ts])(\d|primary|secondary)"
)
"""A name and what tells one sensor from another: Sea-Bird's code, BODC's or a number."""
AT_SURFACE = "at the surface"
"""The role of a column whose presence shows that all of a table's values lie at the surface."""
_LABELS = ("cast", "platform", "instrument")
"""Flags on these grade a whole station, on no scale that providers share."""
_LOOSE = 2
"""The rank of a spelling that only contains the word."""
_UNIT_WORDS = re.compile(
    r"in|m|mm|cm|km|c?ms|ft|feet|met(er|re)s?|dbars?|db|decibars?|bar|[hkm]?pa|psi|deg(rees?)?[cfknsew]?"
    r"|[cfknsew]|celsius|kelvin|fahrenheit|north|south|east|west|psu|pss|78|ppt|g|kg|utc|gmt|its|90"
    r"|c?mps|per|knots?|kts?"
)


class Purpose(NamedTuple):
    """What a column is for. A table has one column for each."""

    role: str
    part: str
    adjusted: bool
    sensor: str


class _Match(NamedTuple):
    role: str
    rank: int


class Meaning(NamedTuple):
    role: str
    rank: int
    adjusted: bool
    sensor: str

    @property
    def is_sure(self) -> bool:
        return bool(self.role) and self.rank < _LOOSE


@dataclass(frozen=True)
class Heading:
    text: str
    column: int
    role: str
    part: str = "value"
    """Or "flag", "error" or a product's "companion". A part without a role is for the whole row."""
    adjusted: bool = False
    units: str = ""
    rank: int = 0
    """Of two columns for one role, the one of lower rank is meant."""
    sensor: str = ""
    """Empty for the first or only sensor of a kind."""
    scale: Scale = COMMON

    @property
    def purpose(self) -> Purpose:
        return Purpose(self.role, self.part, self.adjusted, self.sensor)

    @property
    def is_essential(self) -> bool:
        """Whether it is one of the columns that every table needs."""
        return len(lacking([self])) < len(lacking([]))


def understand(cells: list[str]) -> list[Heading]:
    """The headings that mean something."""
    found = [h for column, cell in enumerate(cells) if (h := _heading(cell.strip(), column))]
    if any(heading.text == "DEPH" for heading in found):
        # Copernicus's DEPTH only numbers the levels, and a data frame makes a column of it.
        found = [heading for heading in found if heading.text != "DEPTH"]
    found = _with_owners(found + _flags_of_loose_names(found, cells), cells)
    found = _with_first_sensors(found)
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


def _flags_of_loose_names(found: list[Heading], cells: list[str]) -> list[Heading]:
    """Flags that repeat the whole heading of their column, whatever that is."""
    values = {key_of(h.text): h for h in found if h.part == "value" and h.role not in _LABELS}
    understood = {heading.column for heading in found}
    return [
        replace(values[flag.owner], text=cell.strip(), column=column, part="flag", scale=flag.scale)
        for column, cell in enumerate(cells)
        if column not in understood and (flag := flag_named(key_of(cell[:200])))
        if flag.scale and flag.owner in values
    ]


def is_for_another(owner: str, keys: Collection[str]) -> bool:
    """Whether a flag that is not applied is plainly that of something else in the file."""
    return owner in keys and meaning_of(owner).role not in _LABELS


def _with_owners(found: list[Heading], cells: list[str]) -> list[Heading]:
    """Give each flag that names no column to the column on its left.

    If there is only one such flag, and it is not ODV's, it stays that of the whole row.
    """
    bare = [h for h in found if h.part == "flag" and not h.role and "sample" not in h.text.lower()]
    if len(bare) == 1 and not bare[0].text.lower().startswith("qv:"):
        return found
    values = {h.column: h for h in found if h.role and h.part == "value"}
    result = [h for h in found if h not in bare]
    for flag in bare:
        left = flag.column - 1
        if left > 0 and key_of(cells[left]) == "standarddev":
            left -= 1
        if owner := values.get(left):
            own = replace(owner, text=flag.text, column=flag.column)
            result.append(replace(own, part="flag", scale=flag.scale))
    return result


def _with_first_sensors(found: list[Heading]) -> list[Heading]:
    """Of `temp1` and `temp2`, the first counts as plain `temp`."""
    first: dict[str, str] = {}
    for heading in sorted(found, key=lambda heading: heading.sensor):
        if heading.part == "value" and heading.rank < _LOOSE:
            first.setdefault(heading.role, heading.sensor)
    return [replace(h, sensor="") if h.sensor == first.get(h.role) else h for h in found]


def unclear_flags(cells: list[str], headings: list[Heading]) -> list[str]:
    """The headings that look like flags, but are neither understood nor for another column."""
    keys, understood = [key_of(cell) for cell in cells], {h.column for h in headings}
    unclear = []
    for column, key in enumerate(keys):
        if column in understood or not looks_like_flag(key):
            continue
        flag = flag_named(key)
        if flag is None or (flag.scale and flag.owner and not is_for_another(flag.owner, keys)):
            unclear.append(cells[column].strip())
    return unclear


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
    flag = flag_named("".join(words))
    suffix: list[str] = []
    while len(words) > 1 and _UNIT_WORDS.fullmatch(words[-1]) and words[0] not in ("error", "qc"):
        suffix.insert(0, words.pop())
    units = units or " ".join(word for word in suffix if word != "in")
    units = re.sub("^([cm]?m) ?s$", r"\1/s", units)  # as in u_cm_s
    key = "".join(words)
    if flag := flag or flag_named(key):
        if flag.scale is None:
            return None
        owner = "" if flag.owner == "sample" else flag.owner
        return _part(Heading(text, column, "", "flag", scale=flag.scale), owner)
    if error := _ERROR.fullmatch(key):
        owner = "".join(filter(None, error.groups()))
        return _part(Heading(text, column, "", "error", units=units), owner)
    role, rank, adjusted, sensor = meaning_of(key)
    if role in (IN_SITU.label, PRACTICAL.label):  # "temperature (potential)"
        stated = [kind for kind in KINDS if kind.label in plain.lower()]
        role = next((k.label for k in stated if k.quantity == kind_labelled(role).quantity), role)
    if role == PRACTICAL.label and re.fullmatch(r"g[ /]kg(-1)?", units.lower()):
        role = role if PRACTICAL.label in plain.lower() else ABSOLUTE.label
    return Heading(text, column, role, "value", adjusted, units, rank, sensor) if role else None


def _part(heading: Heading, owner: str) -> Heading | None:
    """A flag or an error, with the meaning of the name of its owner."""
    if not owner:
        return heading
    meaning = meaning_of(owner)
    if not meaning.is_sure or meaning.role in _LABELS:
        return None
    return replace(heading, **meaning._asdict())


def meaning_of(key: str) -> Meaning:
    """What a name in small letters and digits stands for. GLODAP starts each with G2."""
    plain = re.sub("^g2|adjusted|adj$", "", key)
    adjusted = re.search("adjusted|adj$", key) is not None
    role, rank = _role(plain)
    if (not role or rank == _LOOSE) and (numbered := _SENSOR.fullmatch(plain)):
        name, sensor = filter(None, numbered.groups())
        base = _role(name)
        if base.rank < _LOOSE and base.role in (kind.label for kind in KINDS):
            return Meaning(base.role, base.rank, adjusted, sensor)
    return Meaning(role, rank, adjusted, "")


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
    if {"variable", "value"} <= roles:
        del needs[any_quantity()]
    measured = [kind for kind in KINDS if kind.label in roles]
    is_marked = any(heading.role == AT_SURFACE for heading in headings)
    if is_marked or (measured and all(kind.surface for kind in measured)):
        del needs["depth or pressure"]
    return [name for name, options in needs.items() if not options & roles]
