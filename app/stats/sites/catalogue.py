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
    share: float = 1.0  # of a site's allowance for false flags, beside the other tests'
    axis: str = "{what}"  # what is plotted of each subject


# How much honest sites are expected to differ before the study has its say, in SDs between subjects.
# They differ in who their patients are and in their instruments, and much less in how values move.
ALLOWANCES = {
    "alerts": 0.25,
    "level": 0.3,
    "trend": 0.15,
    "scatter": 0.2,
    "erratic": 0.05,
    "serial": 0.05,
    "spikes": 0.1,
    "copies": 0.1,
    "repeats": 0.1,
    "digits": 0.3,
    "coupling": 0.1,
    "inflation": 0.08,
}

_SCATTER = "The visit-to-visit scatter of {what} is {times:.2f} times that at other sites."
_SCATTER_AXIS = "Scatter of {what} (1 is typical)"

SITE_TESTS = (
    SiteTest(
        "alerts",
        "alerts",
        "high",
        "Too many alerts",
        "{observed:.1%} of visits are out, against {expected:.1%} at other sites.",
        0.5,
        "Share of visits that are out",
    ),
    SiteTest(
        "level",
        "level",
        "either",
        "Shift in level",
        "The average {what} is {observed:.4g}, against {expected:.4g} at other sites.",
        2.0,
        "Average {what}",
    ),
    SiteTest(
        "trend",
        "trend",
        "either",
        "Shift in trend",
        "After the first visit {what} changes by {observed:+.3g} on average, "
        "against {expected:+.3g} at other sites.",
        1.0,
        "Average change in {what}",
    ),
    SiteTest("noisy", "scatter", "high", "Too much noise", _SCATTER, 2.0, _SCATTER_AXIS),
    SiteTest("quiet", "scatter", "low", "Too little noise", _SCATTER, 1.0, _SCATTER_AXIS),
    SiteTest(
        "erratic",
        "erratic",
        "high",
        "Several subjects are erratic",
        "In {observed:.0%} of the subjects, {what} scatters far more than in others, "
        "against {expected:.0%} at other sites.",
        0.5,
        "Scatter of {what} (1 is typical)",
    ),
    SiteTest(
        "serial",
        "serial",
        "either",
        "Values run too smoothly, or zigzag",
        "The correlation of {what} from one visit to the next is {observed:+.2f}, "
        "against {expected:+.2f} at other sites.",
        0.5,
        "Correlation of {what} between visits",
    ),
    SiteTest(
        "spikes",
        "spikes",
        "high",
        "Single values stick out",
        "A subject's furthest value of {what} lies {observed:.1f} SDs from their others on average, "
        "against {expected:.1f} at other sites.",
        1.0,
        "Furthest value of {what}, in SDs",
    ),
    SiteTest(
        "copied",
        "copies",
        "high",
        "Values repeat from visit to visit",
        "{observed:.0%} of the values of {what} equal the one before, against {expected:.0%} at other sites.",
        0.5,
        "Share of {what} equal to the value before",
    ),
    SiteTest(
        "repeated",
        "repeats",
        "high",
        "Earlier values come back",
        "{observed:.0%} of the values of {what} equal {earlier}, against {expected:.0%} at other sites.",
        1.0,
        "Share of {what} equal to {earlier}",
    ),
    SiteTest(
        "digits",
        "digits",
        "high",
        "Preference for round numbers",
        "{observed:.0%} of the values of {what} are {round}, against {expected:.0%} at other sites.",
        0.5,
        "Share of {what} that are {round}",
    ),
    SiteTest(
        "coupling",
        "coupling",
        "low",
        "Endpoints do not move together",
        "Unexpected changes in {what} agree with those in related endpoints at {observed:.2f} "
        "(1 is perfect, 0 is chance), against {expected:.2f} at other sites.",
        0.5,
        "Agreement of {what} with related endpoints",
    ),
    SiteTest(
        "inflated_baseline",
        "inflation",
        "high",
        "Baselines pile up at a threshold",
        "{observed:.0%} of the baselines of {what} lie from {low:.4g} to {high:.4g}, against {expected:.0%} "
        "at other sites.{then}",
        1.0,
        "Baseline {what}",
    ),
    SiteTest(
        "duplicates",
        "duplicates",
        "high",
        "Subjects are duplicates",
        "{observed:.0%} of the subjects closely match another, against {expected:.0%} at other sites.",
        1.0,
        "Probability of being a duplicate",
    ),
)
