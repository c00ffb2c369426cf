"""Who is calling, and what they may do. Every service opens a study through here."""

from dataclasses import dataclass, replace
from typing import Literal

from sqlalchemy import Connection

from app.fields import is_name
from app.services.errors import Forbidden, NotFound
from app.store import studies, subjects
from app.store.engine.database import Row
from app.store.studies import Sites, Study

Role = Literal["screen", "read", "review", "manage", "admin"]
Need = Role | Literal["any"]
EVERY_STUDY = "*"
BLINDED: tuple[Role, ...] = ("read", "review")  # only these can be limited to sites
# Not a ladder: a hook may not read alerts, and a reviewer may not enter values.
INCLUDES: dict[Role, frozenset[Need]] = {
    "screen": frozenset({"any", "screen"}),
    "read": frozenset({"any", "read"}),
    "review": frozenset({"any", "read", "review"}),
    "manage": frozenset({"any", "screen", "read", "review", "manage"}),
    "admin": frozenset({"any", "screen", "read", "review", "manage", "admin"}),
}


@dataclass(frozen=True, slots=True)
class Caller:
    key_id: str  # what the audit trail records: a key's id or a person's
    name: str
    role: Role
    studies: tuple[str, ...] = (EVERY_STUDY,)
    sites: Sites = None
    further: tuple["Caller", ...] = ()  # a person as each of their other grants has them

    def _grants(self, need: Need, study: str | None) -> list["Caller"]:
        return [
            each
            for each in (self, *self.further)
            if need in INCLUDES[each.role]
            and (study is None or EVERY_STUDY in each.studies or study in each.studies)
        ]

    def has_role(self, role: Need, study: str | None = None) -> bool:
        return bool(self._grants(role, study))

    def covers(self, study: str) -> bool:
        return self.has_role("any", study)

    def roles(self, study: str | None = None) -> list[Role]:
        return list(dict.fromkeys(each.role for each in self._grants("any", study)))

    def sites_in(self, study: str, role: Need) -> Sites:
        """Where the caller has this role. None is everywhere."""
        limits = [each.sites for each in self._grants(role, study)]
        return None if None in limits else tuple(sorted({site for each in limits for site in each or ()}))

    def require(self, role: Need, study: str | None = None) -> None:
        if self.has_role(role, study):
            return
        if study is not None and self.has_role(role) and not self.covers(study):
            raise Forbidden("Your key or grant does not cover that study.")
        held = " and ".join(self.roles(study) or self.roles())
        raise Forbidden(f"This needs the {role} role; you have the {held} role.")


WORKER = Caller("worker", "The worker", "admin")
COMMAND_LINE = Caller("command-line", "The command line", "admin")


def open_study(connection: Connection, caller: Caller, name: str, role: Need) -> Study:
    """The study, if the caller may use it in this role. Access comes first, so names are not revealed.

    Its `sites` are those that the caller is limited to, which every query about subjects must be given.
    """
    caller.require(role, name)
    study = studies.find(connection, name) if is_name(name) else None
    if study is None:
        raise NotFound(
            f"There is no study {name!r}.", field="study", rule="must be a known study", value=name
        )
    return as_seen_by(caller, study, role)


def owning_study(connection: Connection, caller: Caller, study_id: int, role: Need) -> Study:
    """The study that a refit, alert or verdict belongs to, if the caller may use it in this role."""
    study = studies.get(connection, study_id)
    caller.require(role, study.name)
    return as_seen_by(caller, study, role)


def open_record(
    connection: Connection, caller: Caller, row: Row | None, role: Need, title: str
) -> tuple[Row, Study]:
    """An alert or a verdict, with its study. Another site's is refused just as one that does not exist."""
    caller.require(role)
    if row is not None:
        study = owning_study(connection, caller, row.study_id, role)
        if subjects.is_at(connection, row.subject_id, study.sites):
            return row, study
    raise NotFound(f"There is no {title}.")


def as_seen_by(caller: Caller, study: Study, role: Need) -> Study:
    sites = caller.sites_in(study.name, role)
    return study if sites is None else replace(study, sites=sites)
