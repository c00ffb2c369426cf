"""Screening a pulled record. A record is read many times over, and only what changed is screened again."""

from pydantic import ValidationError

from app.formats.mapping.form import Form
from app.records import Reading, VisitRecord
from app.services.alerts.docket import STILL_OUT, Docket
from app.services.alerts.rulings import message_of, still_stands
from app.services.context import Context
from app.services.errors import Refusal
from app.services.outbox.http import Failure
from app.services.outbox.redcap.deletions import REDCAP, remove_deleted
from app.services.screening import wording
from app.services.screening.examiner import case_of
from app.services.screening.judgement import Judgement
from app.services.screening.live import screen_visit
from app.services.screening.request import ScreenRequest
from app.services.screening.verdicts import CASE, as_verdict
from app.services.studies.merging import Merger
from app.store import subjects, verdicts
from app.store.alerts import LIVE
from app.store.studies import Study

_WITHOUT_MODEL = ("no_model", "model_unavailable")


def screen_record(
    context: Context, study: Study, reading: Reading, record: str | None = None
) -> list[tuple[VisitRecord, Judgement]]:
    """Each visit with its present state, committed in time order so that each has its history.

    Where the reading is all of a `record`, the visits that it has lost are removed first.
    """
    try:
        if record is not None:
            remove_deleted(context, study, record, reading)
        for visit in _emptied(context, study, reading):
            _screen(context, study, visit)
        judged = [
            (visit, _standing_verdict(context, study, visit) or _screen(context, study, visit))
            for visit in reading.visits
        ]
        return [(visit, _present_state(context, study, visit, verdict)) for visit, verdict in judged]
    except Refusal as refusal:
        raise Failure(f"The record cannot be stored. {refusal.detail}") from None
    except ValidationError as error:
        first = error.errors()[0]
        raise Failure(f"The record cannot be stored. {first['loc'][-1]}: {first['msg']}.") from None


def _emptied(context: Context, study: Study, reading: Reading) -> list[VisitRecord]:
    """The stored visits whose fields are now all blank."""
    found = []
    for clearing in reading.cleared:
        with context.database.read() as connection:
            subject = subjects.find(connection, study.id, clearing.subject)
        visit = Merger(subject).find(clearing.visit, clearing.time) if subject else None
        if visit and visit.values.keys() & clearing.endpoints:
            blanks = dict.fromkeys(clearing.endpoints)
            found.append(VisitRecord(clearing.subject, visit.time, blanks, visit=visit.name))
    return found


def _standing_verdict(context: Context, study: Study, record: VisitRecord) -> Judgement | None:
    """The verdict already given on these values and this history. A newer model is no cause to ask again."""
    with context.database.read() as connection:
        subject = subjects.find(connection, study.id, record.subject)
        if subject is None:
            return None
        merger = Merger(subject, study.definition.days_per_unit)
        visit = merger.merge(
            record.visit, record.time, record.site, record.values, record.date, record.repeats
        )
        if merger.finish():
            return None
        given = verdicts.of_revision(connection, subject.id, visit.number, visit.revision)
    case = CASE.dump_python(case_of(subject, visit, study.definition, study.definition.level, False))
    for row in given:
        if all(row.inputs[part] == case[part] for part in ("values", "series")):
            has_model_now = study.model_version and row.result["reason"] in _WITHOUT_MODEL
            return None if has_model_now else as_verdict(row, study)
    return None


def _present_state(context: Context, study: Study, record: VisitRecord, verdict: Judgement) -> Judgement:
    """The verdict as the visit's alert now has it, after any sweep, withdrawal or review."""
    with context.database.read() as connection:
        subject = subjects.find(connection, study.id, record.subject)
        visit = Merger(subject).find(record.visit, record.time) if subject else None
        if subject is None or visit is None:
            return verdict
        alert = Docket.read(connection, study, subject).current(visit)
    where = wording.visit_title(visit.name, visit.time, study.definition.time_unit)
    least = study.definition.min_query_probability or 0
    if alert and alert.awaiting_correction:
        message = f"{message_of(alert.concerns)} Review found an error, which awaits correction."
        return verdict.model_copy(update={"verdict": "out", "message": message})
    if alert and alert.status in LIVE and alert.unseen in (None, STILL_OUT):
        is_worth_it = alert.attended or any(each.error_probability >= least for each in alert.concerns)
        if is_worth_it:
            return verdict.model_copy(update={"verdict": "out", "message": message_of(alert.concerns)})
    if (
        alert
        and alert.status == "confirmed_correct"
        and all(still_stands(each, visit) for each in alert.concerns)
    ):
        message = f"Review confirmed the values at {where}. Nothing needs checking."
        return verdict.model_copy(update={"verdict": "in", "message": message})
    if verdict.verdict == "out":
        return verdict.model_copy(update={"verdict": "in", "message": wording.ordinary(where)})
    return verdict


def _screen(context: Context, study: Study, visit: VisitRecord) -> Judgement:
    place = {"study": study.name, "subject": visit.subject, "site": visit.site, "visit": visit.visit}
    request = ScreenRequest.model_validate(place | {"time": visit.time, "values": visit.values})
    return screen_visit(context, REDCAP, request, Form(visit.values, visit.date, visit.repeats))
