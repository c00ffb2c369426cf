"""Verdicts, each kept with the inputs that reproduce it."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from app.store.engine.database import Row, page
from app.store.engine.prepared import Prepared
from app.store.schema.tables import now, subjects, verdicts, visits
from app.store.studies import Sites, at_sites, of_subject_at

_INSERT = Prepared(sa.insert(verdicts))
_WITH_SUBJECT = sa.select(verdicts, subjects.c.name.label("subject")).join(
    subjects, subjects.c.id == verdicts.c.subject_id
)
_BY_ID = _WITH_SUBJECT.where(verdicts.c.id == sa.bindparam("verdict_id"))


def add(connection: sa.Connection, **row: Any) -> None:
    _INSERT.run(connection, row | {"at": now()})


def find(connection: sa.Connection, verdict_id: str) -> Row | None:
    return connection.execute(_BY_ID, {"verdict_id": verdict_id}).first()


def of_revision(connection: sa.Connection, subject_id: int, number: int, revision: int) -> Sequence[Row]:
    """The live verdicts on one state of a visit, newest first."""
    chosen = {"subject_id": subject_id, "visit_number": number, "revision": revision, "source": "screen"}
    query = _WITH_SUBJECT.where(*(verdicts.c[name] == value for name, value in chosen.items()))
    return connection.execute(query.order_by(verdicts.c.at.desc())).all()


def visits_screened_by(connection: sa.Connection, subject_id: int, key_id: str) -> set[int]:
    query = sa.select(verdicts.c.visit_number).filter_by(
        subject_id=subject_id, key_id=key_id, source="screen"
    )
    return set(connection.scalars(query))


def subjects_screened_by(connection: sa.Connection, study_id: int, key_id: str) -> set[str]:
    """Those that still have a visit which this key screened."""
    query = sa.select(subjects.c.name).distinct().select_from(verdicts.join(visits).join(subjects))
    query = query.where(verdicts.c.study_id == study_id, verdicts.c.key_id == key_id)
    return set(connection.scalars(query.where(verdicts.c.source == "screen", ~visits.c.removed)))


def search(
    connection: sa.Connection,
    study_id: int,
    subject_id: int | None,
    limit: int,
    offset: int,
    sites: Sites = None,
) -> tuple[Sequence[Row], int]:
    chosen = verdicts.c.study_id == study_id if subject_id is None else verdicts.c.subject_id == subject_id
    return page(
        connection, _WITH_SUBJECT.where(chosen, at_sites(sites)).order_by(verdicts.c.at.desc()), limit, offset
    )


def latest_live(connection: sa.Connection, study_id: int, limit: int, sites: Sites = None) -> Sequence[Row]:
    """The newest verdicts that a model gave as visits were entered."""
    query = sa.select(*verdicts.c["subject_id", "visit_number", "verdict", "level"])
    query = query.filter_by(study_id=study_id, source="screen")
    query = query.join_from(verdicts, visits).where(~visits.c.removed)
    query = query.where(of_subject_at(verdicts.c.subject_id, sites))
    query = query.where(verdicts.c.verdict != "unscreened", verdicts.c.model_version.is_not(None))
    return connection.execute(query.order_by(verdicts.c.at.desc()).limit(limit)).all()
