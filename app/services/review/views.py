"""Alerts as people and programs see them."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any

from pydantic import BaseModel, Field
from sqlalchemy import Connection

from app.services.alerts import rulings
from app.services.alerts.docket import Docket
from app.services.alerts.states import Status
from app.services.screening.judgement import EndpointVerdict, HintView
from app.services.screening.verdicts import Source
from app.store import alerts, verdicts
from app.store.alerts import Concern
from app.store.engine.database import Row
from app.store.studies import Study

Result = dict[str, Any]  # a judgement as it is stored


class AlertStep(BaseModel):
    at: datetime
    action: str
    status: Status = Field(description="After this step")
    reason: str | None
    comment: str | None
    verdict_id: str
    key_id: str
    by: str = Field(description="The person's or key's name")


class Alert(BaseModel):
    id: str
    study: str
    subject: str
    site: str | None = Field(description="The site of the visit, which holds its source")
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
    reason: str | None = Field(default=None, description="Why it was withdrawn")
    awaiting_correction: bool = Field(default=False, description="A confirmed error that still stands")
    unseen: str | None = Field(
        default=None, description="What has happened since it was queried, until someone acknowledges it"
    )
    out_reasons: list[str] = Field(
        default=[],
        description="The `reason` of each of its verdicts that has one, such as `implausible_time`",
    )
    history: list[AlertStep] = []


def alert_views(connection: Connection, study: Study, rows: Sequence[Row]) -> list[Alert]:
    histories = defaultdict(list)
    for step in alerts.steps_of(connection, [row.id for row in rows]):
        histories[step.alert_id].append(step._asdict())
    return [
        Alert.model_validate(
            row._asdict() | _finding(connection, row) | {"study": study.name, "history": histories[row.id]}
        )
        for row in rows
    ]


def unsaved_alert_views(docket: Docket) -> list[Alert]:
    """The alerts that a docket has just opened, for a caller with no database."""
    results = {name: found[2].model_dump() for name, (found, _) in docket.verdicts.items()}
    views = []
    for alert in docket.alerts:
        visit = docket.subject.visit(alert.visit_number)
        place = {
            "study": docket.study.name,
            "subject": docket.subject.name,
            "visit": visit.name,
            "time": visit.time,
        }
        finding = _as_one(alert.concerns, results[alert.concerns[-1].verdict_id], results.get)
        views.append(Alert.model_validate(alert.columns() | place | finding))
    return views


def _finding(connection: Connection, row: Row) -> dict[str, object]:
    def result_of(verdict_id: str) -> Result | None:
        return verdict.result if (verdict := verdicts.find(connection, verdict_id)) else None

    return _as_one(alerts.concerns_of(row), row.result, result_of)


def _as_one(
    concerns: Sequence[Concern], last: Result, result_of: Callable[[str], Result | None]
) -> dict[str, object]:
    """All of an alert's concerns as one, with each suspect as its own verdict saw it."""
    endpoints, hints = dict(last["endpoints"]), list(last["hints"])
    for concern in concerns[:-1]:
        if result := result_of(concern.verdict_id):
            checks = result["endpoints"]
            endpoints = checks | endpoints | {name: checks[name] for name in concern.suspects}
            hints += [hint for hint in result["hints"] if hint not in hints]
    return {
        "model_version": last["model_version"],
        "level": last["level"],
        "message": rulings.message_of(concerns),
        "suspects": rulings.suspects_of(concerns),
        "endpoints": endpoints,
        "hints": hints,
        "out_reasons": list(dict.fromkeys(each.reason for each in concerns if each.reason)),
    }
