"""The site tests: which measure each reads, in which direction, and how its result is worded."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class SiteTest:
    name: str
    measure: str
    direction: Literal["high", "low", "either"]
    headline: str  # said only of a site that fails
    finding: str  # said of any site


# The least that honest sites are taken to differ, in SDs between subjects.
ALLOWANCES = {
    "alerts": 0.2,
    "level": 0.2,
    "trend": 0.3,
    "scatter": 0.2,
    "copies": 0.25,
    "digits": 0.3,
    "coupling": 0.2,
}

_SCATTER = "The visit-to-visit scatter of {what} is {times:.2f} times that at other sites."

SITE_TESTS = (
    SiteTest(
        "alerts",
        "alerts",
        "high",
        "Too many alerts",
        "{observed:.1%} of visits are out, against {expected:.1%} at other sites.",
    ),
    SiteTest(
        "level",
        "level",
        "either",
        "Shift in level",
        "The average {what} is {observed:.4g}, against {expected:.4g} at other sites.",
    ),
    SiteTest(
        "trend",
        "trend",
        "either",
        "Shift in trend",
        "From visit to visit, {what} lands {observed:+.2f} SD from its prediction on average, "
        "against {expected:+.2f} at other sites.",
    ),
    SiteTest("noisy", "scatter", "high", "Too much noise", _SCATTER),
    SiteTest("quiet", "scatter", "low", "Too little noise", _SCATTER),
    SiteTest(
        "copied",
        "copies",
        "high",
        "Values repeat from visit to visit",
        "{observed:.0%} of the values of {what} equal the one before, against {expected:.0%} at other sites.",
    ),
    SiteTest(
        "digits",
        "digits",
        "high",
        "Preference for round numbers",
        "{observed:.0%} of the values of {what} are multiples of {unit:g}, "
        "against {expected:.0%} at other sites.",
    ),
    SiteTest(
        "coupling",
        "coupling",
        "low",
        "Endpoints do not move together",
        "Unexpected changes in {what} agree with those in related endpoints at {observed:.2f} "
        "(1 is perfect, 0 is chance), against {expected:.2f} at other sites.",
    ),
)
