"""Site risk: each site tested against the rest, with the subject as the unit."""

from app.stats.sites.assessment import (
    FALSE_DISCOVERY_RATE,
    SiteAssessment,
    StudyAssessment,
    assess_by_model,
    assess_sites,
    assess_study,
)
from app.stats.sites.evidence import Evidence

__all__ = [
    "FALSE_DISCOVERY_RATE",
    "Evidence",
    "SiteAssessment",
    "StudyAssessment",
    "assess_by_model",
    "assess_sites",
    "assess_study",
]
