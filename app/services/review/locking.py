"""Locking a study at its end, and unlocking it. What a lock stops is refused where it would be stored."""

from pydantic import ConfigDict

from app.fields import Input, Reason
from app.services.access.callers import WORKER, Caller, open_study
from app.services.context import Context
from app.services.errors import Conflict
from app.services.studies.definitions import StudyView, get_study
from app.store import audit, jobs, studies, subjects
from app.store.schema.tables import now

STOPPED = "The study was locked."


class Justification(Input):
    model_config = ConfigDict(json_schema_extra={"examples": [{"reason": "All queries are closed"}]})

    reason: Reason


def lock_study(context: Context, caller: Caller, name: str, reason: str) -> StudyView:
    with context.database.write() as connection:
        study_id = open_study(connection, caller, name, "manage").id
        # These wait for the writes under way, so that none commits after the lock.
        studies.lock(connection, study_id, against_new_subjects=True)
        subjects.lock(connection, study_id)
        studies.set_locked(connection, study_id, now())
        for job in jobs.cancel(connection, study_id, STOPPED):
            if job.kind == "refit":
                audit.record(
                    connection, study_id, caller.key_id, "refit.rejected", job=job.id, reason=STOPPED
                )
        audit.record(connection, study_id, caller.key_id, "study.locked", reason=reason)
    return get_study(context, caller, name)


def unlock_study(context: Context, caller: Caller, name: str, reason: str) -> StudyView:
    with context.database.write() as connection:
        study_id = open_study(connection, caller, name, "manage").id
        if not studies.set_locked(connection, study_id, None):
            raise Conflict(f"Study {name!r} is not locked.")
        for kind in ("sites", "sweep"):
            if (last := jobs.latest(connection, study_id, kind)) and last.status == "cancelled":
                jobs.add(connection, study_id, kind, WORKER.key_id)
        audit.record(connection, study_id, caller.key_id, "study.unlocked", reason=reason)
    return get_study(context, caller, name)
