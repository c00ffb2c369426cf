"""The sweep: every stored visit, checked against the subject's other visits. It only ever opens alerts."""

from collections.abc import Iterator

from sqlalchemy import Connection

from app.services.access.callers import WORKER
from app.services.context import Context
from app.services.screening.judge import BASELINE, Case, Judge, Judgement
from app.services.screening.live import case_of, choose_level, is_watched
from app.services.screening.verdicts import record_verdict, verdict_id, was_reviewed
from app.services.studies.series import baseline_visits, follow_ups, recorded, series_of, usable
from app.stats.model.fitted import Model
from app.stats.screening.sweep import sweep
from app.store import alerts, studies, subjects, verdicts
from app.store.engine.prepared import Stale
from app.store.studies import Study
from app.store.subjects import Subject, Visit

Found = tuple[Visit, Case, Judgement]


def sweep_study(context: Context, study: Study) -> None:
    """Sweep under the study's present model, and stop early if that leaves service."""
    if study.model_digest is None:
        return
    model = context.draws.get(study.id, study.model_digest)
    with context.database.read() as connection:
        waiting = subjects.every(connection, study.id)
        watched = {
            site for site in {subject.site for subject in waiting} if is_watched(connection, study, site)
        }
    while waiting:
        subject = waiting.pop()
        found = list(_findings(study, model, subject, subject.site in watched))
        if not found:
            continue
        with context.database.read() as connection:
            present = studies.get(connection, study.id)
        if present.model_version != study.model_version:
            return
        try:
            _raise_alerts(context, study, subject, found)
        except Stale:
            study = present
            with context.database.read() as connection:
                waiting += subjects.find_many(connection, study.id, [subject.name]).values()


def _findings(study: Study, model: Model, subject: Subject, watched: bool) -> Iterator[Found]:
    definition = study.definition
    level, stricter = choose_level(definition, None, watched)
    out_of_range = set()
    for visit in subject.visits:
        if not all(definition.by_name[name].in_range(v) for name, v in recorded(visit, definition).items()):
            out_of_range.add(visit.number)
            case = case_of(subject, visit, definition, level, stricter)
            yield visit, case, Judge(definition, model, study.model_version, case).judge()

    series = series_of(subject, definition)
    later = follow_ups(subject, definition)
    for finding in sweep(model, series.course(model.scales), level):
        if finding.visit is None:
            suspect = model.scales[(finding.screening.culprits or tuple(finding.screening.endpoints))[0]].name
            holders = [visit for visit in baseline_visits(subject) if suspect in usable(visit, definition)]
            visit, position, values = holders[-1], BASELINE, series.baseline
        else:
            visit, position, values = later[finding.visit][0], finding.visit, {}
        if visit.number not in out_of_range:
            case = Case(
                visit.name,
                visit.time,
                recorded(visit, definition) | values,
                level,
                stricter,
                series,
                position,
            )
            yield visit, case, Judge(definition, model, study.model_version, case).describe(finding.screening)


def _raise_alerts(context: Context, study: Study, subject: Subject, found: list[Found]) -> None:
    with context.database.read() as connection:
        fresh = [each for each in found if _is_news(connection, study, subject, *each)]
    if fresh:
        with context.database.write() as connection:
            subjects.claim(connection, study, [subject])
            for each in fresh:
                record_verdict(
                    connection, study, subject, *each, key_id=WORKER.key_id, source="sweep", visit_alerts=[]
                )


def _is_news(
    connection: Connection, study: Study, subject: Subject, visit: Visit, case: Case, judgement: Judgement
) -> bool:
    earlier = alerts.of_visit(connection, subject.id, visit.number)
    return (
        judgement.verdict == "out"
        and not any(alert.status == "open" for alert in earlier)
        and not was_reviewed(earlier, case, judgement)
        and not verdicts.find(connection, verdict_id(study, subject, visit, case, judgement))
    )
