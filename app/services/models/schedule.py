"""Deciding which periodic refits and site assessments are due."""

from contextlib import suppress
from datetime import datetime, timedelta

from sqlalchemy import Connection

from app.services.access.callers import WORKER
from app.services.context import Context
from app.stats.model.training import MIN_MEASURED
from app.store import audit, jobs, studies, versions
from app.store.engine.database import Row
from app.store.schema.tables import now
from app.store.studies import Study, StudyLocked

RETRY_AFTER_FAILURE = timedelta(minutes=15)
GROWTH = 0.2
LEAST_NEW = 3
FRONTIER = 1.1  # times the latest time that was fitted
FRONTIER_SHARE = 0.005


def queue_due_jobs(context: Context, at: datetime | None = None) -> None:
    at = at or now()
    site_interval = timedelta(seconds=context.settings.site_refresh_seconds)

    def due(connection: Connection, study: Study) -> jobs.Kind | None:
        if _refit_is_due(connection, study, at):
            return "refit"
        return "sites" if _sites_are_due(connection, study, at - site_interval) else None

    with context.database.read() as connection:
        candidates = [
            study for study in studies.every(connection) if not study.locked_at and due(connection, study)
        ]
    for study in candidates:
        with suppress(StudyLocked), context.database.write() as connection:
            # Asked again under the lock, because another worker's schedule may have got there first.
            kind = due(connection, studies.lock(connection, study.id))
            job = jobs.add(connection, study.id, kind, WORKER.key_id) if kind else None
            if job and kind == "refit":
                audit.record(connection, study.id, WORKER.key_id, "refit.requested", refit=job.id)


def _refit_is_due(connection: Connection, study: Study, at: datetime) -> bool:
    schedule = study.definition.refit
    last = jobs.latest(connection, study.id, "refit")
    if schedule.interval_hours is None or (last and last.status in jobs.UNDER_WAY):
        return False
    interval = timedelta(hours=schedule.interval_hours)
    if last and last.status == "failed":
        # One early retry covers a lost worker; a fit that keeps failing waits its usual turn.
        recent, _ = jobs.search(connection, study.id, "refit", 2, 0)
        failed_twice = [job.status for job in recent] == ["failed", "failed"]
        return at - last.finished_at >= (interval if failed_twice else min(interval, RETRY_AFTER_FAILURE))
    if last and versions.newest(connection, study.id) and _is_redefined(connection, study, last):
        return True
    if schedule.allows_early and _has_outgrown(connection, study, last):
        return True
    if at - (last.created_at if last else study.created_at) < interval:
        return False
    return (
        studies.visits_changed_since(connection, study.id, last.data_revision if last else 0)
        >= schedule.min_new_visits
    )


def _is_redefined(connection: Connection, study: Study, last: Row) -> bool:
    """Whether a change of definition has left some endpoint without a model."""
    if last.definition_revision == study.revision:
        return False
    fitted = studies.definition_at(connection, study.id, last.definition_revision)
    return last.definition_revision < study.fits_from or not study.definition.measures_like(fitted)


def _has_outgrown(connection: Connection, study: Study, last: Row | None) -> bool:
    """Each test is of a share of the data, so refits come often at first and rarely later."""
    since = last.data_revision if last else 0
    if not (changed := studies.visits_changed_since(connection, study.id, since)):
        return False
    if not (last and (seen := last.diagnostics)):
        counts = studies.counts(connection, study.id)
        return counts["subjects"] >= MIN_MEASURED and changed >= GROWTH * (counts["visits"] - changed)
    if changed >= max(LEAST_NEW, GROWTH * (seen["subjects"] + seen["visits"])):
        return True
    if studies.follow_ups_since(connection, study.id, since, 0) >= max(LEAST_NEW, GROWTH * seen["visits"]):
        return True
    horizon = seen["clustering"]["times"][-1]
    beyond = studies.follow_ups_since(connection, study.id, since, FRONTIER * horizon)
    return beyond >= max(LEAST_NEW, FRONTIER_SHARE * seen["visits"])


def _sites_are_due(connection: Connection, study: Study, not_since: datetime) -> bool:
    last = jobs.latest(connection, study.id, "sites")
    if (
        study.model_version is None
        or last is None
        or last.status in jobs.UNDER_WAY
        or last.created_at > not_since
    ):
        return False
    return (last.model_version, last.data_revision) != (
        study.model_version,
        studies.data_revision(connection, study.id),
    )
