"""Alerts as people and programs see them."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime

from pydantic import BaseModel, Field
from sqlalchemy import Connection

from app.services.alerts import rulings
from app.services.alerts.states import Status
from app.services.screening.judgement import EndpointVerdict, HintView
from app.services.screening.verdicts import Source
from app.store import alerts, verdicts
from app.store.engine.database import Row
from app.store.studies import Study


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


def _finding(connection: Connection, row: Row) -> dict[str, object]:
    """All of the alert's concerns as one, with each suspect as its own verdict saw it."""
    concerns = alerts.concerns_of(row)
    endpoints, hints = dict(row.result["endpoints"]), list(row.result["hints"])
    for concern in concerns[:-1]:
        if verdict := verdicts.find(connection, concern.verdict_id):
            checks = verdict.result["endpoints"]
            endpoints = checks | endpoints | {name: checks[name] for name in concern.suspects}
            hints += [hint for hint in verdict.result["hints"] if hint not in hints]
    return {
        "model_version": row.result["model_version"],
        "level": row.result["level"],
        "message": rulings.message_of(concerns),
        "suspects": rulings.suspects_of(concerns),
        "endpoints": endpoints,
        "hints": hints,
        "out_reasons": list(dict.fromkeys(each.reason for each in concerns if each.reason)),
    }
