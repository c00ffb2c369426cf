"""The service's assessment of sites, countries and duplicates, in a scan's terms."""

from collections.abc import Sequence

from app.console.phrases import DUPLICATE_KINDS
from app.definition import StudyDefinition
from app.scan.results import DuplicatePair, SiteRisk
from app.services.studies.series import course_of
from app.stats.model.fitted import Model
from app.stats.sites import SiteAssessment, assess_by_model
from app.store.subjects import Subject


def assess(
    subjects: Sequence[Subject], definition: StudyDefinition, model: Model
) -> tuple[list[SiteRisk], list[SiteRisk], list[DuplicatePair]]:
    courses, names = (
        [course_of(each, definition, model) for each in subjects],
        [each.name for each in subjects],
    )
    found = assess_by_model(model, courses, names, definition.level, definition.countries)
    duplicates = [
        DuplicatePair(
            (one.name, other.name), (one.site, other.site), pair.probability, DUPLICATE_KINDS[pair.kind]
        )
        for pair in found.duplicates
        for one, other in [(subjects[pair.first], subjects[pair.second])]
    ]
    return _risks(found.sites), _risks(found.countries), duplicates


def _risks(assessed: Sequence[SiteAssessment]) -> list[SiteRisk]:
    """One alone has nothing to be compared with."""
    risks = [
        SiteRisk(
            each.site,
            each.subjects,
            each.visits,
            each.status,
            each.score,
            tuple(each.reasons),
            tuple(evidence.plot for evidence in each.evidence if evidence.plot),
        )
        for each in assessed
        if each.site
    ]
    return risks if len(risks) > 1 else []
