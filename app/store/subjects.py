"""Subjects with their visits.

A writer reads a subject without a lock, works out its changes, and saves them only if the subject's
version is still the one that it read. So no lock is held while statistics run.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from itertools import islice
from typing import Any

import sqlalchemy as sa

from app.store.audit import actor_name
from app.store.engine.database import Row, insert_new, page
from app.store.engine.prepared import Prepared, Stale
from app.store.schema.tables import now, revisions, studies, subjects, visits
from app.store.studies import HAS_VISITS, Sites, Study, at_sites

BATCH_ROWS = 5000


@dataclass(frozen=True, slots=True)
class Confirmed:
    """A visit's values and time as they were when review confirmed them. They may have changed since."""

    values: dict[str, float]
    time: float | None


@dataclass(slots=True)
class Visit:
    number: int
    revision: int  # 0 until it is stored
    name: str | None
    time: float
    site: str | None
    values: dict[str, float]
    errors: dict[str, float] | None = None
    confirmed: Confirmed | None = None
    date: str | None = None  # ISO
    repeats: dict[str, list[float]] | None = None  # the readings behind each value that is an average
    removed: bool = False

    @property
    def confirmed_endpoints(self) -> tuple[str, ...]:
        """Those whose present value is confirmed correct."""
        if self.confirmed is None:
            return ()
        return tuple(sorted(n for n, value in self.confirmed.values.items() if self.values.get(n) == value))

    @property
    def time_is_confirmed(self) -> bool:
        return self.confirmed is not None and self.confirmed.time == self.time


@dataclass(slots=True)
class Subject:
    name: str
    id: int = 0  # 0 until it is stored
    site: str | None = None
    version: int = 0
    visits: list[Visit] = field(default_factory=list)  # none if the subject has been removed
    removed: list[Visit] = field(default_factory=list)
    alerted: bool = False

    def visit(self, number: int) -> Visit:
        return next(visit for visit in (*self.visits, *self.removed) if visit.number == number)


_READ = (
    sa.select(*subjects.c["name", "id", "site", "version", "alerted"])
    .add_columns(*visits.c["number", "revision", "name", "time", "site", "readings", "errors"])
    .add_columns(*visits.c["confirmed", "date", "repeats", "removed"])
    .select_from(subjects.join(visits))
    .where(subjects.c.study_id == sa.bindparam("study"))
)
_READ_ONE = Prepared(_READ.where(subjects.c.name == sa.bindparam("subject")))
_READ_SOME = _READ.where(subjects.c.name.in_(sa.bindparam("subjects", expanding=True)))
# A locked study gives none, so that a write which was prepared before the lock starts again and meets it.
_DEFINITION_REVISION = sa.select(studies.c.revision).where(
    studies.c.id == sa.bindparam("study"), studies.c.locked_at.is_(None)
)
_CLAIM = Prepared(
    sa.update(subjects)
    .where(subjects.c.id == sa.bindparam("subject"), subjects.c.version == sa.bindparam("seen"))
    .where(_DEFINITION_REVISION.scalar_subquery() == sa.bindparam("definition"))
    .values(version=subjects.c.version + 1, site=sa.bindparam("new_site"))
)
_INSERT_VISIT = Prepared(sa.insert(visits))
_UPDATE_VISIT = Prepared(
    sa.update(visits).where(
        visits.c.subject_id == sa.bindparam("subject"), visits.c.number == sa.bindparam("visit")
    )
)
_INSERT_REVISION = Prepared(sa.insert(revisions).inline())  # inline: its id is not wanted back


def _assemble(rows: Iterable[Sequence[Any]]) -> dict[str, Subject]:
    found: dict[str, Subject] = {}
    for row in rows:
        subject = found.get(row[0]) or found.setdefault(
            row[0], Subject(row[0], row[1], row[2], row[3], alerted=row[4])
        )
        visit = Visit(*row[5:])
        if row[12]:
            visit.confirmed = Confirmed(**row[12])
        (subject.removed if visit.removed else subject.visits).append(visit)
    for subject in found.values():
        subject.visits.sort(key=lambda visit: visit.number)
    return found


def _batches(items: Iterable[Any]) -> Iterator[list[Any]]:
    iterator = iter(items)
    while batch := list(islice(iterator, BATCH_ROWS)):
        yield batch


def find(connection: sa.Connection, study_id: int, name: str) -> Subject | None:
    return _assemble(_READ_ONE.rows(connection, {"study": study_id, "subject": name})).get(name)


def is_at(connection: sa.Connection, subject_id: int, sites: Sites) -> bool:
    if sites is None:
        return True
    return (
        connection.scalar(sa.select(subjects.c.id).filter_by(id=subject_id).where(at_sites(sites)))
        is not None
    )


def find_many(connection: sa.Connection, study_id: int, names: Iterable[str]) -> dict[str, Subject]:
    found: dict[str, Subject] = {}
    for batch in _batches(names):
        found |= _assemble(connection.execute(_READ_SOME, {"study": study_id, "subjects": batch}))
    return found


def by_name(connection: sa.Connection, study_id: int) -> dict[str, Subject]:
    """Every subject, including those that were removed."""
    return _assemble(connection.execute(_READ, {"study": study_id}))


def every(connection: sa.Connection, study_id: int) -> list[Subject]:
    """In order of name, so that a fit does not depend on the order of arrival."""
    found = by_name(connection, study_id)
    return [found[name] for name in sorted(found) if found[name].visits]


def names(connection: sa.Connection, study_id: int) -> Sequence[str]:
    """Of every subject, including those that were removed."""
    return connection.scalars(sa.select(subjects.c.name).filter_by(study_id=study_id)).all()


def rename(connection: sa.Connection, subject: Subject, name: str) -> None:
    """The subject must be claimed. Raises Stale if another has just taken the name."""
    try:
        connection.execute(sa.update(subjects).filter_by(id=subject.id).values(name=name))
    except sa.exc.IntegrityError:
        raise Stale from None
    subject.name = name


def search(
    connection: sa.Connection,
    study_id: int,
    site: str | None,
    limit: int,
    offset: int,
    part_of_name: str | None = None,
    sites: Sites = None,
) -> tuple[Sequence[Row], int]:
    stored = sa.select(sa.func.count()).where(visits.c.subject_id == subjects.c.id, ~visits.c.removed)
    query = sa.select(subjects.c.name.label("subject"), subjects.c.site)
    query = query.add_columns(stored.scalar_subquery().label("visits"))
    query = query.where(subjects.c.study_id == study_id, HAS_VISITS, at_sites(sites)).order_by(
        subjects.c.name
    )
    if part_of_name is not None:
        query = query.where(subjects.c.name.icontains(part_of_name, autoescape=True))
    return page(connection, query if site is None else query.where(subjects.c.site == site), limit, offset)


def revisions_of(
    connection: sa.Connection, subject_id: int, limit: int, offset: int
) -> tuple[Sequence[Row], int]:
    query = sa.select(revisions, actor_name(revisions).label("by")).filter_by(subject_id=subject_id)
    query = query.order_by(revisions.c.id.desc())
    return page(connection, query, limit, offset)


def lock(connection: sa.Connection, study_id: int, subject_id: int | None = None) -> None:
    """Hold one subject, or all of a study's, and make every earlier reading of them stale."""
    chosen = subjects.c.study_id == study_id if subject_id is None else subjects.c.id == subject_id
    connection.execute(sa.select(subjects.c.id).where(chosen).order_by(subjects.c.id).with_for_update())
    connection.execute(sa.update(subjects).where(chosen).values(version=subjects.c.version + 1))


def claim(connection: sa.Connection, study: Study, claimed: Sequence[Subject]) -> None:
    """Hold the subjects until the transaction ends, creating new ones. Raises Stale or StudyLocked."""
    study.require_unlocked()
    # A fixed order keeps two loads from waiting for each other.
    new = {s.name: s for s in sorted(claimed, key=lambda s: s.name) if not s.id}
    stored = [
        {
            "subject": s.id,
            "seen": s.version,
            "new_site": s.site,
            "study": study.id,
            "definition": study.revision,
        }
        for s in sorted(claimed, key=lambda s: s.id)
        if s.id
    ]
    if new:
        rows = [{"study_id": study.id, "name": s.name, "site": s.site, "version": 0} for s in new.values()]
        insert = insert_new(connection, subjects).returning(subjects.c.name, subjects.c.id)
        created = connection.execute(insert, rows).all()
        definition = connection.scalar(_DEFINITION_REVISION, {"study": study.id})
        if len(created) < len(new) or definition != study.revision:
            raise Stale
        for name, subject_id in created:
            new[name].id = subject_id
    if _CLAIM.run(connection, *stored) < len(stored):
        raise Stale


def save_visits(
    connection: sa.Connection,
    study: Study,
    changes: Iterable[tuple[Subject, Visit]],
    key_id: str,
    source: str,
    person: str | None = None,
) -> None:
    """Store each visit of these claimed subjects as its next revision."""
    stamp = {"study_id": study.id, "definition_revision": study.revision, "key_id": key_id}
    stamp |= {"source": source, "person": person, "at": now()}
    for batch in _batches(changes):
        added, updated, history = [], [], []
        for subject, visit in batch:
            visit.revision += 1
            state = {"revision": visit.revision, "name": visit.name, "time": visit.time, "site": visit.site}
            state |= {"readings": visit.values, "date": visit.date, "repeats": visit.repeats}
            if visit.revision == 1:
                added.append(state | {"subject_id": subject.id, "number": visit.number})
            else:
                updated.append(
                    state | {"subject": subject.id, "visit": visit.number, "removed": visit.removed}
                )
            history.append(state | stamp | {"subject_id": subject.id, "visit_number": visit.number})
        _INSERT_VISIT.run(connection, *added)
        _UPDATE_VISIT.run(connection, *updated)
        _INSERT_REVISION.run(connection, *history)


def save_marks(connection: sa.Connection, subject_id: int, visit: Visit) -> None:
    """Store what review has ruled on the visit. That is no revision of it."""
    marks = {"errors": visit.errors, "confirmed": visit.confirmed and asdict(visit.confirmed)}
    connection.execute(sa.update(visits).filter_by(subject_id=subject_id, number=visit.number).values(marks))


def mark_errors(connection: sa.Connection, subject_id: int, number: int, errors: dict[str, float]) -> None:
    where = {"subject_id": subject_id, "number": number}
    known = connection.scalar(sa.select(visits.c.errors).filter_by(**where)) or {}
    connection.execute(sa.update(visits).filter_by(**where).values(errors=known | errors))
