"""Everything that is stored of a study, table by table, except its secrets."""

from collections.abc import Iterator
from typing import Any

import sqlalchemy as sa

from app.store.audit import actor_name
from app.store.schema.alerts import alert_steps, alerts
from app.store.schema.monitoring import country_assessments, duplicates
from app.store.schema.tables import (
    definitions,
    events,
    jobs,
    models,
    revisions,
    site_assessments,
    subjects,
    verdicts,
    visits,
)

SUBJECTS_AT_ONCE = 50  # which bounds the memory that a large study takes
_OF_SUBJECTS = {
    "visits": visits,
    "revisions": revisions,
    "verdicts": verdicts,
    "alerts": alerts,
    "alert_history": alert_steps,
}
_OF_STUDY = {
    "definitions": definitions,
    "subjects": subjects,
    "events": events,
    "site_assessments": site_assessments,
    "country_assessments": country_assessments,
    "duplicates": duplicates,
    "jobs": jobs,
    "models": models,
}
_INTERNAL = ("study_id", "draws", "alerted", "latest", "heartbeat_at")


def rows(connection: sa.Connection, study_id: int, name: str) -> Iterator[dict[str, Any]]:
    """Each names its subject and, as `by`, whoever wrote it."""
    table = (_OF_STUDY | _OF_SUBJECTS)[name]
    query = sa.select(*(column for column in table.c if column.name not in _INTERNAL))
    if "key_id" in table.c and "at" in table.c:
        query = query.add_columns(actor_name(table).label("by"))
    order = [*([table.c.at] if "at" in table.c else []), *table.primary_key]
    if name in _OF_STUDY:
        queries = [query.where(table.c.study_id == study_id).order_by(*order)]
    else:
        query = query.join_from(alert_steps, alerts) if table is alert_steps else query
        owner = (alerts if table is alert_steps else table).c.subject_id
        query = query.add_columns(subjects.c.name.label("subject")).join(subjects, subjects.c.id == owner)
        ids = connection.scalars(sa.select(subjects.c.id).filter_by(study_id=study_id).order_by("id")).all()
        queries = [
            query.where(owner.in_(ids[start : start + SUBJECTS_AT_ONCE])).order_by(owner, *order)
            for start in range(0, len(ids), SUBJECTS_AT_ONCE)
        ]
    # As plain text, since SQLAlchemy's own kind is several times slower to write as JSON.
    names = [str(column.name) for column in query.selected_columns]
    for each in queries:
        yield from (dict(zip(names, row, strict=True)) for row in connection.execute(each).all())
