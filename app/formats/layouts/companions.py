"""Tables that come with the visits: DM or ADSL for sites and start dates, and REDCap's list of events."""

from typing import Literal

from app.definition import StudyDefinition
from app.formats.layouts import headers
from app.formats.layouts.headers import Header
from app.formats.layouts.observations import Observations, whole_numbers
from app.formats.mapping.cells import NOTHING, check_name
from app.formats.mapping.columns import Column, read_dates, read_numbers
from app.formats.table import Table
from app.mapping import as_list
from app.records import TableAccount, UnreadableFile


def read_companion(table: Table, definition: StudyDefinition, found: Observations) -> TableAccount | None:
    """Take what the table says about subjects or events. None if it is no such table."""
    header = Header(table.header)
    event = header.find("unique_event_name")
    if event is not None:
        if (offset := header.find("day_offset")) is not None:
            days = Column(table.header[offset])
            cells = {name: days.add(day, row) for row, (name, day) in table.read([event, offset])}
            read_numbers([days], [], table, definition, ungrouped=True)
            found.event_days |= {name: cell.value for name, cell in cells.items() if cell.value is not None}
        return _account(table, "events", visit=event, time=offset)
    stated = definition.columns
    subject = header.first([*as_list(stated.subject), *headers.SUBJECT])
    site = header.first([*as_list(stated.site), *headers.SITE])
    start = header.first([*as_list(stated.baseline_date), *headers.BASELINE_DATE])
    if subject is None or (site is None and start is None) or header.matching("time|visit|redcapeventname"):
        return None
    subject_name, site_name = whole_numbers(table, subject), whole_numbers(table, site)
    if site is not None:
        for row, (name, place) in table.read([subject, site]):
            try:
                if place not in NOTHING:
                    found.sites.setdefault(subject_name(name), check_name(site_name(place), "site"))
            except ValueError as error:
                raise UnreadableFile(f"{table.place(row)}: {error}.") from None
    if start is not None:
        dates = Column(table.header[start])
        for row, (name, date) in table.read([subject, start]):
            if date not in NOTHING:
                found.baseline_dates.setdefault(subject_name(name), dates.add(date, row))
        read_dates([dates], table, definition, partial_ok=True)
    return _account(table, "subjects", subject=subject, site=site, baseline_date=start)


def _account(table: Table, read_as: Literal["subjects", "events"], **parts: int | None) -> TableAccount:
    columns = {part: [table.header[at]] for part, at in parts.items() if at is not None}
    unread = [name for at, name in enumerate(table.header) if name and at not in parts.values()]
    return TableAccount(table.name, read_as, sum(1 for _ in table.read([0])), columns, unread=unread)
