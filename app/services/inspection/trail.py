"""The trail, a page at a time or as a CSV file."""

import csv
import io
import json
import tempfile
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime, time
from typing import IO, Any

from pydantic import BaseModel, Field
from sqlalchemy import Connection

from app.fields import Name
from app.services.access.callers import EVERY_STUDY, Caller, open_study
from app.services.context import Context
from app.services.errors import invalid
from app.services.inspection.entries import Change, Entry, entry_of
from app.services.paging import Page, Paging
from app.services.screening.wording import number
from app.services.spreadsheets import ENCODING, inert
from app.services.studies.subjects import open_subject
from app.store import audit
from app.store.engine.database import Row
from app.store.inspection import trail
from app.store.inspection.trail import Choice

COLUMNS = (
    *("at", "by", "through", "key_id", "action", "site", "subject", "visit", "time"),
    *("field", "old", "new", "reason", "detail"),
)
ENTRIES_AT_ONCE = 1000


class TrailChoice(BaseModel):
    subject: Name | None = None
    person: Name | None = Field(default=None, description="Part of a person's or key's name, or their id")
    since: date | None = Field(default=None, description="The first day, in UTC")
    until: date | None = Field(default=None, description="The last day")
    action: Name | None = None


class TrailFilter(TrailChoice, Paging):
    pass


def open_trail(connection: Connection, caller: Caller, name: str | None, wanted: TrailChoice) -> Choice:
    """Of a study or, without one, of sign-ins, keys and grants."""
    study, subject_id = None, None
    if name is None:
        caller.require("admin", EVERY_STUDY)
    else:
        study = open_study(connection, caller, name, "read")
    if wanted.subject:
        if study is None:
            raise invalid("subject", "applies only to a study's trail", wanted.subject)
        subject_id = open_subject(connection, study, wanted.subject, removed_too=True).id
    if wanted.since and wanted.until and wanted.until < wanted.since:
        raise invalid("until", "must not be before `since`", str(wanted.until))
    since = datetime.combine(wanted.since, time.min, UTC) if wanted.since else None
    until = datetime.combine(wanted.until, time.max, UTC) if wanted.until else None
    return Choice(study, caller.key_id, subject_id, wanted.person, since, until, wanted.action)


def list_entries(context: Context, caller: Caller, name: str | None, wanted: TrailFilter) -> Page[Entry]:
    """Newest first."""
    with context.database.read() as connection:
        choice = open_trail(connection, caller, name, wanted)
        listed, total = trail.newest(connection, choice, wanted.limit, wanted.offset)
        return wanted.wrap(_entries(connection, choice, listed), total)


def export_trail(context: Context, caller: Caller, name: str | None, wanted: TrailChoice) -> IO[bytes]:
    """A temporary file, for the caller to close."""
    with context.database.write() as connection:
        choice = open_trail(connection, caller, name, wanted)
        chosen = wanted.model_dump(mode="json", exclude_none=True)
        study_id = choice.study.id if choice.study else None
        audit.record(connection, study_id, caller.key_id, "trail.downloaded", filter=chosen)
    file = tempfile.TemporaryFile()  # noqa: SIM115
    with context.database.read() as connection:
        file.writelines(csv_of(connection, choice))
    return file


def csv_of(connection: Connection, choice: Choice) -> Iterator[bytes]:
    """In pieces. The oldest entry comes first, with a row for each value that it changed."""
    yield _lines([COLUMNS]).encode(ENCODING)
    listed = trail.oldest_first(connection, choice)
    for start in range(0, len(listed), ENTRIES_AT_ONCE):
        entries = _entries(connection, choice, listed[start : start + ENTRIES_AT_ONCE])
        yield _lines([row for entry in entries for row in _rows(entry)]).encode()


def as_text(value: Any) -> str:
    """A recorded value, or the rest of an entry's detail, as a reader would write it."""
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, float):
        return number(value)
    if isinstance(value, dict):
        return ", ".join(f"{name}: {_nested(each)}" for name, each in value.items())
    return ", ".join(map(_nested, value)) if isinstance(value, list | tuple) else json.dumps(value)


def _nested(value: Any) -> str:
    return f"({as_text(value)})" if isinstance(value, dict | list | tuple) else as_text(value)


def _entries(connection: Connection, choice: Choice, listed: Sequence[Row]) -> list[Entry]:
    return [entry_of(connection, choice.study, kind, row) for kind, row in trail.read(connection, listed)]


def _rows(entry: Entry) -> Iterator[list[str]]:
    who = (entry.at.isoformat(timespec="milliseconds"), entry.by, entry.through, entry.key_id)
    start = [*map(_cell, (*who, entry.action, entry.site, entry.subject, entry.visit, entry.time))]
    end = [_cell(entry.reason), _cell(entry.detail)]
    for change in entry.changes or [Change(field="", old=None, new=None)]:
        yield [*start, *map(_cell, (change.field, change.old, change.new)), *end]


def _cell(value: Any) -> str:
    return as_text(value) if isinstance(value, int | float) else inert(as_text(value))


def _lines(rows: Sequence[Sequence[str]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()
