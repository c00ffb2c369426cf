"""Site risk: assessing a study's sites and countries, and reporting the assessments."""

from dataclasses import asdict
from datetime import datetime
from functools import cache
from typing import Any, Literal

from pydantic import BaseModel, Field
from sqlalchemy import Connection

from app.services.access.callers import WORKER, Caller, open_study
from app.services.context import Context
from app.services.errors import NotFound
from app.services.outbox.webhooks import announce
from app.services.paging import Page, Paging
from app.services.studies.series import course_of
from app.store import audit, jobs, sites, studies, subjects
from app.store.engine.database import Row
from app.store.schema.tables import new_id
from app.store.studies import Study


class PlotView(BaseModel):
    axis: str = Field(description="What is plotted of each subject")
    subjects: list[str] = Field(description="The site's own, by rising value")
    values: list[float]
    others: list[float] = Field(
        description="Quantiles from 2.5% to 97.5% of the subjects it is compared with"
    )
    sites: list[float] = Field(description="The other sites' averages, or the other countries'")
    average: float
    other_average: float
    band: tuple[float, float] | None = Field(default=None, description="The values that pile up")


class EvidenceView(BaseModel):
    test: str
    endpoint: str | None
    observed: float | None
    expected: float | None
    p_value: float | None
    q_value: float | None
    text: str
    plot: PlotView | None = Field(default=None, description="Each reason's evidence has one, in their order")


class Assessed(BaseModel):
    subjects: int
    visits: int = Field(default=0, description="Follow-up visits that were assessed")
    alerts: int = Field(
        default=0, description="Those of them that are out, by predictions that ignore the site"
    )
    status: Literal["ok", "watch", "flagged", "too_few"]
    score: float | None = Field(default=None, description="From 0 to 100; higher is more suspicious")
    p_value: float | None = Field(default=None, description="Of all its tests together")
    reasons: list[str]
    evidence: list[EvidenceView] = []
    model_version: int | None = None
    assessed_at: datetime | None = None


class Site(Assessed):
    site: str
    country: str | None = None


class Country(Assessed):
    country: str
    sites: list[str]


def list_sites(context: Context, caller: Caller, name: str, paging: Paging) -> Page[Site]:
    """Every site that has subjects, the most suspicious first."""
    with context.database.read() as connection:
        study = open_study(connection, caller, name, "read")
        assessed, present = sites.latest(connection, study.id), sites.subject_counts(connection, study.id)
        waiting = (
            "Not assessed yet." if study.model_version else "Not assessed: the study has no fitted model."
        )
        fields, country = _Reader(connection, study), study.definition.countries.get
        items = [
            Site(**fields(assessed[site]))
            if site in assessed
            else Site(site=site, country=country(site), subjects=count, status="too_few", reasons=[waiting])
            for site, count in present.items()
            if study.sites is None or site in study.sites
        ]
    items.sort(key=lambda site: (site.score is None, -(site.score or 0), site.p_value or 0, site.site))
    return paging.cut(items)


def site_statuses(context: Context, caller: Caller, name: str) -> dict[str, str]:
    """Of the same sites, without reading their evidence."""
    with context.database.read() as connection:
        study = open_study(connection, caller, name, "read")
        assessed, present = sites.statuses(connection, study.id), sites.subject_counts(connection, study.id)
    return {
        site: assessed.get(site, "too_few") for site in present if study.sites is None or site in study.sites
    }


def site_history(context: Context, caller: Caller, name: str, site: str, paging: Paging) -> Page[Site]:
    """A site's assessments, newest first."""
    with context.database.read() as connection:
        study = open_study(connection, caller, name, "read")
        rows, total = sites.history(connection, study.id, site, paging.limit, paging.offset)
        is_hidden = study.sites is not None and site not in study.sites
        if is_hidden or (not total and site not in sites.subject_counts(connection, study.id)):
            raise NotFound(f"Study {name!r} has no site {site!r}.")
        fields = _Reader(connection, study)
        return paging.wrap((Site(**fields(row)) for row in rows), total)


def list_countries(context: Context, caller: Caller, name: str, paging: Paging) -> Page[Country]:
    """A country's figures tell of all its sites, so a caller who is limited to some sees none."""
    with context.database.read() as connection:
        study = open_study(connection, caller, name, "read")
        rows = sites.countries(connection, study.id) if study.sites is None else []
        fields = _Reader(connection, study)
        return paging.cut([Country(**fields(row)) for row in rows])


def queue_assessment(connection: Connection, study: Study) -> None:
    if study.model_version and not jobs.latest(connection, study.id, "sites", "queued"):
        jobs.add(connection, study.id, "sites", WORKER.key_id)


def refresh_sites(context: Context, study: Study) -> None:
    from app.stats.sites import assess_by_model  # it loads scipy.stats, which API processes can do without

    if study.model_version is None or study.model_digest is None:
        return
    model, definition = context.draws.get(study.id, study.model_digest), study.definition
    with context.database.read() as connection:
        people = [subject for subject in subjects.every(connection, study.id) if subject.visits]
    courses, ids = [course_of(subject, definition, model) for subject in people], [each.id for each in people]
    # Plots keep subjects' ids, since a subject may yet be renamed, removed or moved.
    found = assess_by_model(model, courses, list(map(str, ids)), definition.level, definition.countries)
    results = [each for each in found.sites if each.site is not None]
    countries = [
        asdict(each)
        | {"country": each.site, "sites": sorted(r.site or "" for r in results if r.country == each.site)}
        for each in found.countries
    ]
    pairs = [
        {"first_id": ids[each.first], "second_id": ids[each.second]}
        | {"probability": each.probability, "kind": each.kind}
        for each in found.duplicates
    ]
    with context.database.write() as connection:
        if studies.lock(connection, study.id).model_version != study.model_version:
            return
        sites.replace_countries(connection, study.id, study.model_version, countries)
        sites.replace_duplicates(connection, study.id, pairs)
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


class _Reader:
    """Gives a stored assessment's fields as this caller may see them."""

    def __init__(self, connection: Connection, study: Study) -> None:
        self._is_limited = study.sites is not None
        self._names = cache(lambda: sites.subject_names(connection, study.id, study.sites))

    def __call__(self, row: Row) -> dict[str, Any]:
        evidence = [
            each | {"plot": self._plot(each["plot"])} if each.get("plot") else each
            for each in row.result.get("evidence", [])
        ]
        return row.result | {"model_version": row.model_version, "assessed_at": row.at, "evidence": evidence}

    def _plot(self, stored: dict[str, Any]) -> dict[str, Any]:
        names = [self._names().get(int(each)) for each in stored["subjects"]]
        return stored | {
            "subjects": [name for name in names if name is not None],
            "values": [
                value for name, value in zip(names, stored["values"], strict=True) if name is not None
            ],
            "sites": [] if self._is_limited else stored["sites"],
        }
