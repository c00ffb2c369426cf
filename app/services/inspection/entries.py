"""Stored events and revisions in one shape: who, what, when and why, with old and new values."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from pydantic import BaseModel, Field
from pydantic_core import to_json
from sqlalchemy import Connection

from app.definition import StudyDefinition
from app.services.access.callers import EVERY_STUDY
from app.store.engine.database import Row
from app.store.inspection import trail
from app.store.studies import Study

Values = Mapping[str, Any]
_ACCESS = ("role", "studies", "sites", "expires_at")
_CONNECTION = ("url", "verdict_field", "message_field", "pull_minutes")
_OF_A_VISIT = {"visit name": "name", "visit time": "time", "visit date": "date", "visit site": "site"}
# By action: what changed, and the key of the detail that has its new value. `was` has the old one.
_ONE_CHANGE = {
    "subject.renamed": ("name", "subject"),
    "model.published": ("model version", "version"),
    "model.rolled_back": ("model version", "version"),
}


class Change(BaseModel):
    field: str
    old: Any
    new: Any


class Entry(BaseModel):
    at: datetime
    by: str = Field(description="The person's or key's name at the time, or the `user` that a hook named")
    through: str | None = Field(description="Where a hook named its user, the name of the hook's key")
    key_id: str = Field(description="The id of that person or key")
    action: str
    site: str | None = None
    subject: str | None = Field(default=None, description="As they are now named")
    visit: str | None = None
    time: float | None = None
    changes: list[Change]
    reason: str | None = None
    detail: dict[str, Any] = Field(description="Whatever else was recorded")


def entry_of(connection: Connection, study: Study | None, kind: int, row: Row) -> Entry:
    if kind == trail.EVENT:
        return _event(connection, study, row)
    if kind == trail.OPENING:
        changes, detail = _changes({}, {"status": row.status}), {"alert": row.alert_id}
        said = {"action": "alert.opened", "changes": changes, "detail": detail | {"verdict": row.verdict_id}}
    else:
        old, new = (
            {field: getattr(row, prefix + column) for field, column in _OF_A_VISIT.items()}
            | (getattr(row, f"{prefix}readings") or {})
            for prefix in ("old_", "")
        )
        source = {"source": row.source, "revision": row.revision}
        said = {"action": row.action, "changes": _changes(old, new), "detail": source}
    return Entry.model_validate(_who(row, row.person) | said | {"visit": row.name, "time": row.time})


def _who(row: Row, user: str | None) -> dict[str, Any]:
    names = {"by": user or row.actor, "through": row.actor if user else None, "key_id": row.key_id}
    return names | {"at": row.at, "subject": row.subject, "site": row.subject_site}


def _event(connection: Connection, study: Study | None, row: Row) -> Entry:
    detail = dict(row.detail)
    if study and "studies" in detail:  # a study's trail does not name the others
        detail["studies"] = [name for name in detail["studies"] if name in (study.name, EVERY_STUDY)]
    said = _who(row, detail.pop("user", None))
    said["changes"] = _changes(*_take_old_and_new(connection, row, detail))
    said |= {name: detail.pop(name) for name in ("site", "visit", "time") if name in detail}
    if row.action.startswith("alert.") and detail.get("reason"):  # a code, where nobody acted
        detail["reason"] = detail["reason"].replace("_", " ").capitalize()
    said["reason"] = detail.pop("comment", None) or detail.pop("reason", None)
    if detail.get("subject") == row.subject:
        detail.pop("subject", None)
    rest = {name: value for name, value in detail.items() if value not in (None, [], {})}
    return Entry(action=row.action, detail=rest, **said)


def _take_old_and_new(connection: Connection, row: Row, detail: dict[str, Any]) -> tuple[Values, Values]:
    """Removes them from the detail."""

    def take(*names: str) -> Values:
        return {name: detail.pop(name, None) for name in names}

    what, _, how = row.action.partition(".")
    if row.action in trail.DEFINED:
        return _settings(trail.definition_before(connection, row)), _settings(detail.pop("definition", None))
    if row.action in _ONE_CHANGE:
        field, key = _ONE_CHANGE[row.action]
        return {field: detail.pop("was", None)}, {field: detail.pop(key)}
    if row.action == "redcap.configured":
        return detail.pop("was", None) or {}, take(*_CONNECTION)
    if what == "alert":
        return {"status": detail.pop("was", None)}, take("status")
    if what in ("key", "grant"):
        return (take(*_ACCESS), {}) if how == "revoked" else ({}, take(*_ACCESS))
    if what == "study" and how in ("locked", "unlocked"):
        return {"locked": how != "locked"}, {"locked": how == "locked"}
    return {}, {}


def _settings(stored: Values | None) -> Values:
    """By dotted name. It is read afresh, so that a setting which a release added shows as no change."""
    if stored is None:
        return {}
    definition = StudyDefinition.model_validate_json(to_json(stored)).model_dump()
    definition["endpoints"] = {each.pop("name"): each for each in definition["endpoints"]}
    return {"endpoints": list(definition["endpoints"])} | _flat(definition, "")


def _flat(nested: Values, prefix: str) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in nested.items():
        flat |= _flat(value, f"{prefix}{name}.") if isinstance(value, dict) else {f"{prefix}{name}": value}
    return {name: value for name, value in flat.items() if value not in ([], ())}


def _changes(old: Values, new: Values) -> list[Change]:
    fields = (name for name in {**old, **new} if old.get(name) != new.get(name))
    return [Change(field=name, old=old.get(name), new=new.get(name)) for name in fields]
