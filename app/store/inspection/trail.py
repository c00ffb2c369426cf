"""Events, visit revisions and the opening of alerts, as one list in order of time."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from app.store.audit import NAMED_USER, actor_name, with_names
from app.store.engine.database import Row, Select, page
from app.store.schema.access import event_scopes, person_names
from app.store.schema.alerts import alert_steps, alerts
from app.store.schema.tables import events, keys, revisions, subjects, visits
from app.store.studies import Study, of_subject_at

# Of two entries at one moment, the cause has the lower number.
REVISION, OPENING, EVENT = range(3)
DEFINED = ("study.created", "study.changed")
_FOR_EVERY_SITE = ("study.locked", "study.unlocked")


@dataclass(frozen=True)
class Choice:
    study: Study | None  # None: sign-ins, keys and grants, whatever their studies
    reader: str = ""  # someone limited to sites sees no sign-in but their own
    subject_id: int | None = None
    person: str | None = None
    since: datetime | None = None
    until: datetime | None = None
    action: str | None = None


def events_only(
    connection: sa.Connection, choice: Choice, limit: int, offset: int
) -> tuple[Sequence[Row], int]:
    """Newest first, and for a study only its own."""
    query = with_names().where(events.c.study_id == (choice.study and choice.study.id), *_of_events(choice))
    return page(connection, query.order_by(events.c.id.desc()), limit, offset)


def newest(connection: sa.Connection, choice: Choice, limit: int, offset: int) -> tuple[Sequence[Row], int]:
    """The `kind` and `id` of each entry, which `read` takes."""
    listed = _listed(choice)
    return page(
        connection, sa.select(listed).order_by(*(column.desc() for column in listed.c)), limit, offset
    )


def oldest_first(connection: sa.Connection, choice: Choice) -> Sequence[Row]:
    listed = _listed(choice)
    return connection.execute(sa.select(listed).order_by(*listed.c)).all()


def read(connection: sa.Connection, listed: Sequence[Row]) -> list[tuple[int, Row]]:
    found: dict[tuple[int, int], Row] = {}
    for kind, (table, query) in _FULL.items():
        if ids := [each.id for each in listed if each.kind == kind]:
            found |= {(kind, row.id): row for row in connection.execute(query.where(table.c.id.in_(ids)))}
    return [(each.kind, found[each.kind, each.id]) for each in listed]


def definition_before(connection: sa.Connection, event: Row) -> dict[str, Any] | None:
    query = sa.select(events.c.detail).filter_by(study_id=event.study_id).order_by(events.c.id.desc())
    detail = connection.scalar(query.where(events.c.action.in_(DEFINED), events.c.id < event.id).limit(1))
    return detail and detail["definition"]


def _scoped(condition: sa.ColumnElement[bool]) -> sa.ColumnElement[bool]:
    return events.c.id.in_(sa.select(event_scopes.c.event_id).where(condition))


def _of_events(choice: Choice) -> list[sa.ColumnElement[bool]]:
    conditions = _who_and_when(choice, events, NAMED_USER, events.c.action)
    if choice.subject_id is not None:
        conditions.append(_scoped(event_scopes.c.subject_id == choice.subject_id))
    if choice.study and (sites := choice.study.sites) is not None:
        conditions.append(
            _scoped(event_scopes.c.site.in_(sites) | of_subject_at(event_scopes.c.subject_id, sites))
            | events.c.action.in_(_FOR_EVERY_SITE)
            | (events.c.action.startswith("session.") & (events.c.key_id == choice.reader))
        )
    return conditions


def _who_and_when(choice: Choice, table: sa.Table, user: Any, action: Any) -> list[sa.ColumnElement[bool]]:
    conditions = []
    if text := choice.person:
        of_keys = sa.select(keys.c.id).where(keys.c.name.icontains(text, autoescape=True))
        of_people = sa.select(person_names.c.person_id)
        of_people = of_people.where(person_names.c.name.icontains(text, autoescape=True))
        actor = table.c.key_id
        conditions.append(
            (actor == text)
            | actor.in_(of_keys)
            | actor.in_(of_people)
            | user.icontains(text, autoescape=True)
        )
    if choice.since:
        conditions.append(table.c.at >= choice.since)
    if choice.until:
        conditions.append(table.c.at <= choice.until)
    if choice.action:
        conditions.append(action == choice.action)
    return conditions


def _listed(choice: Choice) -> sa.Subquery:
    def of(kind: int, table: sa.Table) -> Select:
        return sa.select(table.c.at, sa.literal(kind).label("kind"), table.c.id)

    chosen, study = of(EVENT, events).where(*_of_events(choice)), choice.study
    if study is None:
        return chosen.where(events.c.study_id.is_(None)).subquery()

    def about_subjects(table: sa.Table) -> list[sa.ColumnElement[bool]]:
        one = [] if choice.subject_id is None else [table.c.subject_id == choice.subject_id]
        return [table.c.study_id == study.id, of_subject_at(table.c.subject_id, study.sites), *one]

    opened = of(OPENING, alert_steps).join_from(alert_steps, alerts).where(alert_steps.c.action == "opened")
    return sa.union_all(
        chosen.where((events.c.study_id == study.id) | _scoped(event_scopes.c.study.in_((study.name, "*")))),
        of(REVISION, revisions).where(
            *about_subjects(revisions), *_who_and_when(choice, revisions, revisions.c.person, _REVISED)
        ),
        opened.where(
            *about_subjects(alerts), *_who_and_when(choice, alert_steps, alert_steps.c.person, _OPENED)
        ),
    ).subquery()


_REVISED = sa.case((revisions.c.revision == 1, "visit.entered"), else_="visit.changed")
_OPENED = sa.literal("alert.opened")
_SUBJECT = (subjects.c.name.label("subject"), subjects.c.site.label("subject_site"))
_before = revisions.alias()
_FULL: dict[int, tuple[sa.Table, Select]] = {
    EVENT: (
        events,
        sa.select(events, actor_name(events).label("actor"), *_SUBJECT)
        .outerjoin(event_scopes, (event_scopes.c.event_id == events.c.id) & event_scopes.c.study.is_(None))
        .outerjoin(subjects, subjects.c.id == event_scopes.c.subject_id),
    ),
    REVISION: (
        revisions,
        sa.select(revisions, actor_name(revisions).label("actor"), _REVISED.label("action"), *_SUBJECT)
        .add_columns(
            *(c.label(f"old_{c.name}") for c in _before.c["name", "time", "site", "date", "readings"])
        )
        .join(subjects, subjects.c.id == revisions.c.subject_id)
        .outerjoin(
            _before,
            (_before.c.subject_id == revisions.c.subject_id)
            & (_before.c.visit_number == revisions.c.visit_number)
            & (_before.c.revision == revisions.c.revision - 1),
        ),
    ),
    OPENING: (
        alert_steps,
        sa.select(
            alert_steps, actor_name(alert_steps).label("actor"), visits.c.name, visits.c.time, *_SUBJECT
        )
        .join_from(alert_steps, alerts)
        .join(visits)
        .join(subjects),
    ),
}
