"""Screening one visit as it is entered."""

import logging
import threading
from functools import partial

from pydantic import BaseModel, ConfigDict, Field

from app.formats.mapping.form import Form
from app.services.access.callers import Caller, open_study
from app.services.alerts.docket import Docket
from app.services.alerts.saving import save_docket
from app.services.alerts.states import Status
from app.services.context import Context
from app.services.screening.examiner import Examiner, is_watched, serving_model
from app.services.screening.rejudging import rejudge
from app.services.screening.request import ScreenRequest, enter, form_of
from app.services.screening.request import check_endpoints as check_endpoints
from app.services.screening.sweep import queue_sweep
from app.services.screening.verdicts import EXAMPLE, Found, Verdict, store_verdict, verdict_id
from app.services.studies.merging import Merger
from app.stats.prediction.predictive import MAX_HISTORY
from app.store import studies, subjects, verdicts
from app.store.engine.prepared import Stale, until_stored, write_at_once
from app.store.subjects import Subject, Visit

logger = logging.getLogger(__name__)

# Requests for one subject take turns within a process. Between processes, the loser of a race starts again.
_TURNS = [threading.Lock() for _ in range(1024)]
# numpy gives up the interpreter at each of its many small steps, so threads that compute at once thrash.
_COMPUTING = threading.Lock()


class AlertState(BaseModel):
    id: str
    status: Status


class ScreenReply(Verdict):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                EXAMPLE | {"query": True, "alert": {"id": "0b7d2e94c1a64f38", "status": "open"}},
            ]
        }
    )

    query: bool = Field(description="Whether to ask site staff to check something now, with `message`")
    alert: AlertState | None = Field(description="The visit's alert. A dry run shows it as it is stored")


def screen_visit(
    context: Context, caller: Caller, request: ScreenRequest, form: Form | None = None
) -> ScreenReply:
    """Merge the values into their visit, judge it, and commit both. `form` overrides the request's."""
    with _TURNS[hash((request.study, request.subject)) % len(_TURNS)]:
        return until_stored(partial(_attempt, context, caller, request, form))


def _attempt(context: Context, caller: Caller, request: ScreenRequest, form: Form | None) -> ScreenReply:
    with context.database.read() as connection:
        study = open_study(connection, caller, request.study, "screen")
        if not request.dry_run:
            study.require_unlocked()
        definition = study.definition
        form = form or form_of(request, definition)
        subject = subjects.find(connection, study.id, request.subject) or Subject(request.subject)
        merger, site = Merger(subject, definition.days_per_unit), subject.site
        visit = enter(merger, request, form, definition)
        changed = merger.finish()
        watched = is_watched(connection, study, subject.site)
        # The usual visit is new and the subject's latest, and so has no bearing on the alerts that exist.
        is_next = (
            not (visit.revision or merger.corrected or _has_later(subject, visit)) and site == subject.site
        )
        docket = Docket(study, subject, []) if is_next else Docket.read(connection, study, subject)
        # A write checks this as it claims the subject.
        if request.dry_run and studies.get(connection, study.id).revision != study.revision:
            raise Stale

    examiner = Examiner(study, serving_model(context, study), subject, watched)
    with _COMPUTING:
        found = examiner.on_entry(visit, request.level)
    if _doubts_history(found, examiner) and is_next:
        with context.database.read() as connection:
            docket = Docket.read(connection, study, subject)
    looks_back = _doubts_history(found, examiner) or (
        not is_next and _needs_hindsight(docket, found, merger.corrected, bool(changed))
    )
    is_deferred = looks_back and len(subject.visits) > MAX_HISTORY  # too long for a form to wait on
    if looks_back or docket.alerts or found[2].verdict == "out":
        numbers = {each.number for each in changed}
        hindsight = looks_back and not is_deferred
        rejudge(docket, examiner, "other_visit_changed", entered=found, changed=numbers, hindsight=hindsight)
    if request.dry_run:
        return _reply(docket, found, None)
    is_repeat = False
    if not changed:
        stored_id = verdict_id(study, subject, *found)
        with context.database.read() as connection:
            is_repeat = verdicts.find(connection, stored_id) is not None
        if is_repeat and not docket.has_changed:
            return _reply(docket, found, stored_id)

    # Most visits add no subject and touch no alert, so none of their writes waits on another's result.
    is_routine = subject.id and not docket.has_changed and not is_deferred
    with write_at_once(context.database) if is_routine else context.database.write() as connection:
        subjects.claim(connection, study, [subject])
        changes = [(subject, each) for each in changed]
        subjects.save_visits(connection, study, changes, caller.key_id, "screen", request.user)
        if not is_repeat:
            stored_id = store_verdict(connection, study, subject, found, caller.key_id, "screen")
        save_docket(connection, docket, caller.key_id, request.user)
        if is_deferred:
            queue_sweep(connection, study)
    return _reply(docket, found, stored_id)


def _has_later(subject: Subject, visit: Visit) -> bool:
    return any(each.time >= visit.time and each is not visit for each in subject.visits)


def _doubts_history(found: Found, examiner: Examiner) -> bool:
    """Whether the visit shows an earlier one to be suspect. With no process, that waits for the sweep."""
    judgement, model = found[2], examiner.model
    blames = any(hint.kind in ("suspect_baseline", "suspect_earlier_visit") for hint in judgement.hints)
    return bool(model and model.design.process and (blames or judgement.reason == "contradicts_history"))


def _needs_hindsight(docket: Docket, found: Found, is_correction: bool, is_change: bool) -> bool:
    """Whether this entry bears on the subject's other visits, or they on it."""
    visit, _, judgement = found
    subject = docket.subject
    if is_correction:
        return bool(docket.alerts) or _has_later(subject, visit)
    others = [subject.visit(a.visit_number) for a in docket.alerts if a.visit_number != visit.number]
    if is_change and any(each.time > visit.time for each in others):
        return True
    # An earlier visit's alert may already account for this one.
    is_unclaimed = docket.is_news(visit, judgement) and not docket.live(visit)
    return is_unclaimed and any(map(docket.live, others))


def _reply(docket: Docket, found: Found, stored_id: str | None) -> ScreenReply:
    visit, _, judgement = found
    alert = docket.current(visit) if docket.alerts else None
    if alert and stored_id is None:
        alert = docket.as_read.get(alert.id)
    return ScreenReply(
        id=stored_id,
        revision=visit.revision if stored_id else None,
        study=docket.study.name,
        subject=docket.subject.name,
        visit=visit.name,
        time=visit.time,
        query=docket.should_query(visit, judgement),
        alert=AlertState.model_validate(alert, from_attributes=True) if alert else None,
        **vars(judgement),
    )
