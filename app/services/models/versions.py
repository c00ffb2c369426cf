"""Listing a study's model versions and rolling back to one."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import Connection

from app.fields import Input, Reason
from app.services.access.callers import Caller, open_study
from app.services.context import Context
from app.services.errors import Conflict, NotFound
from app.services.paging import Page, Paging
from app.services.screening.sweep import queue_sweep
from app.stats.model.fitted import Model
from app.store import audit, studies, versions
from app.store.engine.database import Row
from app.store.studies import Study

MAX_VERSION = 2**31 - 1


class Rollback(Input):
    model_config = ConfigDict(json_schema_extra={"examples": [{"version": 2}]})

    version: int = Field(strict=True, ge=1, le=MAX_VERSION)
    reason: Reason | None = None


class Version(BaseModel):
    version: int
    active: bool
    fits_definition: bool = Field(description="False once the time unit, or every endpoint, has changed")
    refit_id: str
    seed: int
    definition_revision: int
    data_revision: int = Field(description="The newest visit revision that the fit saw")
    created_at: datetime
    diagnostics: dict[str, Any]


class Summary(BaseModel):
    """The part of a version's diagnostics that says nothing of classes, and so may be shown to anyone."""

    maturity: dict[str, Any] | None = None
    endpoints: dict[str, dict[str, Any]] = {}


def summary_of(context: Context, caller: Caller, name: str, version: int | None = None) -> Summary:
    """Of that version, or else of the one in service."""
    with context.database.read() as connection:
        study = open_study(connection, caller, name, "read")
        number = version or study.model_version
        return Summary.model_validate(_find(connection, study, number).diagnostics if number else {})


def list_versions(context: Context, caller: Caller, name: str, paging: Paging) -> Page[Version]:
    """Newest first."""
    with context.database.read() as connection:
        study = open_study(connection, caller, name, "manage")
        rows, total = versions.search(connection, study.id, paging.limit, paging.offset)
    return paging.wrap((_view(row, study) for row in rows), total)


def get_version(context: Context, caller: Caller, name: str, version: int) -> Version:
    with context.database.read() as connection:
        study = open_study(connection, caller, name, "manage")
        return _view(_find(connection, study, version), study)


def roll_back(
    context: Context, caller: Caller, name: str, version: int, reason: str | None = None
) -> Version:
    """Put any stored version in service. The next refit replaces it as usual."""
    with context.database.write() as connection:
        study = studies.lock(connection, open_study(connection, caller, name, "manage").id)
        chosen = _view(_find(connection, study, version), study)
        if not chosen.fits_definition:
            raise Conflict(f"Version {version} was fitted before the study's endpoints or time unit changed.")
        if not chosen.active:
            versions.activate(connection, study.id, version)
            queue_sweep(connection, study)
            audit.record(
                connection,
                study.id,
                caller.key_id,
                "model.rolled_back",
                version=version,
                was=study.model_version,
                reason=reason,
            )
    return chosen.model_copy(update={"active": True})


def require_model(context: Context, study: Study) -> Model:
    if study.model_digest is None:
        raise Conflict(f"Study {study.name!r} has no fitted model yet. Load visits, then request a refit.")
    return context.draws.get(study.id, study.model_digest)


def _find(connection: Connection, study: Study, version: int) -> Row:
    row = versions.find(connection, study.id, version) if 0 < version <= MAX_VERSION else None
    if row is None:
        raise NotFound(f"Study {study.name!r} has no model version {version}.")
    return row


def _view(row: Row, study: Study) -> Version:
    fits = row.definition_revision >= study.fits_from
    return Version(active=row.version == study.model_version, fits_definition=fits, **row._asdict())
