"""Site risk: each site tested against the rest, with the subject as the unit."""

from app.stats.sites.assessment import FALSE_DISCOVERY_RATE, Evidence, SiteAssessment, assess_sites

__all__ = ["FALSE_DISCOVERY_RATE", "Evidence", "SiteAssessment", "assess_sites"]
