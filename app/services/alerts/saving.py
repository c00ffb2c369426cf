"""Storing what a docket's steps did, with their history, their audit events and their news."""

from dataclasses import replace

from sqlalchemy import Connection

from app.services.alerts import rulings
from app.services.alerts.docket import Docket, Step
from app.services.alerts.states import REVIEWED
from app.services.outbox.webhooks import announce
from app.services.screening.verdicts import store_verdict, verdict_id
from app.store import alerts, audit, destinations, outbox, subjects, verdicts
from app.store.alerts import LIVE, Concern
from app.store.schema.tables import new_id

REDCAP_KEY = "redcap"
_IN_NEWS = ("site", "source", "verdict_id", "error_probability", "tail_probability")
_UNAUDITED = ("opened", "updated")  # their verdicts are the record


def save_docket(connection: Connection, docket: Docket, key_id: str, person: str | None = None) -> None:
    """The docket's subject must be claimed, and its visits saved."""
    study, subject = docket.study, docket.subject
    for visit in docket.marked.values():
        subjects.save_marks(connection, subject.id, visit)
    # Closing comes before opening, because the database allows a visit one live alert.
    for alert in sorted(docket.alerts, key=lambda alert: alert.status in LIVE):
        if alert == docket.as_read.get(alert.id):
            continue
        alert.concerns = [_with_verdict(connection, docket, each, key_id) for each in alert.concerns]
        if alert.resolved_at and not alert.resolved_by:
            alert.resolved_by = key_id
        if alert.id in docket.as_read:
            alerts.update(connection, alert.id, **alert.columns())
        else:
            alerts.add(connection, study_id=study.id, subject_id=subject.id, **alert.columns())
    for step in docket.steps:
        _record(connection, docket, step, key_id, person)
    if docket.steps and key_id != REDCAP_KEY:  # a record that is being read is written back anyway
        _show_in_redcap(connection, docket)


def _with_verdict(connection: Connection, docket: Docket, concern: Concern, key_id: str) -> Concern:
    if concern.verdict_id not in docket.verdicts:
        return concern
    found, source = docket.verdicts[concern.verdict_id]
    stored_id = verdict_id(docket.study, docket.subject, *found)
    if not verdicts.find(connection, stored_id):
        store_verdict(connection, docket.study, docket.subject, found, key_id, source)
    return replace(concern, verdict_id=stored_id)


def _record(connection: Connection, docket: Docket, step: Step, key_id: str, person: str | None) -> None:
    alert, study = step.alert, docket.study
    visit, latest = docket.subject.visit(alert.visit_number), alert.concerns[-1].verdict_id
    outcome = {"status": step.status, "reason": step.reason}
    named = {"subject": docket.subject.name, "visit": visit.name, "time": visit.time}
    taken = {"action": step.action, "comment": step.comment, "key_id": key_id, "person": person}
    alerts.add_step(connection, alert_id=alert.id, verdict_id=latest, **outcome, **taken)
    if step.action not in _UNAUDITED:
        action = "resolved" if step.action in REVIEWED else step.action
        detail = {"alert": alert.id, "verdict": latest, "comment": step.comment, "user": person}
        audit.record(
            connection,
            study.id,
            key_id,
            f"alert.{action}",
            endpoints=list(alert.wrong or ()),
            was=step.was,
            **detail | named | outcome,
        )
    if (step.was in LIVE) == (step.status in LIVE):
        return
    columns = alert.columns()
    news = {name: columns[name] for name in _IN_NEWS} | named
    news |= {"alert_id": alert.id, "message": rulings.message_of(alert.concerns)}
    if step.status in LIVE:
        announce(connection, study, "alert.opened", news, new_id() if step.was else alert.id)
    else:
        announce(connection, study, "alert.closed", news | outcome, new_id())


def _show_in_redcap(connection: Connection, docket: Docket) -> None:
    for link in destinations.of_study(connection, docket.study.id, "redcap"):
        is_there = verdicts.visits_screened_by(connection, docket.subject.id, REDCAP_KEY)
        if link.options.get("verdict_field") and is_there & {visit.number for visit in docket.subject.visits}:
            outbox.demand(connection, link.id, "redcap.record", docket.subject.name, urgent=False)
