"""Trying a connection out, to say what is wrong before a form save depends on it. Nothing is stored."""

from collections.abc import Iterator
from contextlib import contextmanager

from pydantic import BaseModel, Field

from app.definition import StudyDefinition
from app.services.access.callers import Caller
from app.services.context import Context
from app.services.outbox.http import Failure
from app.services.outbox.redcap.client import Client
from app.services.outbox.redcap.connection import Options, open_connection
from app.services.outbox.redcap.field_types import field_notes, field_problems
from app.services.outbox.redcap.project import Project, check_exported, check_timed
from app.services.outbox.redcap.write_back import verdict_rows

SAMPLE_RECORDS = 20


class Check(BaseModel):
    ok: bool = False
    project: str | None = Field(default=None, description="The title of the token's project")
    records: int | None = None
    problems: list[str] = []
    notes: list[str] = Field(
        default=[], description="What may be wrong, and what was assumed in reading the latest records"
    )


def check_connection(context: Context, caller: Caller, name: str) -> Check:
    with context.database.read() as connection:
        link, study = open_connection(connection, caller, name)
    check, client, options = Check(), Client(context, link), Options(**link.options)
    with _noting(check):
        project = Project.fetch(client)
        check.project = project.title
        _check_fields(check, project, study.definition, options)
        if not check.problems:
            _check_events(check, client, project, study.definition, options)
            _check_records(check, client, project, study.definition, options)
    check.problems, check.notes = list(dict.fromkeys(check.problems)), list(dict.fromkeys(check.notes))
    check.ok = not check.problems
    return check


@contextmanager
def _noting(check: Check, prefix: str = "") -> Iterator[None]:
    try:
        yield
    except Failure as failure:
        check.problems.append(f"{prefix}{failure}")


def _check_fields(check: Check, project: Project, definition: StudyDefinition, options: Options) -> None:
    check.problems += [
        f"The project has no field for the endpoint {endpoint.name!r}. Set its `source`."
        for endpoint in definition.endpoints
        if not project.fields_of(endpoint)
    ]
    check.problems += field_problems(project, definition)
    check.notes += field_notes(project, definition)
    for field in options.written_fields:
        if project.shows_on_surveys(field):
            check.notes.append(
                f"Add @HIDDEN-SURVEY to {field!r}, or participants see it if its form is a survey."
            )
        with _noting(check):
            project.check_writable(field, definition)


def _check_events(
    check: Check, client: Client, project: Project, definition: StudyDefinition, options: Options
) -> None:
    if not (project.longitudinal and options.written_fields):
        return
    mapping = client.table("formEventMapping", "unique_event_name")
    assigned = {(row["unique_event_name"], row.get("form")) for row in mapping}
    measuring = {project.forms[field] for each in definition.endpoints for field in project.fields_of(each)}
    events = sorted({event for event, form in assigned if form in measuring})
    for field in options.written_fields:
        form = project.forms[field]
        if lacking := [event for event in events if (event, form) not in assigned]:
            check.problems.append(f"The form {form!r}, which has {field!r}, is not in {', '.join(lacking)}.")


def _check_records(
    check: Check, client: Client, project: Project, definition: StudyDefinition, options: Options
) -> None:
    ids = client.record_ids(project.id_field)
    check.records = len(ids)
    if not ids:
        return
    fields = [*project.fields_to_read(definition), *options.written_fields]
    visits = []
    for record, rows in client.records(ids[-SAMPLE_RECORDS:], project.id_field, fields).items():
        check_exported(rows, fields)
        with _noting(check, f"Record {record}: "):
            reading = project.read(rows, definition)
            visits += reading.visits
            check.notes += reading.notes
            for visit in reading.visits if options.verdict_field else ():
                verdict_rows(visit, rows, project, options)
            check_timed(reading)
    if visits and not any(visit.site for visit in visits):
        check.notes.append("No record has a site. REDCap gives none to a user who is in a data access group.")
