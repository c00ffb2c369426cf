"""How each study is doing: its model's age, its backlog, and whether its alert rate has drifted."""

from dataclasses import dataclass
from typing import Literal

from pydantic import BaseModel, Field
from scipy.special import bdtr, bdtrc
from sqlalchemy import Connection

from app.services.access.callers import Caller, open_study
from app.services.context import Context
from app.store import alerts, jobs, outbox, studies, verdicts, versions
from app.store.schema.tables import now
from app.store.studies import Study

WINDOW = 500
MIN_VISITS = 50
# People look at this often, so chance alone must very rarely say "drift".
DRIFT_P_VALUE = 0.001


class AlertRate(BaseModel):
    visits: int = Field(
        description=f"Visits among the latest {WINDOW} live verdicts, each counted as first entered"
    )
    alerts: int
    observed: float | None
    expected: float | None
    drift: Literal["none", "high", "low", "too_few"]


class StudyHealth(BaseModel):
    study: str
    model_version: int | None
    model_age_seconds: float | None
    visits_since_fit: int = Field(description="New or corrected visits that the model has not seen")
    open_alerts: int
    alert_rate: AlertRate
    refit: str | None = Field(description="The status of the latest refit")
    sweep: str | None = Field(
        description="The status of the latest sweep: queued, running, done, failed or cancelled"
    )
    site_assessment: str | None


@dataclass(frozen=True)
class Totals:
    refits: list[tuple[str, str, int]]  # study, status, count
    models: list[tuple[str, int, float]]  # study, version, age in seconds
    delivery_errors: list[tuple[str, str, int]]  # study, status, count


def study_health(context: Context, caller: Caller, name: str) -> StudyHealth:
    with context.database.read() as connection:
        study = open_study(connection, caller, name, "read")
        model = versions.find(connection, study.id, study.model_version) if study.model_version else None
        refit, sweep, sites = (
            jobs.latest(connection, study.id, kind) for kind in ("refit", "sweep", "sites")
        )
        return StudyHealth(
            study=study.name,
            model_version=study.model_version,
            model_age_seconds=(now() - model.created_at).total_seconds() if model else None,
            visits_since_fit=studies.visits_changed_since(
                connection, study.id, model.data_revision if model else 0, sites=study.sites
            ),
            open_alerts=alerts.count_open(connection, study.id, study.sites),
            alert_rate=_alert_rate(connection, study),
            refit=refit.status if refit else None,
            sweep=sweep.status if sweep else None,
            site_assessment=sites.status if sites else None,
        )


def totals(context: Context, caller: Caller) -> Totals:
    """Refit counts, model ages and failing deliveries of the studies that the caller covers."""
    with context.database.read() as connection:
        refits, models = jobs.refit_totals(connection), versions.in_service(connection)
        errors = outbox.error_totals(connection)
    return Totals(
        [(study, status, count) for study, status, count in refits if caller.covers(study)],
        [
            (study, version, (now() - at).total_seconds())
            for study, version, at in models
            if caller.covers(study)
        ],
        [(study, status, count) for study, status, count in errors if caller.covers(study)],
    )


def _alert_rate(connection: Connection, study: Study) -> AlertRate:
    # Newest first, so each visit ends with its earliest verdict and corrections do not hide alerts.
    first = {
        (row.subject_id, row.visit_number): row
        for row in verdicts.latest_live(connection, study.id, WINDOW, study.sites)
    }
    visits, out = len(first), sum(row.verdict == "out" for row in first.values())
    if not visits:
        return AlertRate(visits=0, alerts=0, observed=None, expected=None, drift="too_few")
    expected = sum(1 - row.level for row in first.values()) / visits
    drift: Literal["none", "high", "low", "too_few"] = "none" if visits >= MIN_VISITS else "too_few"
    if drift == "none" and out and bdtrc(out - 1, visits, expected) < DRIFT_P_VALUE:
        drift = "high"
    elif drift == "none" and bdtr(out, visits, expected) < DRIFT_P_VALUE:
        drift = "low"
    return AlertRate(
        visits=visits, alerts=out, observed=out / visits, expected=round(expected, 6), drift=drift
    )
