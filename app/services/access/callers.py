"""Who is calling, and what they may do."""

from dataclasses import dataclass
from typing import Literal, get_args

from sqlalchemy import Connection

from app.fields import is_name
from app.services.errors import Forbidden, NotFound
from app.store import studies
from app.store.studies import Study

Role = Literal["screen", "manage", "admin"]
EVERY_STUDY = "*"
_RANK = {role: rank for rank, role in enumerate(get_args(Role))}


@dataclass(frozen=True, slots=True)
class Caller:
    key_id: str  # what the audit trail records
    name: str
    role: Role
    studies: tuple[str, ...] = (EVERY_STUDY,)

    def has_role(self, role: Role) -> bool:
        return _RANK[self.role] >= _RANK[role]

    def covers(self, study: str) -> bool:
        return EVERY_STUDY in self.studies or study in self.studies

    def require(self, role: Role, study: str | None = None) -> None:
        if not self.has_role(role):
            raise Forbidden(f"This needs a key with the {role} role; this key has the {self.role} role.")
        if study is not None and not self.covers(study):
            raise Forbidden("This key does not cover that study.")


WORKER = Caller("worker", "The worker", "admin")
COMMAND_LINE = Caller("command-line", "The command line", "admin")


def open_study(connection: Connection, caller: Caller, name: str, role: Role) -> Study:
    """The study, if the caller may use it in this role. Access comes first, so names are not revealed."""
    caller.require(role, name)
    study = studies.find(connection, name) if is_name(name) else None
    if study is None:
        raise NotFound(
            f"There is no study {name!r}.", field="study", rule="must be a known study", value=name
        )
    return study


def owning_study(connection: Connection, caller: Caller, study_id: int, role: Role) -> Study:
    """The study that a refit, alert or verdict belongs to, if the caller may use it in this role."""
    study = studies.get(connection, study_id)
    caller.require(role, study.name)
    return study
