"""Verdicts as they are stored and given back."""

import hashlib
from typing import Any, Literal

from pydantic import ConfigDict, Field, TypeAdapter
from sqlalchemy import Connection

from app.services.screening.judgement import Case, Judgement
from app.store import verdicts
from app.store.engine.database import Row
from app.store.studies import Study
from app.store.subjects import Subject, Visit

Source = Literal["screen", "sweep"]
Found = tuple[Visit, Case, Judgement]
CASE = TypeAdapter(Case)
EXAMPLE: dict[str, Any] = {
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
    "message": "EASI 41.0 at WEEK 4 is unusual given the earlier visits. Please check it against source.",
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
_CASE_FIELDS = list(Case.__dataclass_fields__)
_ADDED_SINCE_0_1 = _CASE_FIELDS[_CASE_FIELDS.index("position") + 1 :]


class Verdict(Judgement):
    model_config = ConfigDict(json_schema_extra={"examples": [EXAMPLE]})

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
    question = CASE.dump_json(case, exclude=_unused(case))
    return hashlib.sha256(repr((asked, answered)).encode() + question).hexdigest()[:32]


def _unused(case: Case) -> dict[str, Any]:
    """Later fields count only when they say something, so that a case of an earlier release keeps its id."""
    unused: dict[str, Any] = {name: True for name in _ADDED_SINCE_0_1 if not getattr(case, name)}
    return unused | {"series": {"names"} if case.series.confirmed else {"names", "confirmed"}}


def as_verdict(row: Row, study: Study) -> Verdict:
    visit = {"visit": row.inputs["visit"], "time": row.inputs["time"], "revision": row.revision}
    return Verdict(id=row.id, study=study.name, subject=row.subject, **visit, **row.result)


def store_verdict(
    connection: Connection, study: Study, subject: Subject, found: Found, key_id: str, source: Source
) -> str:
    """The subject must be claimed, and the visit saved."""
    visit, case, judgement = found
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
    return stored_id
