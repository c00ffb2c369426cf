"""Doing the worker's jobs in this process."""

import tempfile
from pathlib import Path

from app.services.models.publishing import gather_training, publish
from app.store import jobs, studies
from tests.support.api import STUDY
from worker.jobs.child import perform


def start_refit(context, study=STUDY):
    with context.database.write() as connection:
        return jobs.start(
            connection, jobs.add(connection, studies.find(connection, study).id, "refit", "test").id
        )


def publish_fit(context, fit, study=STUDY):
    """Publish a model that was fitted earlier as the study's next version."""
    job = start_refit(context, study)
    publish(context, job, gather_training(context, job), fit.model, fit.diagnostics)


def run_queued(context, *kinds):
    """Do the queued jobs of these kinds: refit, sweep, sites."""
    with context.database.read() as connection:
        queued = jobs.queued(connection, kinds)
    for job_id in queued:
        with context.database.write() as connection:
            job = jobs.start(connection, job_id)
        with tempfile.TemporaryDirectory() as folder:
            perform(context, job, Path(folder))
        with context.database.read() as connection:
            assert jobs.find(connection, job_id).status in ("done", "published", "rejected")


def skip_checks(context):
    """Mark the queued sweeps and site assessments as done, so that no worker spends time on them."""
    with context.database.write() as connection:
        for job_id in jobs.queued(connection, ["sweep", "sites"]):
            jobs.finish(connection, jobs.start(connection, job_id), "done")
