"""Assesses a study's sites and countries, and looks for duplicate subjects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.stats.model.fitted import Model
from app.stats.sites.comparison import MIN_OTHER_SUBJECTS, MIN_SUBJECTS
from app.stats.sites.conclusion import FALSE_DISCOVERY_RATE, SiteAssessment, conclude
from app.stats.sites.duplicates import Duplicate, find_duplicates
from app.stats.sites.duplicates.at_sites import duplicates_at_sites
from app.stats.sites.evidence import Evidence, Standpoint
from app.stats.sites.measures.subjects import measure_subjects
from app.stats.sites.surprises import doubtful_below, surprises
from app.stats.sites.table import VisitTable
from app.stats.sites.testing import Examination
from app.stats.types import Array, Course, Innovations, Scale

__all__ = [
    "FALSE_DISCOVERY_RATE",
    "Evidence",
    "SiteAssessment",
    "StudyAssessment",
    "assess_by_model",
    "assess_sites",
    "assess_study",
]


@dataclass(frozen=True)
class StudyAssessment:
    sites: list[SiteAssessment]  # riskiest first, as are the others
    countries: list[SiteAssessment]
    duplicates: list[Duplicate]


def assess_by_model(
    model: Model,
    courses: Sequence[Course],
    names: Sequence[str],
    level: float,
    countries: Mapping[str, str] | None = None,
) -> StudyAssessment:
    doubtful = doubtful_below(courses, level)
    found = [surprises(model, course, doubtful) for course in courses]
    return assess_study(model.scales, courses, found, level, countries, names)


def assess_sites(
    scales: Sequence[Scale], courses: Sequence[Course], innovations: Sequence[Innovations], level: float
) -> list[SiteAssessment]:
    """Assess every site, riskiest first. `innovations` has an entry per course; `level` defines an alert."""
    return assess_study(scales, courses, innovations, level).sites


def assess_study(
    scales: Sequence[Scale],
    courses: Sequence[Course],
    innovations: Sequence[Innovations],
    level: float,
    countries: Mapping[str, str] | None = None,
    names: Sequence[str] | None = None,
) -> StudyAssessment:
    """`countries` gives each site's. The subjects' `names` label the plots."""
    if not courses:
        return StudyAssessment([], [], [])
    table, country = VisitTable(courses, innovations), dict(countries or {})
    sites, site_of = _numbered([course.site for course in courses])
    lands, country_of = _numbered([country.get(site or "") for site in sites])
    duplicates = find_duplicates(table, scales, site_of)
    by_site = _unassessed(table, sites, site_of, level, "site", "sites")
    by_site = [replace(each, country=country.get(each.site or "")) for each in by_site]
    by_country = _unassessed(table, lands, country_of[site_of], level, "country", "countries")

    counted = np.array([course.site is not None and len(course.times) > 0 for course in courses])
    if counted.any():
        kept = np.flatnonzero(counted).tolist()
        table = VisitTable([courses[index] for index in kept], [innovations[index] for index in kept])
        labels = np.array([names[index] if names else f"#{index + 1}" for index in kept], dtype=object)
        measures = list(measure_subjects(table, scales, level))
        examination = Examination(measures, site_of[kept], country_of)
        outcome = examination.sites(duplicates_at_sites(duplicates, site_of, counted))
        site_of, land_of = site_of[kept], country_of[site_of[kept]]
        for site in np.flatnonzero(~np.isnan(outcome.p_values)).tolist():
            view = _among_its_like(site, site_of, land_of, examination.trusted, by_site[site].country)
            by_site[site] = conclude(by_site[site], site, outcome, view, scales, labels)
        named = np.array([land is not None for land in lands])
        if measures and named.sum() > 1:
            outcome = examination.countries(named)
            for land in np.flatnonzero(~np.isnan(outcome.p_values)).tolist():
                own = land_of == land
                view = Standpoint(own, ~own & named[land_of], land_of, "in other countries")
                by_country[land] = conclude(by_country[land], land, outcome, view, scales, labels)
    return StudyAssessment(_ranked(by_site), _ranked([each for each in by_country if each.site]), duplicates)


def _numbered(labels: list[str | None]) -> tuple[list[str | None], Array]:
    distinct = sorted(set(labels), key=lambda label: (label is None, label or ""))
    number = {label: index for index, label in enumerate(distinct)}
    return distinct, np.array([number[label] for label in labels])


def _ranked(assessments: list[SiteAssessment]) -> list[SiteAssessment]:
    return sorted(assessments, key=lambda each: (each.p_value is None, each.p_value or 0, each.site or ""))


def _unassessed(
    table: VisitTable, labels: list[str | None], group_of: Array, level: float, one: str, many: str
) -> list[SiteAssessment]:
    per_subject = (
        np.ones(table.subjects),
        table.total(~np.isnan(table.tails)),
        table.total(table.tails < 1 - level),
    )
    counts = np.array([np.bincount(group_of, each) for each in per_subject], dtype=int).T.tolist()
    at = "at" if one == "site" else "in"
    needs = (
        f"A comparison needs {MIN_SUBJECTS} subjects with follow-up values {at} this {one} "
        f"and {MIN_OTHER_SUBJECTS} {at} other {many}."
    )
    lacks = f"These subjects have no {one}, so they are not compared."
    return [
        SiteAssessment(
            label, subjects, visits, alerts, "too_few", reasons=[lacks if label is None else needs]
        )
        for label, (subjects, visits, alerts) in zip(labels, counts, strict=True)
    ]


def _among_its_like(
    site: int, site_of: Array, land_of: Array, trusted: Array, country: str | None
) -> Standpoint:
    own = site_of == site
    wider = Standpoint(own, ~own, site_of, "at other sites")
    others = ~own & trusted[site_of]
    if country is None:
        return replace(wider, others=others, wider=wider)
    return Standpoint(
        own, others & (land_of == land_of[own][0]), site_of, f"at other sites in {country}", wider
    )
