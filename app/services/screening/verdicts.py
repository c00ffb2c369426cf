"""Storing a verdict, and opening or closing the visit's alert to match."""

import hashlib
from collections.abc import Sequence
from typing import Literal

from pydantic import ConfigDict, Field, TypeAdapter
from sqlalchemy import Connection

from app.services.outbox.webhooks import announce
from app.services.screening.judge import Case, Judgement
from app.store import alerts, audit, verdicts
from app.store.engine.database import Row
from app.store.studies import Study
from app.store.subjects import Subject, Visit

Source = Literal["screen", "sweep"]
CASE = TypeAdapter(Case)
REVIEWED = ("confirmed_correct", "confirmed_error")


class Verdict(Judgement):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "id": "5c1f0e6a9b2d4c7e8f3a1b6d0e9c2a47",
                    "study": "AD-301",
                    "subject": "1001",
                    "visit": "WEEK 4",
                    "time": 4,
                    "revision": 1,
                    "verdict": "out",
                    "reason": None,
                    "tail_probability": 0.002,
                    "level": 0.95,
                    "stricter_level": False,
                    "error_probability": 0.91,
                    "model_version": 3,
                    "message": "EASI 41.0 at WEEK 4 is unusual given the earlier visits. "
                    "Please check it against source.",
                    "endpoints": {
                        "easi": {
                            "value": 41.0,
                            "expected": 12.8,
                            "low": 4.9,
                            "high": 22.6,
                            "tail_probability": 0.002,
                        }
                    },
                    "suspects": ["easi"],
                    "hints": [{"kind": "transposed_digits", "endpoint": "easi", "suggested": 14.0}],
                }
            ]
        }
    )

    id: str | None = Field(description="Null for a dry run")
    study: str
    subject: str
    visit: str | None
    time: float
    revision: int | None = Field(description="The visit's revision; null for a dry run")


def verdict_id(study: Study, subject: Subject, visit: Visit, case: Case, judgement: Judgement) -> str:
    """The same question put to the same model has the same id, which makes a repeat store nothing."""
    asked = (study.id, study.revision, subject.id, visit.number, visit.revision)
    answered = (judgement.model_version, judgement.verdict, judgement.reason)
    return hashlib.sha256(repr((asked, answered)).encode() + CASE.dump_json(case)).hexdigest()[:32]


def as_verdict(row: Row, study: Study) -> Verdict:
    visit = {"visit": row.inputs["visit"], "time": row.inputs["time"], "revision": row.revision}
    return Verdict(id=row.id, study=study.name, subject=row.subject, **visit, **row.result)


def record_verdict(
    connection: Connection,
    study: Study,
    subject: Subject,
    visit: Visit,
    case: Case,
    judgement: Judgement,
    *,
    key_id: str,
    source: Source,
    visit_alerts: Sequence[Row],
) -> str:
    """Store the verdict of a claimed subject's visit, and bring the visit's alerts in line with it."""
    stored_id = verdict_id(study, subject, visit, case, judgement)
    place = {"study_id": study.id, "subject_id": subject.id, "visit_number": visit.number, "source": source}
    verdicts.add(
        connection,
        id=stored_id,
        revision=visit.revision,
        definition_revision=study.revision,
        model_version=judgement.model_version,
        verdict=judgement.verdict,
        level=judgement.level,
        inputs=CASE.dump_python(case),
        result=judgement.model_dump(),
        key_id=key_id,
        **place,
    )
    ranking = judgement.model_dump(include={"error_probability", "tail_probability"}) | {
        "verdict_id": stored_id
    }
    is_new = judgement.verdict == "out" and not was_reviewed(visit_alerts, case, judgement)
    standing = next((alert for alert in visit_alerts if alert.status == "open"), None)
    named = {"subject": subject.name, "visit": case.visit, "time": case.time}
    if standing and is_new:
        alerts.update(connection, standing.id, **ranking)
    elif standing and _is_corrected(standing, case, judgement):
        alerts.close(connection, standing.id, "corrected", key_id, None)
        audit.record(
            connection, study.id, key_id, "alert.corrected", alert=standing.id, verdict=stored_id, **named
        )
    elif is_new:
        alert_id = alerts.add(connection, **place, **ranking)
        news = {"alert_id": alert_id, "site": subject.site, "source": source, "message": judgement.message}
        announce(connection, study, "alert.opened", news | named | ranking, alert_id)
    return stored_id


def was_reviewed(visit_alerts: Sequence[Row], case: Case, judgement: Judgement) -> bool:
    """Whether a person has already ruled on the values that this verdict suspects."""
    return any(
        all(alert.inputs["values"].get(name) == case.values[name] for name in judgement.suspects)
        for alert in visit_alerts
        if alert.status in REVIEWED
    )


def _is_corrected(alert: Row, case: Case, judgement: Judgement) -> bool:
    """Only a change to the visit closes its alert: not a new model, nor a request at a looser level."""
    before = alert.inputs["values"]
    if judgement.verdict == "in":
        # A sweep saw the later visits too, so an `in` without them does not answer it for the same values.
        swept = alert.inputs["position"] is not None
        after = {name: case.values.get(name) for name in before} if swept else case.values
        return before != after or alert.inputs["time"] != case.time
    # Without an `in`, what the alert asked about must have changed. A sweep checks the new value later.
    return any(before[name] != case.values.get(name) for name in alert.result["suspects"])
