"""Screening a pulled record. A record is read many times over, and only what changed is screened again."""

from pydantic import ValidationError

from app.records import Reading, VisitRecord
from app.services.access.callers import Caller
from app.services.context import Context
from app.services.errors import Refusal
from app.services.outbox.http import Failure
from app.services.screening.examiner import case_of
from app.services.screening.judge import Judgement
from app.services.screening.live import screen_visit
from app.services.screening.request import ScreenRequest
from app.services.screening.verdicts import CASE, as_verdict
from app.services.studies.merging import Merger
from app.store import subjects, verdicts
from app.store.studies import Study

REDCAP = Caller("redcap", "REDCap", "screen")
_WITHOUT_MODEL = ("no_model", "model_unavailable")


def screen_record(context: Context, study: Study, reading: Reading) -> list[tuple[VisitRecord, Judgement]]:
    """Each visit with its verdict, committed in time order so that each has its history."""
    try:
        for visit in _emptied(context, study, reading):
            _screen(context, study, visit)
        return [
            (visit, _standing_verdict(context, study, visit) or _screen(context, study, visit))
            for visit in reading.visits
        ]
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
        merger = Merger(subject)
        visit = merger.merge(record.visit, record.time, record.site, record.values)
        if merger.finish():
            return None
        given = verdicts.of_revision(connection, subject.id, visit.number, visit.revision)
    case = CASE.dump_python(case_of(subject, visit, study.definition, study.definition.level, False))
    for row in given:
        if all(row.inputs[part] == case[part] for part in ("values", "series")):
            has_model_now = study.model_version and row.result["reason"] in _WITHOUT_MODEL
            return None if has_model_now else as_verdict(row, study)
    return None


def _screen(context: Context, study: Study, visit: VisitRecord) -> Judgement:
    place = {"study": study.name, "subject": visit.subject, "site": visit.site, "visit": visit.visit}
    request = ScreenRequest.model_validate(place | {"time": visit.time, "values": visit.values})
    return screen_visit(context, REDCAP, request)
