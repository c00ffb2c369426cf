"""Tables that come with the visits: DM or ADSL for sites and start dates, and REDCap's list of events."""

from app.definition import StudyDefinition
from app.formats.layouts import headers
from app.formats.layouts.headers import Header
from app.formats.layouts.observations import Observations
from app.formats.mapping.cells import check_name
from app.formats.mapping.columns import Column, read_dates, read_numbers
from app.formats.table import Table
from app.mapping import as_list
from app.records import UnreadableFile


def read_companion(table: Table, definition: StudyDefinition, found: Observations) -> bool:
    """Take what the table says about subjects or events. False if it is no such table."""
    header = Header(table.header)
    event = header.find("unique_event_name")
    if event is not None:
        if (offset := header.find("day_offset")) is not None:
            days = Column(table.header[offset])
            cells = {name: days.add(day, row) for row, (name, day) in table.read([event, offset])}
            read_numbers([days], [], table, definition, ungrouped=True)
            found.event_days |= {name: cell.value for name, cell in cells.items() if cell.value is not None}
        return True
    stated = definition.columns
    subject = header.first([*as_list(stated.subject), *headers.SUBJECT])
    site = header.first([*as_list(stated.site), *headers.SITE])
    start = header.first([*as_list(stated.baseline_date), *headers.BASELINE_DATE])
    if subject is None or (site is None and start is None) or header.matching("time|visit|redcapeventname"):
        return False
    if site is not None:
        for row, (name, place) in table.read([subject, site]):
            try:
                if place:
                    found.sites.setdefault(name, check_name(place, "site"))
            except ValueError as error:
                raise UnreadableFile(f"{table.place(row)}: {error}.") from None
    if start is not None:
        dates = Column(table.header[start])
        for row, (name, date) in table.read([subject, start]):
            if date:
                found.baseline_dates.setdefault(name, dates.add(date, row))
        read_dates([dates], table, definition, partial_ok=True)
    return True
