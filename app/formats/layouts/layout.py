"""Working out from a table's header which column plays which part."""

import re
from dataclasses import dataclass, field
from typing import Literal

from app.definition import DAYS_PER_UNIT, Endpoint, StudyDefinition
from app.formats.layouts import headers
from app.formats.layouts.headers import Header, sources
from app.formats.mapping.visit_names import days_in_name
from app.formats.table import Table, fold, listed, quoted, squash
from app.mapping import as_list
from app.records import UnreadableFile

Standard = Literal["REDCap", "ODM", "SDTM", "ADaM", ""]
_QUALIFIER = r"(?:..|a)tpt|..(?:pos|loc|lat|spec|method|eval|cat|scat|repnum)|basetype|position|anl\d\dfl"


class NoVisits(UnreadableFile):
    """A table that lacks the columns of visit data. It may still be a companion, or a sheet of notes."""


@dataclass(slots=True)
class Layout:
    """Column positions. Where there are several, a row's first filled one counts."""

    standard: Standard
    subject: int
    site: int | None = None
    visit: list[int] = field(default_factory=list)  # the name, then other labels that `visits` may use
    repeat: int | None = None
    instrument: int | None = None
    time: int | None = None
    time_scale: float = 1.0  # study units in one unit of the time column
    study_day: int | None = None
    date: list[int] = field(default_factory=list)
    date_is_guess: bool = False
    baseline_date: int | None = None
    baseline_flag: int | None = None
    imputed: int | None = None
    qualifiers: list[int] = field(default_factory=list)  # what may tell repeat readings apart
    windowed: bool = False  # visit names are analysis windows, which may list one visit twice
    # Wide: (endpoint, column, the visit that the header names). Long: a row's parameter names its endpoint.
    wide: list[tuple[Endpoint, int, str]] = field(default_factory=list)
    parameter: list[int] = field(default_factory=list)
    value: int | None = None
    unit: int | None = None


def find_layout(table: Table, definition: StudyDefinition, id_field: str | None = None) -> Layout:
    header = Header(table.header)
    domain = next((squash(header.names[at])[:2] for at in header.matching("[a-z]{2}testcd")), "")
    standard = _standard(table, header, domain, id_field)
    subject = _subject(header, standard, id_field or definition.columns.subject)
    layout = Layout(standard, subject)
    _find_values(layout, header, definition, domain)
    taken = {subject, layout.value, *layout.parameter, *(column for _, column, _ in layout.wide)}
    rest = Header(["" if position in taken else name for position, name in enumerate(table.header)])
    _find_visit(layout, rest, definition, domain)
    _find_time(layout, rest, definition, domain)
    absent = [name for name in definition.columns.names() if header.find(name) is None]
    if absent:
        table.notes.append(f"`columns` names {listed(absent)}, which the file does not have.")
    return layout


def _standard(table: Table, header: Header, domain: str, id_field: str | None) -> Standard:
    if table.format == "ODM":
        return "ODM"
    if domain:
        return "SDTM"
    if header.matching("paramcd") and header.matching("aval|avalc"):
        return "ADaM"
    redcap = header.matching("redcap.+|dataaccessgroup|repeatinstrument")
    completion = any(re.fullmatch(r"\w+_complete|complete\?", fold(name)) for name in header.names)
    plain = header.matching("subject") and header.matching("visit")
    return "REDCap" if id_field or redcap or (completion and not plain) else ""


def _subject(header: Header, standard: Standard, stated: str | None) -> int:
    found = header.first(as_list(stated))
    if found is None and standard == "REDCap":
        # The record ID is the first field whatever its name, unless a tool has reordered the columns.
        first = next(position for position, name in enumerate(header.names) if name)
        added = header.matching("redcap.+|eventname|repeatinstrument|dataaccessgroup")
        found = header.first(["recordid"])
        if found is None and min(added, default=None) == first + 1:
            found = first
        if found is None:
            found = header.first([*headers.SUBJECT, "studyid"])
        if found is None and not added and "complete" not in fold(header.names[first]):
            found = first
    if found is None:
        found = header.first(headers.SUBJECT)
    if found is None:
        raise NoVisits(
            f"No column names the subject; the file has {header.shown() or 'no header'}. "
            "Call it `subject`, or set `columns.subject` in the study."
        )
    return found


def _find_values(layout: Layout, header: Header, definition: StudyDefinition, domain: str) -> None:
    stated = definition.columns
    parameter, value = header.first(as_list(stated.parameter)), header.first(as_list(stated.value))
    if parameter is None and layout.standard not in ("SDTM", "ADaM"):
        for endpoint in definition.endpoints:
            columns = header.all(as_list(endpoint.source)) or header.all([endpoint.name])
            layout.wide += [(endpoint, column, "") for column in columns]
    if value is None:
        results = [domain + suffix for suffix in ("stresn", "stresc", "orres") if domain]
        value = header.first([*results, *headers.VALUE, "avalc"])
    codes = [domain + "testcd", domain + "test", *headers.PARAMETER]
    parameters = header.all(codes) if parameter is None else [parameter]
    # A long table's value column may bear an endpoint's name, such as `score`.
    if value is not None and parameters and not any(column != value for _, column, _ in layout.wide):
        if layout.wide and not header.matching("param.*|endpoint|testcd"):
            return
        layout.wide, layout.parameter, layout.value = [], parameters, value
        as_collected = squash(header.names[value]).endswith("orres")
        layout.unit = header.first(
            [domain + ("orresu" if as_collected else "stresu"), "avalu", "unit", "units"]
        )
    elif not layout.wide:
        layout.wide = _columns_by_visit(header, definition)
    if not layout.wide and layout.value is None:
        wanted = [name for endpoint in definition.endpoints for name in sources(endpoint)]
        raise NoVisits(
            f"No column holds an endpoint: the study looks for {listed(wanted)} and the file has "
            f"{header.shown()}. Set each endpoint's `source`."
        )


def _columns_by_visit(header: Header, definition: StudyDefinition) -> list[tuple[Endpoint, int, str]]:
    """One row for each subject, with headers such as `easi_week_4`."""
    planned = {squash(name) for name in definition.visits}
    found = []
    for endpoint in definition.endpoints:
        pattern = re.compile(rf"(?:{'|'.join(map(re.escape, sources(endpoint)))})[\s_.:-]+(.+)", re.I)
        for position, name in enumerate(header.names):
            if match := pattern.fullmatch(name):
                bare = re.fullmatch(r"[a-z]+[\s_.-]*[\d.]*", match[1], re.I)  # not `easi_week_4_change`
                if squash(match[1]) in planned or (bare and days_in_name(match[1])):
                    found.append((endpoint, position, match[1]))
    return found


def _find_visit(layout: Layout, header: Header, definition: StudyDefinition, domain: str) -> None:
    stated = definition.columns
    layout.site = header.first([*as_list(stated.site), *headers.SITE])
    if not definition.visit_names:
        layout.visit = []
    elif (named := header.first(as_list(stated.visit))) is not None:
        layout.visit = [named]
    elif layout.standard == "REDCap":
        layout.visit = header.all(["redcapeventname", "eventname"])
    else:
        # Beside a time, `event` is a survival outcome.
        names = [name for name in headers.VISIT if name != "event" or not header.matching("time")]
        layout.visit = header.all([*names, "studyeventname"])
        # An analysis window is no other name for the visit that was collected.
        layout.visit[1:] = [at for at in layout.visit[1:] if at not in header.matching("avisitn?")]
    layout.windowed = bool(layout.visit) and squash(header.names[layout.visit[0]]).startswith("avisit")
    layout.repeat, layout.instrument = header.first(headers.REPEAT), header.first(headers.INSTRUMENT)
    layout.baseline_flag = header.first(["ablfl", domain + "lobxfl", domain + "blfl"])
    layout.imputed = header.first(["dtype"])
    layout.qualifiers = header.matching(_QUALIFIER) if layout.parameter else []


def _find_time(layout: Layout, header: Header, definition: StudyDefinition, domain: str) -> None:
    stated, source = definition.columns, definition.time_from
    time, day = header.first(as_list(stated.time)), header.first(as_list(stated.study_day))
    layout.date = header.all(as_list(stated.date))
    # A column that the study names outranks one that merely has a usual name.
    if source != "auto" or (time is None and day is None and not layout.date):
        if day is None:
            day = header.first([domain + "dy", *headers.STUDY_DAY] if domain else headers.STUDY_DAY)
        if time is None:
            counted = header.matching(r"(?:time|visit|study)(?:in)?(?:days|weeks?|months?|years)")
            flat = not layout.standard or (layout.standard == "REDCap" and not layout.visit)
            plain = headers.TIME if flat else ()
            time = header.first([*plain, *(header.names[at] for at in counted)])
    layout.time = time if source in ("auto", "time") else None
    layout.study_day = day if source in ("auto", "study_day") else None
    if layout.time is not None:
        layout.time_scale = _time_scale(header.names[layout.time], definition)
    elif not layout.date:
        layout.date = header.all([domain + "dtc", *headers.DATE] if domain else headers.DATE)[:1]
        guesses = headers.date_fields(header.names)
        if not layout.date and (len(guesses) == 1 or layout.instrument is not None):
            layout.date, layout.date_is_guess = header.all(guesses), True
    layout.baseline_date = header.first([*as_list(stated.baseline_date), *headers.BASELINE_DATE])
    named = layout.visit or any(visit for _, _, visit in layout.wide)
    available = {
        "time": layout.time is not None,
        "study_day": layout.study_day is not None,
        "visit": bool(named),
        "date": bool(layout.date),
    }
    if not available.get(source, any(available.values()) or layout.standard in ("REDCap", "ODM")):
        what = "time" if source == "auto" else source
        raise UnreadableFile(
            f"No column gives the {what.replace('_', ' ')}; the file has {header.shown()}. "
            f"Call it {quoted(what)}, or set `columns.{what}` in the study."
        )


def _time_scale(name: str, definition: StudyDefinition) -> float:
    days = DAYS_PER_UNIT | {"hour": 1 / 24, "(h)": 1 / 24, "(min": 1 / 1440}
    unit = next((unit for unit in days if unit in fold(name)), definition.time_unit)
    return days[unit] / days[definition.time_unit]
