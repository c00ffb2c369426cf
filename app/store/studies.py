"""Studies and the history of their definitions."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import Any

import sqlalchemy as sa

from app.definition import StudyDefinition
from app.store.engine.database import insert_new
from app.store.engine.prepared import Prepared
from app.store.schema.tables import definitions, now, revisions, studies, subjects, verdicts, visits

HAS_VISITS = sa.exists().where(visits.c.subject_id == subjects.c.id, ~visits.c.removed)
Sites = tuple[str, ...] | None  # None is no limit
_BY_NAME = Prepared(sa.select(studies).where(studies.c.name == sa.bindparam("name")))


class StudyLocked(Exception):
    """Something would have changed a study that is locked."""

    def __init__(self, name: str) -> None:
        super().__init__(f"Study {name!r} is locked, so nothing was changed. Unlocking it takes a reason.")


@dataclass(frozen=True, slots=True)
class Study:
    id: int
    name: str
    definition: StudyDefinition  # shared between requests: never change it in place
    revision: int
    fits_from: int
    model_version: int | None  # None unless a model fits the present definition
    model_digest: str | None
    created_at: datetime
    locked_at: datetime | None = None
    sites: Sites = None  # all that the caller who opened it may see

    def require_unlocked(self) -> None:
        if self.locked_at is not None:
            raise StudyLocked(self.name)


def at_sites(sites: Sites) -> sa.ColumnElement[bool]:
    """The site limit, as a condition on `subjects`. One who was removed stays at their last site."""
    if sites is None:
        return sa.true()
    own = visits.alias()
    of_subject = sa.select(own.c.site).where(own.c.subject_id == subjects.c.id).correlate(subjects)
    last = of_subject.where(own.c.site.is_not(None)).order_by(own.c.time.desc(), own.c.number.desc()).limit(1)
    is_removed = ~of_subject.where(~own.c.removed).exists()
    return sa.func.coalesce(subjects.c.site, sa.case((is_removed, last.scalar_subquery()))).in_(sites)


def of_subject_at(subject_id: sa.ColumnElement[int], sites: Sites) -> sa.ColumnElement[bool]:
    """The same, for a table that refers to a subject."""
    if sites is None:
        return sa.true()
    return subject_id.in_(sa.select(subjects.c.id).where(at_sites(sites)).correlate(None))


@lru_cache(maxsize=256)
def _parse(definition: str) -> StudyDefinition:
    return StudyDefinition.model_validate_json(definition)


def _study(row: Sequence[Any]) -> Study:
    study_id, name, definition, *rest = row
    return Study(study_id, name, _parse(definition), *rest)


def find(connection: sa.Connection, name: str) -> Study | None:
    return next(map(_study, _BY_NAME.rows(connection, {"name": name})), None)


def get(connection: sa.Connection, study_id: int) -> Study:
    return _study(connection.execute(sa.select(studies).where(studies.c.id == study_id)).one())


def lock(connection: sa.Connection, study_id: int, *, against_new_subjects: bool = False) -> Study:
    """The study as it is now, held against other changes until the transaction ends.

    This is for changing it, so a study that a person has locked raises StudyLocked.
    """
    query = sa.select(studies).where(studies.c.id == study_id)
    study = _study(connection.execute(query.with_for_update(key_share=not against_new_subjects)).one())
    study.require_unlocked()
    return study


def set_locked(connection: sa.Connection, study_id: int, at: datetime | None) -> bool:
    """None unlocks it. Says whether that changed anything."""
    differs = studies.c.locked_at.is_(None) if at else studies.c.locked_at.is_not(None)
    statement = sa.update(studies).where(studies.c.id == study_id, differs).values(locked_at=at)
    return connection.execute(statement).rowcount == 1


def every(connection: sa.Connection) -> list[Study]:
    return [_study(row) for row in connection.execute(sa.select(studies).order_by(studies.c.name))]


def create(connection: sa.Connection, name: str, definition: StudyDefinition) -> Study | None:
    """The new study, or None if the name is taken."""
    text = definition.model_dump_json()
    values = {"name": name, "definition": text, "revision": 1, "fits_from": 1, "created_at": now()}
    row = connection.execute(insert_new(connection, studies).values(values).returning(studies)).first()
    if row is None:
        return None
    connection.execute(sa.insert(definitions).values(study_id=row.id, revision=1, definition=text))
    return _study(row)


def redefine(connection: sa.Connection, study: Study, definition: StudyDefinition) -> Study:
    """Store a new definition, retiring the model in the same step if it no longer fits."""
    change = {"revision": study.revision + 1, "definition": definition.model_dump_json()}
    connection.execute(sa.insert(definitions).values(study_id=study.id, **change))
    if not definition.shares_a_measure(study.definition):
        change |= {"fits_from": study.revision + 1, "model_version": None, "model_digest": None}
    statement = sa.update(studies).where(studies.c.id == study.id).values(change)
    return _study(connection.execute(statement.returning(studies)).one())


def definition_at(connection: sa.Connection, study_id: int, revision: int) -> StudyDefinition:
    query = sa.select(definitions.c.definition).filter_by(study_id=study_id, revision=revision)
    return _parse(connection.execute(query).scalar_one())


def counts(connection: sa.Connection, study_id: int, sites: Sites = None) -> dict[str, int]:
    in_study = sa.and_(subjects.c.study_id == study_id, at_sites(sites))
    people = sa.select(sa.func.count(), sa.func.count(subjects.c.site.distinct())).where(in_study)
    subject_count, site_count = connection.execute(people.where(HAS_VISITS)).one()
    stored = sa.select(sa.func.count()).select_from(visits.join(subjects)).where(in_study, ~visits.c.removed)
    return {"subjects": subject_count, "sites": site_count, "visits": connection.execute(stored).scalar_one()}


def data_revision(connection: sa.Connection, study_id: int) -> int:
    return connection.scalar(sa.select(sa.func.max(revisions.c.id)).filter_by(study_id=study_id)) or 0


def follow_ups_since(connection: sa.Connection, study_id: int, revision: int, later_than: float) -> int:
    """Of the visits changed since this data revision, those past a time."""
    return visits_changed_since(connection, study_id, revision, revisions.c.time > later_than)


def visits_changed_since(
    connection: sa.Connection,
    study_id: int,
    revision: int,
    *conditions: sa.ColumnElement[bool],
    sites: Sites = None,
) -> int:
    changed = sa.select(revisions.c.subject_id, revisions.c.visit_number).distinct()
    changed = changed.where(of_subject_at(revisions.c.subject_id, sites))
    changed = changed.where(revisions.c.study_id == study_id, revisions.c.id > revision, *conditions)
    return connection.execute(sa.select(sa.func.count()).select_from(changed.subquery())).scalar_one()


def visits_unscreened_since(
    connection: sa.Connection, study_id: int, revision: int, sites: Sites = None
) -> int:
    """Visits that have changed since this data revision, and that no model has screened as they now are."""

    def is_of_visit(table: sa.Table) -> sa.ColumnElement[bool]:
        return sa.and_(
            table.c.subject_id == visits.c.subject_id,
            table.c.visit_number == visits.c.number,
            table.c.revision == visits.c.revision,
        )

    screened = sa.exists().where(is_of_visit(verdicts), verdicts.c.model_version.is_not(None))
    query = sa.select(sa.func.count()).select_from(revisions.join(visits, is_of_visit(revisions)))
    query = query.where(revisions.c.study_id == study_id, revisions.c.id > revision)
    query = query.where(of_subject_at(visits.c.subject_id, sites))
    return connection.execute(query.where(~visits.c.removed, ~screened)).scalar_one()
