"""Listing alerts and resolving them."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import Connection

from app.definition import MAX_ENDPOINTS
from app.fields import Comment, Input, Name
from app.services.access.callers import Caller, open_study, owning_study
from app.services.context import Context
from app.services.errors import Conflict, NotFound, invalid
from app.services.paging import Page, Paging
from app.services.screening.judge import EndpointVerdict, HintView
from app.services.screening.verdicts import Source
from app.store import alerts, audit, subjects
from app.store.engine.database import Row
from app.store.studies import Study

Status = Literal["open", "confirmed_correct", "confirmed_error", "corrected"]


class Alert(BaseModel):
    id: str
    study: str
    subject: str
    site: str | None
    visit: str | None
    time: float
    status: Status
    source: Source
    verdict_id: str
    model_version: int | None
    level: float
    error_probability: float
    tail_probability: float
    message: str
    endpoints: dict[str, EndpointVerdict]
    suspects: list[str]
    hints: list[HintView]
    opened_at: datetime
    resolved_at: datetime | None
    resolved_by: str | None
    comment: str | None


class AlertFilter(Paging):
    status: Status | Literal["all"] = "open"
    site: Name | None = None
    subject: Name | None = None
    source: Source | None = None
    min_error_probability: float | None = Field(default=None, ge=0, le=1)


class Resolution(Input):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"status": "confirmed_error", "comment": "Source says 14.0"}]}
    )

    status: Literal["confirmed_correct", "confirmed_error"]
    comment: Comment | None = None
    endpoints: list[Name] | None = Field(
        default=None,
        min_length=1,
        max_length=MAX_ENDPOINTS,
        description="For an error, the values that are wrong. Default: the alert's `suspects`",
    )
    verdict_id: Name | None = Field(
        default=None,
        description="The verdict that you reviewed. If the alert has a newer one, the reply is 409",
    )


def list_alerts(context: Context, caller: Caller, name: str, wanted: AlertFilter) -> Page[Alert]:
    with context.database.read() as connection:
        study = open_study(connection, caller, name, "manage")
        filters = wanted.model_dump()
        if wanted.status == "all":
            filters["status"] = None
        rows, total = alerts.search(connection, study.id, **filters)
    return wanted.wrap((_view(row, study) for row in rows), total)


def get_alert(context: Context, caller: Caller, alert_id: str) -> Alert:
    with context.database.read() as connection:
        return _view(*_open(connection, caller, alert_id))


def resolve_alert(context: Context, caller: Caller, alert_id: str, resolution: Resolution) -> Alert:
    with context.database.write() as connection:
        alert, study = _open(connection, caller, alert_id)
        subjects.lock(connection, study.id, alert.subject_id)
        alert, _ = _open(connection, caller, alert_id)  # it may have changed before the lock was got
        if (alert.status, alert.comment) == (resolution.status, resolution.comment):
            return _view(alert, study)
        if alert.status != "open":
            raise Conflict(f"This alert is already closed, as {alert.status}.")
        if resolution.verdict_id not in (None, alert.verdict_id):
            raise Conflict("The visit was screened again after you read this alert. Review it afresh.")
        wrong = _wrong_values(alert, resolution)
        if wrong:
            subjects.mark_errors(connection, alert.subject_id, alert.visit_number, wrong)
        alerts.close(connection, alert_id, resolution.status, caller.key_id, resolution.comment)
        detail = {"alert": alert_id, "subject": alert.subject, "visit": alert.visit, "time": alert.time}
        detail |= {"status": resolution.status, "comment": resolution.comment, "endpoints": list(wrong)}
        audit.record(connection, study.id, caller.key_id, "alert.resolved", **detail)
        return _view(*_open(connection, caller, alert_id))


def _open(connection: Connection, caller: Caller, alert_id: str) -> tuple[Row, Study]:
    caller.require("manage")
    alert = alerts.find(connection, alert_id)
    if alert is None:
        raise NotFound(f"There is no alert {alert_id!r}.")
    return alert, owning_study(connection, caller, alert.study_id, "manage")


def _wrong_values(alert: Row, resolution: Resolution) -> dict[str, float]:
    if resolution.status != "confirmed_error":
        return {}
    values = alert.inputs["values"]
    for name in resolution.endpoints or ():
        if name not in values:
            raise invalid("endpoints", f"must be among this visit's values: {', '.join(values)}", name)
    return {name: values[name] for name in resolution.endpoints or alert.result["suspects"]}


def _view(row: Row, study: Study) -> Alert:
    return Alert.model_validate(row.result | row._asdict() | {"study": study.name})
