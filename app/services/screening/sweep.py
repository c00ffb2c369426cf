"""The sweep: every stored visit, checked against the subject's other visits."""

from collections.abc import Collection
from functools import partial

from pydantic import BaseModel
from sqlalchemy import Connection

from app.services.access.callers import WORKER, Caller, open_study
from app.services.alerts.docket import Docket
from app.services.alerts.saving import save_docket
from app.services.alerts.states import Withdrawal
from app.services.context import Context
from app.services.errors import Conflict
from app.services.screening.examiner import Examiner, is_watched, serving_model
from app.services.screening.rejudging import rejudge
from app.store import jobs, studies, subjects
from app.store.engine.prepared import until_stored
from app.store.studies import Study


class QueuedSweep(BaseModel):
    study: str
    model_version: int


def request_sweep(context: Context, caller: Caller, name: str) -> QueuedSweep:
    with context.database.write() as connection:
        study = open_study(connection, caller, name, "manage")
        if study.model_version is None:
            raise Conflict(f"Study {name!r} has no fitted model yet. A sweep follows its first refit.")
        queue_sweep(connection, study)
    return QueuedSweep(study=name, model_version=study.model_version)


def queue_sweep(connection: Connection, study: Study) -> None:
    if not jobs.latest(connection, study.id, "sweep", "queued"):
        jobs.add(connection, study.id, "sweep", WORKER.key_id)


def sweep_study(context: Context, study: Study) -> None:
    """Each subject is judged by the model that is in service when its turn comes."""
    if study.model_digest:
        context.draws.get(study.id, study.model_digest)  # a damaged model fails the sweep
    with context.database.read() as connection:
        names = subjects.names(connection, study.id)
    for name in names:
        sweep_subject(context, study, name, WORKER.key_id, "new_model")


def sweep_subject(
    context: Context, study: Study, name: str, key_id: str, cause: Withdrawal, changed: Collection[int] = ()
) -> None:
    """Judge one stored subject in hindsight, and commit what that does to its alerts."""
    until_stored(partial(_attempt, context, study.name, name, key_id, cause, changed))


def _attempt(
    context: Context, study_name: str, name: str, key_id: str, cause: Withdrawal, changed: Collection[int]
) -> None:
    with context.database.read() as connection:
        study = studies.find(connection, study_name)
        subject = subjects.find(connection, study.id, name) if study else None
        if study is None or subject is None:  # it has just been renamed
            return
        docket, watched = Docket.read(connection, study, subject), is_watched(connection, study, subject.site)
    rejudge(docket, Examiner(study, serving_model(context, study), subject, watched), cause, changed=changed)
    if docket.has_changed:
        with context.database.write() as connection:
            subjects.claim(connection, study, [subject])
            save_docket(connection, docket, key_id)
