"""Asking for a refit and following it."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from app.fields import Input, Name
from app.services.access.callers import Caller, open_study, owning_study
from app.services.context import Context
from app.services.errors import NotFound
from app.services.models.leases import recover_abandoned
from app.services.paging import Page, Paging
from app.store import audit, jobs, studies
from app.store.engine.database import Row
from app.store.studies import Study


class RefitRequest(Input):
    model_config = ConfigDict(json_schema_extra={"examples": [{"study": "AD-301"}]})

    study: Name
    seed: int | None = Field(default=None, strict=True, ge=0, lt=2**31, description="Default: a random one")


class Refit(BaseModel):
    id: str
    study: str
    status: Literal["queued", "running", "published", "rejected", "failed"]
    progress: float = Field(description="From 0 to 1")
    stage: str
    model_version: int | None
    reason: str | None = Field(description="Why it was not published")
    diagnostics: dict[str, Any] | None
    seed: int
    key_id: str = Field(description="Who asked for it; `worker` for the schedule")
    by: str = Field(default="", description="The person's or key's name")
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None

    @property
    def under_way(self) -> bool:
        return self.status in jobs.UNDER_WAY


def request_refit(context: Context, caller: Caller, request: RefitRequest) -> Refit:
    """Queue a refit, or return the one that the study has under way."""
    with context.database.read() as connection:
        study = open_study(connection, caller, request.study, "manage")
    recover_abandoned(context)
    job = None
    with context.database.write() as connection:
        studies.lock(connection, study.id)
        while job is None:  # the one under way may end between these two statements
            if job := jobs.add(connection, study.id, "refit", caller.key_id, request.seed):
                audit.record(connection, study.id, caller.key_id, "refit.requested", refit=job.id)
                job = jobs.find(connection, job.id)
            else:
                job = jobs.latest(connection, study.id, "refit", *jobs.UNDER_WAY)
    if context.broker and job.status == "queued":
        context.broker.offer_refits([job.id])
    return _view(job, study)


def get_refit(context: Context, caller: Caller, refit_id: str) -> Refit:
    caller.require("manage")
    recover_abandoned(context)  # so that a refit ends even when no worker is left to notice
    with context.database.read() as connection:
        job = jobs.find(connection, refit_id)
        if job is None or job.kind != "refit":
            raise NotFound(f"There is no refit {refit_id!r}.")
        return _view(job, owning_study(connection, caller, job.study_id, "manage"))


def list_refits(context: Context, caller: Caller, name: str, paging: Paging) -> Page[Refit]:
    """Newest first."""
    with context.database.read() as connection:
        study = open_study(connection, caller, name, "manage")
        rows, total = jobs.search(connection, study.id, "refit", paging.limit, paging.offset)
    return paging.wrap((_view(row, study) for row in rows), total)


def _view(job: Row, study: Study) -> Refit:
    return Refit(study=study.name, **job._asdict())
