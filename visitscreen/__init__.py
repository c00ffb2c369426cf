"""Find the likeliest entry errors in a clinical trial's export, with no server.

>>> import visitscreen
>>> suspects = visitscreen.scan("advs.xpt")
>>> suspects[0].message
>>> suspects.to_frame()
"""

from app.definition import StudyDefinition
from app.formats.proposal.results import Proposal
from app.scan.library import propose, scan
from app.scan.results import DuplicatePair, Scan, ScanError, SiteRisk, Suspect

__all__ = [
    "DuplicatePair",
    "Proposal",
    "Scan",
    "ScanError",
    "SiteRisk",
    "StudyDefinition",
    "Suspect",
    "propose",
    "scan",
]
