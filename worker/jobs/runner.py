"""Runs one job in a child process, keeps its lease, and leaves nothing of it behind."""

import logging
import os
import shutil
import signal
import subprocess
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

from app.processes import start_child
from app.services.context import Context
from app.services.models.leases import give_up
from app.store import jobs
from app.store.engine.database import DatabaseUnavailable, Row
from app.store.schema.tables import now

WORK_DIR_PREFIX = "visitscreen-job-"
HEARTBEATS_PER_LEASE = 6

logger = logging.getLogger(__name__)


def run_job(context: Context, job_id: str, stopping: threading.Event) -> None:
    """Does nothing if another worker has taken the job."""
    with context.database.write() as connection:
        job = jobs.start(connection, job_id)
    if job is None:
        return
    logger.info("Job started", extra={"fields": {"job": job.id, "kind": job.kind}})
    try:
        reason = _run_child(context, job, stopping)
    except OSError as error:
        reason = f"The job's process could not be started: {error.strerror}."
    # Both do nothing to a job that recorded its own end.
    with context.database.write() as connection:
        if stopping.is_set():
            jobs.requeue(connection, job)
        else:
            give_up(connection, job, reason)
    logger.info("Job ended", extra={"fields": {"job": job.id, "kind": job.kind}})


def remove_stale_work(context: Context) -> None:
    """Remove the folders of jobs that were killed together with their worker."""
    for folder in Path(tempfile.gettempdir()).glob(f"{WORK_DIR_PREFIX}*"):
        with context.database.read() as connection:
            job = jobs.find(connection, folder.name.removeprefix(WORK_DIR_PREFIX).partition("-")[0])
        if job and job.status != "running":  # an unknown job belongs to another deployment
            shutil.rmtree(folder, ignore_errors=True)


def _run_child(context: Context, job: Row, stopping: threading.Event) -> str:
    settings = context.settings
    with tempfile.TemporaryDirectory(
        prefix=f"{WORK_DIR_PREFIX}{job.id}-", ignore_cleanup_errors=True
    ) as folder:
        environment = settings.as_environment() | {"TMPDIR": folder}
        arguments = (job.id, str(job.attempts), folder)
        with start_child(
            "worker.jobs.child", *arguments, environment=environment, stdout=subprocess.DEVNULL
        ) as child:
            try:
                # Screening comes first, then refits, then the checks that follow them.
                niceness = settings.job_niceness * (1 if job.kind == "refit" else 2)
                os.setpriority(os.PRIO_PROCESS, child.pid, os.getpriority(os.PRIO_PROCESS, 0) + niceness)
                return _wait(context, job, child, stopping)
            finally:
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(child.pid, signal.SIGKILL)  # its group holds any samplers


def _wait(context: Context, job: Row, child: subprocess.Popen[bytes], stopping: threading.Event) -> str:
    """Wait while the job should go on. Returns what to report if it has not recorded its own end."""
    settings = context.settings
    started = last_beat = time.monotonic()
    while child.poll() is None and not stopping.wait(0.1):
        if time.monotonic() - started > settings.job_timeout_seconds:
            return f"It was stopped after {settings.job_timeout_seconds:g} seconds, the limit for one job."
        if time.monotonic() - last_beat > settings.job_lease_seconds / HEARTBEATS_PER_LEASE:
            last_beat = time.monotonic()
            with suppress(DatabaseUnavailable), context.database.write() as connection:
                if not jobs.update(connection, job, heartbeat_at=now()):
                    break
    code = child.returncode or 0
    how = (
        f"was killed by signal {-code}; it may have run out of memory"
        if code < 0
        else f"ended with status {code}"
    )
    return f"The job's process {how}."
