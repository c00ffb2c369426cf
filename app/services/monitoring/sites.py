"""Site risk: assessing a study's sites, and reporting the assessments."""

from dataclasses import asdict
from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from app.services.access.callers import WORKER, Caller, open_study
from app.services.context import Context
from app.services.errors import NotFound
from app.services.outbox.webhooks import announce
from app.services.paging import Page, Paging
from app.services.studies.series import course_of
from app.stats.screening.sweep import innovations
from app.store import audit, sites, studies, subjects
from app.store.engine.database import Row
from app.store.schema.tables import new_id
from app.store.studies import Study


class EvidenceView(BaseModel):
    test: str
    endpoint: str | None
    observed: float | None
    expected: float | None
    p_value: float | None
    q_value: float | None
    text: str


class Site(BaseModel):
    site: str
    subjects: int
    visits: int = Field(default=0, description="Follow-up visits that were assessed")
    alerts: int = Field(
        default=0, description="Those of them that are out, by predictions that ignore the site"
    )
    status: Literal["ok", "flagged", "too_few"]
    score: float | None = Field(default=None, description="From 0 to 100; higher is more suspicious")
    reasons: list[str]
    evidence: list[EvidenceView] = []
    model_version: int | None = None
    assessed_at: datetime | None = None


def list_sites(context: Context, caller: Caller, name: str, paging: Paging) -> Page[Site]:
    """Every site that has subjects, the most suspicious first."""
    with context.database.read() as connection:
        study = open_study(connection, caller, name, "read")
        assessed, present = sites.latest(connection, study.id), sites.subject_counts(connection, study.id)
    waiting = "Not assessed yet." if study.model_version else "Not assessed: the study has no fitted model."
    items = [
        _view(assessed[site])
        if site in assessed
        else Site(site=site, subjects=count, status="too_few", reasons=[waiting])
        for site, count in present.items()
        if study.sites is None or site in study.sites
    ]
    items.sort(key=lambda site: (site.status != "flagged", site.score is None, -(site.score or 0), site.site))
    return paging.cut(items)


def site_history(context: Context, caller: Caller, name: str, site: str, paging: Paging) -> Page[Site]:
    """A site's assessments, newest first."""
    with context.database.read() as connection:
        study = open_study(connection, caller, name, "read")
        rows, total = sites.history(connection, study.id, site, paging.limit, paging.offset)
        is_hidden = study.sites is not None and site not in study.sites
        if is_hidden or (not total and site not in sites.subject_counts(connection, study.id)):
            raise NotFound(f"Study {name!r} has no site {site!r}.")
    return paging.wrap(map(_view, rows), total)


def refresh_sites(context: Context, study: Study) -> None:
    from app.stats.sites import assess_sites  # it loads scipy.stats, which API processes can do without

    if study.model_version is None or study.model_digest is None:
        return
    model = context.draws.get(study.id, study.model_digest)
    with context.database.read() as connection:
        people = subjects.every(connection, study.id)
    courses = [course_of(subject, study.definition, model) for subject in people if subject.site]
    if not courses:
        return
    results = assess_sites(
        model.scales, courses, [innovations(model, c) for c in courses], study.definition.level
    )
    with context.database.write() as connection:
        if studies.lock(connection, study.id).model_version != study.model_version:
            return
        flagged = {
            site for site, row in sites.latest(connection, study.id).items() if row.status == "flagged"
        }
        sites.replace(connection, study.id, study.model_version, [asdict(result) for result in results])
        for result in results:
            news = {"site": result.site, "score": result.score, "reasons": result.reasons}
            if result.status == "flagged" and result.site not in flagged:
                audit.record(connection, study.id, WORKER.key_id, "site.flagged", **news)
                announce(connection, study, "site.flagged", news, new_id())
            elif result.status != "flagged" and result.site in flagged:
                audit.record(connection, study.id, WORKER.key_id, "site.cleared", site=result.site)


def _view(row: Row) -> Site:
    return Site(model_version=row.model_version, assessed_at=row.at, **row.result)
