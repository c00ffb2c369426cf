"""Units: how they are spelled, and converting a value to the study's or refusing it."""

import re
from functools import lru_cache

from app.definition import DAYS_PER_UNIT, Endpoint
from app.formats.table import fold, quoted, words

_SYNONYMS = {
    spelling: names.split()[0]
    for names in (
        "kg kgs kilo kilos kilogram kilograms",
        "g gram grams",
        "lb lbs pound pounds",
        "cm centimeter centimeters centimetre centimetres",
        "mm millimeter millimeters millimetre millimetres",
        "m meter meters metre metres",
        "in inch inches",
        "c degc celsius degreesc cel",
        "f degf fahrenheit degreesf",
        "% percent percentage pct",
        "beats/min bpm beats/minute",
        "day days d",
        "week weeks wk wks",
        "month months mo",
        "year years yr yrs",
        "hour hours h hr hrs",
        "min mins minute minutes",
        "s sec secs second seconds",
    )
    for spelling in names.split()
}
_SIMPLE = (
    r"[fpnumcdk]?(?:g|l|m|mol|eq|i?u|kat|pa|hz|cal|osm)[23]?|mmhg|cmh2o|oz|st|ft|ms|points?|cells|copies"
)
_COUNT = r"x?10[\^*e]?\d+|[gt]i|thou|mill|beats|breaths"
_PER = r"/(?!\d+$)[\w.]{1,8}"  # the end of 120/80 is no unit
_UNIT = re.compile(rf"{_SIMPLE}|(?:{_SIMPLE}|{_COUNT})?(?:{_PER}){{1,2}}")
_BRACKETED = re.compile(
    r"(.*?)\s*(?:[(\[]([^()\[\]]*)[)\]]|\.\.(\w[\w.]*)\.)\s*", re.DOTALL
)  # R writes `..kg.`
# Only what cannot be a visit, a side or an item when it ends a column's name.
_SUFFIX = re.compile(
    r"(.+?)(?:[\s_.,]+in)?[\s_.,]+(kgs?|lbs?|pounds|cm|mm|inches|mmhg|kpa|[mnupµμ]?(?:g|mol)[_/.]?[dm]?l)",
    re.IGNORECASE,
)
_UNIT_WORDS = ("unit", "units", "un", "uom", "u", "orresu")
_WITH_UNIT = re.compile(r"(.*\d)\s*([^\d\s.,].*)")
_DAYS = DAYS_PER_UNIT | {"hour": 1 / 24, "min": 1 / 1440}


@lru_cache(maxsize=1024)
def unit_key(unit: str) -> str:
    """What units are compared by: `µmol/L` is `umol/l`, and `LBS` is `lb`."""
    text = re.sub(r"[\s°()\[\]]|^mu[._]|\.$", "", fold(unit)).replace("μ", "u").replace("mcg", "ug")
    text = re.sub(r"^([mnup]?(?:g|mol))[_.]?([dm]?l)$", r"\1/\2", text)
    return _SYNONYMS.get(text, text)


def is_unit(text: str, endpoint: Endpoint | None = None) -> bool:
    key = unit_key(text[:40])
    own = (endpoint.unit or "", *endpoint.unit_factors) if endpoint else ()
    return bool(key) and (key in _SYNONYMS or bool(_UNIT.fullmatch(key)) or key in map(unit_key, own))


def days_in(unit: str) -> float | None:
    return _DAYS.get(unit_key(unit))


def split_header(name: str) -> tuple[str, str]:
    """`Weight (kg)` and `weight_kg` as the name and what may be its unit."""
    if match := _BRACKETED.fullmatch(name[:500]):
        return match[1], match[2] or match[3] or ""
    match = _SUFFIX.fullmatch(name[:500])
    return (match[1], match[2]) if match else (name, "")


def header_unit(name: str, endpoint: Endpoint | None = None) -> str:
    unit = split_header(name)[1].strip().removeprefix("in ")
    return unit if is_unit(unit, endpoint) else ""


def split_cell(cell: str, endpoint: Endpoint | None) -> tuple[str, str]:
    """`64.2 kg` as the number and its unit."""
    match = _WITH_UNIT.fullmatch(cell[:80]) or re.fullmatch(r"([\d.,]+)\s+(\S+)", cell[:80])
    return (match[1], match[2]) if match and is_unit(match[2], endpoint) else (cell, "")


@lru_cache(maxsize=4096)
def unit_owner(name: str) -> str | None:
    """For `WEIGHT_UN` or `LBORRESU`, the squashed name of what it is the unit of. For `Unit`, it is empty."""
    parts = words(re.sub(r"\.\d+$", "", name))  # pandas and R number a name that recurs
    if parts and parts[-1] in _UNIT_WORDS:
        return "".join(parts[:-1])
    if parts[:1] in (["unit"], ["units"]):
        return "".join(part for part in parts[1:] if part != "of").removesuffix("measure")
    joined = "".join(parts)
    match = re.fullmatch(r"(.*(?:orres|stres|aval))u|(.{2,})units?", joined)
    return match and (match[1] or match[2])


def names_unit_of(name: str, source: str) -> bool:
    """Whether a column or item of this name holds the unit of the source."""
    measured = "".join(words(split_header(source)[0]))
    owner = unit_owner(name)
    if owner is None:
        return len(measured) > 3 and "".join(words(name)) == measured + "u"  # as in WEIGHTU
    return owner in (measured, re.sub("(?<=stres)[nc]$|(?<=.)(?:value|val|result)$", "", measured))


def factor_to_study(endpoint: Endpoint, unit: str) -> float | None:
    """What a value in this unit is multiplied by. None if the study says nothing that applies."""
    key = unit_key(unit)
    for other, factor in endpoint.unit_factors.items():
        if unit_key(other) == key:
            return factor
    if endpoint.unit is None:
        return None
    if unit_key(endpoint.unit) != key:
        found = f"{endpoint.name} is in {quoted(unit)} here but in {quoted(endpoint.unit)} in the study"
        raise ValueError(f"{found}. {conversion_advice(unit, endpoint.unit)}")
    return 1.0


def converted(value: float, factor: float | None) -> float:
    return value if factor in (None, 1) else float(f"{value * (factor or 1):.12g}")


def conversion_advice(unit: str, kept: str) -> str:
    if {unit_key(unit), unit_key(kept)} == {"c", "f"}:
        return "No factor converts these temperatures, so convert them in the file"
    return (
        f"To keep it in {quoted(kept)}, make that the endpoint's `unit`, and put what to multiply "
        f"{quoted(unit)} by in its `unit_factors`"
    )
