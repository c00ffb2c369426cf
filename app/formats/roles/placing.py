"""The columns that say where and when a row was measured: its site, visit, time and date."""

import re
from typing import TYPE_CHECKING

from app.definition import DAYS_PER_UNIT, StudyDefinition
from app.formats.layouts import headers
from app.formats.layouts.headers import Header
from app.formats.mapping.cells import is_blank
from app.formats.mapping.dates import is_date
from app.formats.mapping.units import days_in, header_unit
from app.formats.table import Table, fold, listed, quoted, squash
from app.mapping import as_list
from app.records import UnknownTimes

if TYPE_CHECKING:
    from app.formats.layouts.layout import Layout

QUALIFIER = (
    r"(?:..|a)tpt|..(?:pos|loc|lat|spec|method|eval|cat|scat|repnum)|basetype|anl\d\dfl|"
    r"position|posture|side|eye|laterality|specimen"
)
_CLOCK = re.compile(
    r"\d{1,2}[:h]\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?|(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*", re.IGNORECASE
)


def find_visit(layout: "Layout", header: Header, definition: StudyDefinition, domain: str) -> None:
    stated = definition.columns
    is_rave = header.matching("instancename|foldername|datapagename|recordposition|siteid.+")
    usual = (*headers.RAVE_SITE, *headers.SITE) if is_rave or header.every("sitenumber") else headers.SITE
    layout.site = header.first([*as_list(stated.site), *usual])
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
    layout.qualifiers = header.matching(QUALIFIER)


def find_time(
    layout: "Layout", table: Table, header: Header, definition: StudyDefinition, domain: str
) -> None:
    stated, source = definition.columns, definition.time_from
    time, day = header.first(as_list(stated.time)), header.first(as_list(stated.study_day))
    is_dated = source in ("auto", "date")
    layout.date = [at for name in as_list(stated.date) for at in header.every(name)]
    # A column that the study names outranks one that merely has a usual name.
    if source != "auto" or (time is None and day is None and not layout.date):
        if day is None and source in ("auto", "study_day"):
            own = [domain + "dy"] * bool(domain)
            day = header.first(
                [*headers.STUDY_DAY, *own] if layout.standard == "ADaM" else [*own, *headers.STUDY_DAY]
            )
        if time is None and source in ("auto", "time"):
            time = _usual_time(layout, table, header, definition)
    layout.time = time if source in ("auto", "time") else None
    layout.study_day = day if source in ("auto", "study_day") else None
    if layout.time is not None:
        layout.time_scale = _time_scale(header.names[layout.time], definition)
        layout.date = [] if layout.standard == "" and not stated.date else layout.date
    elif not layout.date:
        _find_date(layout, header, domain)
    layout.dates_may_differ = layout.date_is_guess or len(layout.date) > max(len(as_list(stated.date)), 1)
    if is_dated:
        layout.baseline_date = header.first([*as_list(stated.baseline_date), *headers.BASELINE_DATE])


def require_time(layout: "Layout", header: Header, definition: StudyDefinition) -> None:
    source = definition.time_from
    available = {
        "time": layout.time is not None,
        "study_day": layout.study_day is not None,
        "visit": bool(layout.visit or any(visit for _, _, visit in layout.wide)),
        "date": bool(layout.date or layout.visit_dates),
    }
    if available.get(source, any(available.values()) or layout.standard in ("REDCap", "ODM")):
        return
    what, advice = source, f"Name it in `columns.{source}` in the study."
    if source == "auto":
        dates = headers.date_fields(header.names)
        what = "time"
        advice = (
            f"Name the visit's date in `columns.date`: it may be {listed(dates)}."
            if dates
            else "In the study's `columns`, name the `date`, the `visit`, the `study_day` (which starts "
            "at 1) or the `time` from baseline."
        )
    raise UnknownTimes(
        f"No column gives the {what.replace('_', ' ')}; the file has {header.shown()}. {advice}"
    )


def _usual_time(layout: "Layout", table: Table, header: Header, definition: StudyDefinition) -> int | None:
    """The first column with a time's name, unless it holds times of day, dates or the names of visits."""
    counted = header.matching(r"(?:time|visit|study)(?:in)?(?:days|weeks?|months?|years)")
    is_flat = not layout.standard or (layout.standard == "REDCap" and not layout.visit)
    for name in (*(headers.TIME if is_flat else ()), *(header.names[at] for at in counted)):
        if (position := header.find(name)) is None:
            continue
        cells = [cell for (cell,) in table.sample([position]) if not is_blank(cell)]
        if cells and all(map(_CLOCK.fullmatch, cells)):
            table.notes.append(
                f"{quoted(header.names[position])} goes by the clock or the week, so it is not the time."
            )
        elif cells and all(is_date(cell) for cell in cells):
            layout.date = layout.date or [position]
        elif 2 * sum(cell[0].isalpha() for cell in cells) > len(cells):
            layout.visit = layout.visit or [position] * definition.visit_names
        else:
            return position
    return None


def _find_date(layout: "Layout", header: Header, domain: str) -> None:
    own = [domain + "dtc", domain + "dat"] * bool(domain)
    usual = [*headers.DATE, *own] if layout.standard == "ADaM" else [*own[:1], *headers.DATE, *own[1:]]
    layout.date = next((found for name in usual if (found := header.every(name))), [])
    of_findings = [at for at, name in enumerate(header.names) if headers.is_date_of_findings(name)]
    if not layout.date and len(of_findings) == 1:
        layout.date = of_findings
    guesses = headers.date_fields(header.names)
    if not layout.date and (len(set(guesses)) == 1 or layout.instrument is not None):
        layout.date = [at for at, name in enumerate(header.names) if name in guesses]
        layout.date_is_guess = True


def time_unit_in(name: str) -> float | None:
    """The days in the unit that a time's header names."""
    days = DAYS_PER_UNIT | {"hour": 1 / 24}
    stated = days_in(header_unit(name)) or next((days[unit] for unit in days if unit in fold(name)), None)
    short = re.search(r"(?:^|[\W_])(wks?|mo|yrs?|hrs?)$|^[a-z]{1,2}dy$", fold(name))
    return stated or (short and days_in(short[1] or "day"))


def _time_scale(name: str, definition: StudyDefinition) -> float:
    return (time_unit_in(name) or definition.days_per_unit) / definition.days_per_unit
