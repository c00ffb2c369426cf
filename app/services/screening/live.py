"""Screening one visit as it is entered."""

import logging
import threading
from collections.abc import Iterable, Sequence

from pydantic import ConfigDict, Field, StrictBool
from sqlalchemy import Connection

from app.definition import StudyDefinition
from app.fields import Input, Level, Name, Time, Value
from app.services.access.callers import Caller, open_study
from app.services.context import Context
from app.services.errors import invalid
from app.services.screening.judge import Case, Judge
from app.services.screening.verdicts import Verdict, as_verdict, record_verdict, verdict_id
from app.services.studies.merging import Merger
from app.services.studies.series import recorded, series_of
from app.stats.model.fitted import CorruptModel, Model
from app.stats.prediction.predictive import MAX_HISTORY
from app.store import alerts, sites, studies, subjects, verdicts
from app.store.engine.database import Deadlock, Row
from app.store.engine.prepared import Stale, write_at_once
from app.store.studies import Study
from app.store.subjects import Subject, Visit

logger = logging.getLogger(__name__)

# Requests for one subject take turns within a process. Between processes, the loser of a race starts again.
_TURNS = [threading.Lock() for _ in range(1024)]
# numpy gives up the interpreter at each of its many small steps, so threads that compute at once thrash.
_COMPUTING = threading.Lock()


class ScreenRequest(Input):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "study": "AD-301",
                    "subject": "1001",
                    "site": "07",
                    "visit": "WEEK 4",
                    "time": 4,
                    "values": {"easi": 41.0, "iga": 1},
                }
            ]
        }
    )

    study: Name
    subject: Name
    site: Name | None = None
    visit: Name | None = None
    time: Time | None = Field(default=None, description="From baseline. Optional if `visit` gives it")
    values: dict[Name, Value | None] = Field(description="Merged into the visit; null clears a value")
    level: Level | None = None
    dry_run: StrictBool | None = Field(default=None, description="Give the verdict and store nothing")


def screen_visit(context: Context, caller: Caller, request: ScreenRequest) -> Verdict:
    """Merge the values into their visit, judge it, and commit both."""
    with _TURNS[hash((request.study, request.subject)) % len(_TURNS)]:
        while True:
            try:
                return _attempt(context, caller, request)
            except (Stale, Deadlock):
                continue


def check_endpoints(definition: StudyDefinition, names: Iterable[str], field: str) -> None:
    known = definition.by_name
    for name in names:
        if name not in known:
            raise invalid(f"{field}.{name}", f"must be an endpoint of the study: {', '.join(known)}", name)


def is_watched(connection: Connection, study: Study, site: str | None) -> bool:
    """Whether the study screens this site at its stricter level."""
    return bool(site and study.definition.flagged_site_level and sites.is_flagged(connection, study.id, site))


def choose_level(definition: StudyDefinition, asked: float | None, watched: bool) -> tuple[float, bool]:
    """The level to screen at, and whether a flagged site lowered it."""
    level, stricter = asked or definition.level, definition.flagged_site_level
    return (stricter, True) if watched and stricter and stricter < level else (level, False)


def case_of(
    subject: Subject, visit: Visit, definition: StudyDefinition, level: float, stricter: bool
) -> Case:
    history = series_of(subject, definition, before=visit.time).latest(MAX_HISTORY)
    return Case(visit.name, visit.time, recorded(visit, definition), level, stricter, history)


def _attempt(context: Context, caller: Caller, request: ScreenRequest) -> Verdict:
    with context.database.read() as connection:
        study = open_study(connection, caller, request.study, "screen")
        definition = study.definition
        check_endpoints(definition, request.values, "values")
        subject = subjects.find(connection, study.id, request.subject) or Subject(request.subject)
        merger = Merger(subject)
        visit = merger.merge(request.visit, _time(request, definition, merger), request.site, request.values)
        changed = merger.finish()
        watched = is_watched(connection, study, subject.site)
        # A write checks this as it claims the subject.
        if request.dry_run and studies.get(connection, study.id).revision != study.revision:
            raise Stale

    case = case_of(subject, visit, definition, *choose_level(definition, request.level, watched))
    judge = Judge(definition, _serving_model(context, study), study.model_version, case)
    with _COMPUTING:
        judgement = judge.judge()
    named = {"study": study.name, "subject": subject.name, "visit": visit.name, "time": visit.time}
    if request.dry_run:
        return Verdict(id=None, revision=None, **named, **vars(judgement))
    earlier: Sequence[Row] = []
    if visit.revision:
        with context.database.read() as connection:
            asked = verdict_id(study, subject, visit, case, judgement)
            if not changed and (repeated := verdicts.find(connection, asked)):
                return as_verdict(repeated, study)
            earlier = alerts.of_visit(connection, subject.id, visit.number)

    # Most visits add no subject and touch no alert, so none of their writes waits on another's result.
    is_routine = subject.id and judgement.verdict != "out" and not earlier
    with write_at_once(context.database) if is_routine else context.database.write() as connection:
        subjects.claim(connection, study, [subject])
        subjects.save_visits(
            connection, study, [(subject, each) for each in changed], caller.key_id, "screen"
        )
        stored_id = record_verdict(
            connection,
            study,
            subject,
            visit,
            case,
            judgement,
            key_id=caller.key_id,
            source="screen",
            visit_alerts=earlier,
        )
    return Verdict(id=stored_id, revision=visit.revision, **named, **vars(judgement))


def _time(request: ScreenRequest, definition: StudyDefinition, merger: Merger) -> float:
    if request.time is not None:
        return request.time
    if request.visit is None:
        raise invalid("time", "is required when `visit` is not given", None)
    # A visit's actual time, once given, outranks the planned one.
    if stored := merger.find(request.visit, None):
        return stored.time
    if request.visit not in definition.visits:
        raise invalid("visit", "must be one of the study's `visits` when `time` is not given", request.visit)
    return definition.visits[request.visit]


def _serving_model(context: Context, study: Study) -> Model | None:
    try:
        return context.draws.get(study.id, study.model_digest) if study.model_digest else None
    except CorruptModel:
        # The visit must still be stored. Its verdict says that it was not screened.
        logger.exception("The stored model is damaged", extra={"fields": {"study": study.name}})
        return None
