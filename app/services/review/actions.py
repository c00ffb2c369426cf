"""What a person does with alerts: query, confirm, dismiss, reopen or acknowledge them, singly or together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

from pydantic import ConfigDict, Field
from sqlalchemy import Connection

from app.definition import MAX_ENDPOINTS
from app.fields import Comment, Input, Name
from app.services.access.callers import Caller, open_study
from app.services.alerts import rulings
from app.services.alerts.docket import Docket
from app.services.alerts.saving import save_docket
from app.services.context import Context
from app.services.errors import Conflict, NotFound, invalid
from app.services.review.alerts import get_alert, open_alert
from app.services.review.views import Alert
from app.services.screening.examiner import Examiner, is_watched, serving_model
from app.services.screening.rejudging import rejudge
from app.store import subjects
from app.store.alerts import LIVE, StoredAlert
from app.store.engine.prepared import Stale, until_stored
from app.store.studies import Study

Action = Literal["query", "dismiss", "reopen", "acknowledge", "confirmed_correct", "confirmed_error"]
MAX_AT_ONCE = 1000
_STEPS = {"query": "queried", "dismiss": "dismissed", "reopen": "reopened", "acknowledge": "acknowledged"}


class Remark(Input):
    model_config = ConfigDict(json_schema_extra={"examples": [{"comment": "Query 1042 in the EDC"}]})

    comment: Comment | None = None
    verdict_id: Name | None = Field(
        default=None,
        description="The verdict that you reviewed. If the alert has a newer one, the reply is 409",
    )


class Resolution(Remark):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"status": "confirmed_error", "comment": "Source says 14.0"}]}
    )

    status: Literal["confirmed_correct", "confirmed_error"]
    endpoints: list[Name] | None = Field(
        default=None,
        min_length=1,
        max_length=MAX_ENDPOINTS,
        description="For an error, the values that are wrong. Default: the alert's `suspects`",
    )


class BulkReview(Input):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"action": "dismiss", "alerts": ["0b7d2e94c1a64f38"]}]}
    )

    action: Action
    alerts: list[Name] = Field(min_length=1, max_length=MAX_AT_ONCE, description="Their ids")
    comment: Comment | None = None
    verdict_ids: dict[Name, Name] = Field(
        default={}, description="By alert, the verdict that you reviewed. A newer one gives a 409"
    )


@dataclass(frozen=True)
class _Review:
    action: Action
    comment: str | None
    verdict_ids: Mapping[str, str | None] = field(default_factory=dict)
    endpoints: Sequence[str] | None = None


def resolve_alert(context: Context, caller: Caller, alert_id: str, resolution: Resolution) -> Alert:
    return review_alert(context, caller, alert_id, resolution.status, resolution, resolution.endpoints)


def review_alert(
    context: Context,
    caller: Caller,
    alert_id: str,
    action: Action,
    remark: Remark,
    endpoints: Sequence[str] | None = None,
) -> Alert:
    with context.database.read() as connection:
        _, study = open_alert(connection, caller, alert_id, "review")
    review = _Review(action, remark.comment, {alert_id: remark.verdict_id}, endpoints)
    until_stored(partial(_attempt, context, caller, study.name, [alert_id], review))
    return get_alert(context, caller, alert_id)


def review_alerts(context: Context, caller: Caller, name: str, bulk: BulkReview) -> list[Alert]:
    """All or nothing: one alert that cannot take the step refuses the whole request."""
    ids = list(dict.fromkeys(bulk.alerts))
    review = _Review(bulk.action, bulk.comment, bulk.verdict_ids)
    until_stored(partial(_attempt, context, caller, name, ids, review))
    return [get_alert(context, caller, alert_id) for alert_id in ids]


def _attempt(context: Context, caller: Caller, name: str, ids: list[str], review: _Review) -> None:
    with context.database.read() as connection:
        study = open_study(connection, caller, name, "review")
        study.require_unlocked()
        dockets = _dockets(connection, caller, study, ids)
        watched = [is_watched(connection, study, docket.subject.site) for docket in dockets]
    model, wanted = serving_model(context, study), set(ids)
    for docket, stricter in zip(dockets, watched, strict=True):
        for alert in [each for each in docket.alerts if each.id in wanted]:
            try:
                _take_step(docket, alert, review)
            except Conflict as conflict:
                which = f"Alert {alert.id}, on subject {docket.subject.name!r}: " if len(ids) > 1 else ""
                raise Conflict(which + conflict.detail) from None
        # A ruling changes what the subject's other visits are compared with.
        examiner = Examiner(study, model, docket.subject, stricter)
        rejudge(docket, examiner, "other_alert_reviewed", hindsight=bool(docket.marked))
    if changed := [docket for docket in dockets if docket.has_changed]:
        with context.database.write() as connection:
            subjects.claim(connection, study, [docket.subject for docket in changed])
            for docket in changed:
                save_docket(connection, docket, caller.key_id)


def _dockets(connection: Connection, caller: Caller, study: Study, ids: list[str]) -> list[Docket]:
    owners = {}
    for alert_id in ids:
        row, owner = open_alert(connection, caller, alert_id, "review")
        if owner.id != study.id:
            raise NotFound(f"Study {study.name!r} has no alert {alert_id!r}.")
        owners[row.subject] = row.subject_id
    found = subjects.find_many(connection, study.id, owners)
    if {name: subject.id for name, subject in found.items()} != owners:
        raise Stale  # one has just been renamed
    return [Docket.read(connection, study, subject) for subject in found.values()]


def _take_step(docket: Docket, alert: StoredAlert, review: _Review) -> None:
    if alert.status in LIVE and review.verdict_ids.get(alert.id) not in (None, alert.concerns[-1].verdict_id):
        raise Conflict("The visit was screened again after you read this alert. Review it afresh.")
    wrong = _wrong_values(alert, review.endpoints) if review.action == "confirmed_error" else None
    docket.review(alert, _STEPS.get(review.action, review.action), review.comment, wrong)


def _wrong_values(alert: StoredAlert, endpoints: Sequence[str] | None) -> dict[str, float]:
    values = rulings.values_seen(alert.concerns)
    for name in endpoints or ():
        if name not in values:
            raise invalid("endpoints", f"must be among this visit's values: {', '.join(values)}", name)
    return {name: values[name] for name in endpoints or rulings.suspects_of(alert.concerns) if name in values}
