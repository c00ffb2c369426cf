"""Saying what became of each column of a table, so that no guess goes unreported."""

from collections import Counter

from app.definition import StudyDefinition
from app.formats.layouts.headers import Header, mapped_fields
from app.formats.layouts.observations import RowReader
from app.formats.roles.by_visit import lookalikes
from app.formats.table import listed
from app.records import TableAccount

_PARTS = {
    "subject": "the subject",
    "site": "the site",
    "visit": "the visit",
    "time": "the time",
    "study_day": "the study day",
    "date": "the date",
    "baseline_date": "the baseline's date",
    "value": "the values",
    "unit": "units",
}


def account_for(reader: RowReader) -> TableAccount:
    table, layout, header = reader.table, reader.layout, Header(reader.table.header)
    columns = layout.parts()
    mapped = {at for name in mapped_fields(reader.definition) for at in header.every(name)}
    if filters := sorted(mapped.intersection(reader.positions) - layout.positions()):
        columns["filter"] = filters
    read = {*layout.positions(), *filters, *table.added}
    return TableAccount(
        table.name,
        "visits",
        reader.rows + sum(table.skipped.values()),
        {part: [table.header[at] for at in positions] for part, positions in columns.items()},
        dict(reader.values.names),
        [*(name for at, name in enumerate(table.header) if name and at not in read), *table.unread],
        list(reader.values.other_codes),
    )


def describe(account: TableAccount, definition: StudyDefinition, timed_by: Counter[str]) -> list[str]:
    """The account in a few sentences. `timed_by` counts what gave the visits their times."""
    if account.read_as == "nothing":
        return []
    where = f" of {account.name}" if account.name else ""
    columns = {
        part: names if part in ("date", "unit") else names[:1]
        for part, names in account.columns.items()
        if part in _PARTS and (timed_by["date"] or not part.endswith("date"))
    }
    taken = [f"{listed(names, 4)} as {_PARTS[part]}" for part, names in columns.items()]
    notes = [f"Of the columns{where}, these were taken: {'; '.join(taken)}."]
    if account.read_as == "visits":
        if timed_by["planned"]:
            notes.append("Times come from the study's `visits`.")
        ignored = {at for name in definition.ignore_columns for at in Header(account.unread).every(name)}
        alike = [
            account.unread[at]
            for _, at, _ in lookalikes(account.unread, definition.endpoints)
            if at not in ignored
        ]
        if alike:
            notes.append(
                f"These columns{where} are named like an endpoint, but were not read: {listed(alike, 20)}."
            )
        if others := [name for name in account.unread if name not in alike]:
            notes.append(f"Other columns{where} that were not read: {_counted(others)}.")
        if account.other_parameters:
            notes.append(
                f"Parameters{where} that are not in the study: {_counted(account.other_parameters)}."
            )
    return notes


def is_about_columns(note: str) -> bool:
    """Whether it is one of `describe`'s lists, which a proposal gives in a form of its own."""
    return note.startswith(("Of the columns", "Other columns", "Parameters", "These columns"))


def _counted(names: list[str], most: int = 12) -> str:
    return listed(names[:most], most) + (f" and {len(names) - most:,} more" if len(names) > most else "")
