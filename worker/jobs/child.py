"""The child process that does one job: `python -m worker.jobs.child ID ATTEMPT WORK_DIR`."""

import logging
import os
import shutil
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from app.logs import configure_logging
from app.processes import when_parent_goes
from app.services.context import Context, open_context
from app.services.models.leases import give_up
from app.services.models.publishing import gather_training, publish, reject
from app.settings import Settings
from app.store import jobs, studies
from app.store.engine.database import DatabaseUnavailable, Row
from app.store.studies import StudyLocked

PROGRESS_INTERVAL_SECONDS = 0.5

logger = logging.getLogger("worker.jobs.child")


def perform(context: Context, job: Row, work_dir: Path) -> None:
    try:
        if job.kind == "refit":
            _refit(context, job, work_dir)
        else:
            _check(context, job)
    except StudyLocked:
        pass  # the lock has ended the job
    except Exception as error:
        logger.exception("A job raised an error", extra={"fields": {"job": job.id, "kind": job.kind}})
        with context.database.write() as connection:
            give_up(connection, job, f"{type(error).__name__}: {error}".replace("\0", "")[:1000])


def _refit(context: Context, job: Row, work_dir: Path) -> None:
    # Each kind of job imports only what it needs, because a refit's time includes this process's start.
    from worker.fitting.fit import TooLittleData, fit_model

    training = gather_training(context, job)
    try:
        fit = fit_model(
            training.spec,
            training.courses,
            seed=job.seed,
            previous=training.previous,
            borrowed=training.borrowed,
            progress=_progress_writer(context, job),
            work_dir=work_dir,
            sampler=context.settings.sampler,
        )
    except TooLittleData as error:
        reason, diagnostics = str(error), None
    else:
        if fit.rejection is None:
            publish(context, job, training, fit.model, fit.diagnostics)
            return
        reason, diagnostics = fit.rejection, fit.diagnostics
    with context.database.write() as connection:
        reject(connection, job, reason, diagnostics)


def _check(context: Context, job: Row) -> None:
    from app.services.monitoring.sites import refresh_sites
    from app.services.screening.sweep import sweep_study

    with context.database.read() as connection:
        study = studies.get(connection, job.study_id)
        seen = {
            "model_version": study.model_version,
            "data_revision": studies.data_revision(connection, study.id),
        }
    (sweep_study if job.kind == "sweep" else refresh_sites)(context, study)
    with context.database.write() as connection:
        jobs.finish(connection, job, "done", progress=1.0, **seen)


def _progress_writer(context: Context, job: Row) -> Callable[[float, str], None]:
    last_write, last_stage = 0.0, ""

    def write(fraction: float, stage: str) -> None:
        nonlocal last_write, last_stage
        if stage != last_stage or time.monotonic() - last_write >= PROGRESS_INTERVAL_SECONDS:
            last_write, last_stage = time.monotonic(), stage
            with suppress(DatabaseUnavailable), context.database.write() as connection:
                jobs.update(connection, job, progress=float(fraction), stage=stage)

    return write


def main(job_id: str, attempt: str, work_dir: str) -> None:
    def vanish() -> None:
        shutil.rmtree(work_dir, ignore_errors=True)
        os.killpg(0, signal.SIGKILL)  # this process and its samplers

    when_parent_goes(vanish)
    settings = Settings()
    configure_logging(settings.log_level)
    with open_context(settings) as context:
        with context.database.read() as connection:
            job = jobs.find(connection, job_id)
        if job and (job.status, job.attempts) == ("running", int(attempt)):
            perform(context, job, Path(work_dir))


if __name__ == "__main__":
    main(*sys.argv[1:])
