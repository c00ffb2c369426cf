"""The sweep: every stored visit, checked against the subject's other visits."""

from collections.abc import Collection, Sequence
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
from app.store.engine.database import Deadlock
from app.store.engine.prepared import Stale, until_stored
from app.store.studies import Study

BATCH = 20  # subjects to a transaction, which a hook may have to wait for


class QueuedSweep(BaseModel):
    study: str
    model_version: int


def request_sweep(context: Context, caller: Caller, name: str) -> QueuedSweep:
    with context.database.write() as connection:
        study = studies.lock(connection, open_study(connection, caller, name, "manage").id)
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
    for start in range(0, len(names), BATCH):
        batch = names[start : start + BATCH]
        try:
            _attempt(context, study.name, batch, WORKER.key_id, "new_model", ())
        except (Stale, Deadlock):  # a busy study could keep a whole batch from ever being stored
            for name in batch:
                sweep_subject(context, study, name, WORKER.key_id, "new_model")


def sweep_subject(
    context: Context, study: Study, name: str, key_id: str, cause: Withdrawal, changed: Collection[int] = ()
) -> None:
    """Judge one stored subject in hindsight, and commit what that does to its alerts."""
    until_stored(partial(_attempt, context, study.name, [name], key_id, cause, changed))


def _attempt(
    context: Context,
    study_name: str,
    names: Sequence[str],
    key_id: str,
    cause: Withdrawal,
    changed: Collection[int],
) -> None:
    with context.database.read() as connection:
        if (study := studies.find(connection, study_name)) is None:
            return
        found = subjects.find_many(connection, study.id, names).values()  # one may just have been renamed
        dockets = [Docket.read(connection, study, subject) for subject in found]
        watched = {site: is_watched(connection, study, site) for site in {subject.site for subject in found}}
    model = serving_model(context, study)
    for docket in dockets:
        examiner = Examiner(study, model, docket.subject, watched[docket.subject.site])
        rejudge(docket, examiner, cause, changed=changed)
    if dockets := [docket for docket in dockets if docket.has_changed]:
        with context.database.write() as connection:
            subjects.claim(connection, study, [docket.subject for docket in dockets])
            for docket in dockets:
                save_docket(connection, docket, key_id)
