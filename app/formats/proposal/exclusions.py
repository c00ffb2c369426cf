"""Why a candidate is no endpoint."""

import re
from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

from app.formats.mapping.dates import is_date
from app.formats.mapping.units import split_header, unit_owner
from app.formats.proposal.candidates import Candidate
from app.formats.proposal.measures import Measure
from app.formats.table import words

MOST_ARMS = 8
CHANGING_SHARE = 0.1  # of the subjects. In fewer, a change is likelier a slip in copying something fixed
LEAST_NUMBERS = 0.7  # as a share of the cells

TREATMENT, IDENTIFIER, DERIVED = "a treatment arm or dose", "an identifier", "derived from the baseline"
TIMING, YES_OR_NO = "a count of time or visits", "yes or no"
PLANNED = "the same for every subject at a visit"
ONCE, CONSTANT = "recorded at only one visit of each subject", "constant within subjects"


def _pattern(text: str) -> re.Pattern[str]:
    """For a name's words, with a space between them."""
    return re.compile(rf"(?:^| )(?:{text})(?: |$)")


_ARM = _pattern(
    r"(?:act)?arm(?:cd|n)?|trt\w*|tr[et]at\w*|tx|rx|drug|placebo|active|group|grp|cohort|rand\w*|allocat\w*|"
    r"assign\w*|intervention|regimen|condition|sequence|therapy|medication|strat\w*"
)
_SCORE = _pattern("score|scale|satisfaction|strength|pain|circumference|function|grade")
_DOSE = _pattern(r"(?:ex|ec|cm|cum)?dos(?:e[ap]?|age|ing)|dispensed|returned")
_IDENTIFIER = _pattern(
    r"id|uid|uuid|guid|\w*(?:subj|pat|pt|record|row|sample|visit|site|form|page|user|rater)(?:id|no|num)|"
    r"key|barcode|seq|\w{2,4}seq|kit|lot|batch|mrn|ssn|nhs|zip|zipcode|postcode|phone|telephone|accession|"
    r"^(?:row|obs|index|unnamed \d+|rater|assessor|examiner|investigator|site|cent(?:re|er))$|"
    r"(?:no|nr|code)$|(?:sample|specimen|record|row|bottle|tube|page|serial|room|device|screen\w*) num\w*"
)
_DERIVED = _pattern(
    r"p?chg\w*|changes?|p?cfb|delta|diff|difference|improvement|reduction|r 2 base|base|"
    r"(?:from|vs|to|of|minus) (?:baseline|bl)|(?:baseline|bl)$|^baseline|responder"
)
_IMPRESSION = _pattern("impression|pgic|cgic?|cibic|global")  # of change: a rating, and not a difference
_TIMING = _pattern(
    r"^age|^(?:study |visit |target |planned |follow ?up |fu )?(?:time|day|week|month|year)s?$|"
    r"(?:time|days?|weeks?|months?|years?) (?:since|from|on study|after)|^a?visit(?: ?n\w*)?$|"
    r"^(?!body)(?:a|ast|aen|[a-z]{2}(?:st|en)?)dy$|"
    r"^(?:a?period|cycle|wave|session|occasion|reading|rep|repeat|replicate|instance)(?: n\w+)?$|targetdays"
)
_STATUS = _pattern(
    r"status|reason|done|performed|version|flag|signed|verified|locked|frozen|timestamp|"
    r"^(?:ae|cm|mh|sae)|adverse|conmed"
)


class Exclusion(NamedTuple):
    reason: str
    is_offered: bool = False  # whether a user may take it all the same


def is_treatment(name: str) -> bool:
    return bool(_ARM.search(text := " ".join(words(name))) or _DOSE.search(text))


def exclusion(candidate: Candidate, measure: Measure) -> Exclusion | None:
    if candidate.is_declared:
        return None
    if not candidate.cells:
        return Exclusion("empty")
    if by_name := _by_name(candidate, measure):
        return by_name
    if measure.numbers.total() < LEAST_NUMBERS * (measure.numbers.total() + measure.words.total()):
        dates = sum(count for cell, count in measure.words.most_common(20) if is_date(cell))
        return Exclusion("dates" if dates else "words, not numbers")
    if not measure.numbers:
        return Exclusion("empty")
    followed, changing = candidate.followed()
    if not followed:
        return Exclusion(ONCE, is_offered=True)
    if changing < CHANGING_SHARE * followed:
        return Exclusion(CONSTANT, is_offered=bool(changing) or candidate.is_parameter)
    if not candidate.is_parameter and (counter := _as_counter(candidate, measure)):
        return Exclusion(counter, is_offered=counter == PLANNED)
    if set(measure.numbers) <= {0, 1} or len(candidate.variable.choices) == len(measure.numbers) == 2:
        return Exclusion(YES_OR_NO, is_offered=True)
    return None


def _by_name(candidate: Candidate, measure: Measure) -> Exclusion | None:
    variable = candidate.variable
    name = " ".join(
        words(
            split_header(candidate.sources[0])[0]
            if candidate.name == candidate.sources[0]
            else candidate.name
        )
    )
    both = f"{name} {' '.join(words(variable.label))}"
    is_coded = len(measure.numbers) + len(measure.words) <= MOST_ARMS
    labels = " ".join(variable.choices.values()).lower()
    if name.endswith("complete"):
        return Exclusion("a form's status")
    if name == "redcap data access group":
        return Exclusion("the site")
    if _DOSE.search(name) or (
        is_coded and ((_ARM.search(name) and not _SCORE.search(both)) or "placebo" in labels)
    ):
        return Exclusion(TREATMENT)
    if variable.is_identifier or (
        _IDENTIFIER.search(name) and measure.is_whole and not candidate.is_parameter
    ):
        return Exclusion(IDENTIFIER)
    if variable.not_measure:
        return Exclusion(variable.not_measure)
    is_derived = _DERIVED.search(name) or "change from baseline" in both
    if is_derived and not _IMPRESSION.search(both) and not (name.startswith("base ") and "excess" in both):
        return Exclusion(DERIVED)
    if unit_owner(candidate.name) is not None and is_coded:
        return Exclusion("the unit of another")
    if _TIMING.search(name):
        return Exclusion(TIMING)
    if is_coded and not candidate.is_parameter and _STATUS.search(name) and "performance" not in both:
        return Exclusion("a form's status, or a log of events", is_offered=True)
    return None


def _as_counter(candidate: Candidate, measure: Measure) -> str | None:
    """Whether the numbers themselves show that they count rows, samples or visits."""
    entries = [(each, number) for each in candidate.entries if (number := measure.of(each.cell)) is not None]
    numbers = [number for _, number in entries]
    if len(numbers) < 12:
        return None
    if measure.is_whole and len(set(numbers)) == len(numbers):
        is_dense = max(numbers) - min(numbers) < 1.2 * len(numbers)
        is_long = len({len(f"{number:.0f}") for number in numbers}) == 1 and min(numbers) >= 1e5
        if is_dense or numbers == sorted(numbers) or (is_long and any(number % 10 for number in numbers)):
            return IDENTIFIER
    by_occasion, by_subject = defaultdict(set), defaultdict(list)
    for each, number in entries:
        by_occasion[each.occasion].add(number)
        by_subject[each.subject].append(number)
    is_planned = len(numbers) >= 3 * len(by_occasion) and all(len(own) == 1 for own in by_occasion.values())
    counts_up = all(later - n == 1 for own in by_subject.values() for n, later in pairwise(own))
    return TIMING if counts_up else PLANNED if is_planned else None
