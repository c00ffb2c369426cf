"""Why a candidate is no endpoint."""

import re
from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

from app.formats.mapping.dates import is_date
from app.formats.mapping.units import header_unit, split_header, unit_owner
from app.formats.proposal.candidates import Candidate
from app.formats.proposal.measures import Measure
from app.formats.table import words

MOST_ARMS = 8
CHANGING_SHARE = 0.1  # of the subjects. In fewer, a change is likelier a slip in copying something fixed
LEAST_NUMBERS = 0.7  # as a share of the cells

TREATMENT, IDENTIFIER, DERIVED = "a treatment arm or dose", "an identifier", "derived from the baseline"
TIMING, YES_OR_NO = "a count of time or visits", "yes or no"
STATUS = "a form's status, or a log of events"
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
_DOSE = _pattern(r"(?<!pre )(?<!post )(?<!after )(?:ex|ec|cm|cum)?dos(?:e[ap]?|age|ing)|dispensed|returned")
_IDENTIFIER = _pattern(
    r"id|uid|uuid|guid|\w*(?:subj|pat|pt|record|row|sample|visit|site|form|page|user|kit)(?:id|no|num)|"
    r"key|barcode|seq|\w{2,4}seq|kit|lot|batch|mrn|ssn|nhs|zip|zipcode|postcode|phone|telephone|accession|"
    r"^(?:row|obs|index|sample|specimen|unnamed \d+|rater|assessor|examiner|investigator|site)$|"
    r"(?:no|nr|code)$|(?:sample|specimen|record|row|bottle|tube|page|serial|room|device|screen\w*) num\w*"
)
_CHANGES = r"\w*chg\w*|changes?|\w*cfb|delta\w*|diff|difference|improvement|reduction"
_CHANGE = _pattern(_CHANGES)
_DERIVED = _pattern(
    rf"{_CHANGES}|r 2 base|base|(?:from|vs|to|of|minus) (?:baseline|bl)|(?:baseline|bl)$|responder"
)
_DATE_PART = _pattern(r"\w*(?:dat|date|dt|dtc) (?:yyyy|mm|dd|int|year|month|day)$")
_NORMAL_RANGE = _pattern(r"\w*nr(?:lo|hi)|^(?:lln|uln)$|(?:ref|reference|normal)(?: range)? (?:low|high)\w*")
_IMPRESSION = _pattern("impression|pgic|cgic?|cibic|global")
_TIMING = _pattern(
    r"^age|^(?:study |visit |target |planned |follow ?up |fu )?(?:time|day|week|month|year)s?$|"
    r"(?:time|days?|weeks?|months?|years?) (?:since|from|on study|after)|^a?visit(?: ?n\w*)?$|"
    r"^(?!body)(?:a|ast|aen|[a-z]{2}(?:st|en)?)dy$|"
    r"^(?:a?period|cycle|wave|session|occasion|reading|rep|repeat|replicate|instance)(?: n\w+)?$|"
    r"targetdays|seq"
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
    variable, source = candidate.variable, candidate.sources[0]
    # An ODM item goes by its name, and a part of a column by the column's.
    name = " ".join(words(source if candidate.where or candidate.name == source else candidate.name))
    bare = " ".join(words(split_header(source)[0])) if header_unit(source) else name
    both = f"{name} {' '.join(words(variable.label))}"
    is_coded = len(measure.numbers) + len(measure.words) <= MOST_ARMS
    is_arm = (_ARM.search(name) and not _SCORE.search(both)) or "placebo" in str(variable.choices).lower()
    is_status = is_coded and not candidate.is_parameter and "performance" not in both and _STATUS.search(name)
    rules = (
        (name.endswith("complete"), "a form's status"),
        (name == "redcap data access group", "the site"),
        (_DOSE.search(name) or (is_coded and is_arm), TREATMENT),
        (variable.is_identifier or (measure.is_whole and _IDENTIFIER.search(name)), IDENTIFIER),
        (variable.not_measure, variable.not_measure),
        (_DATE_PART.search(name), "part of a date"),
        (_is_derived(name, both, measure, is_coded), DERIVED),
        (_NORMAL_RANGE.search(name), "a limit of the normal range"),
        (is_coded and unit_owner(candidate.name) is not None, "the unit of another"),
        (_TIMING.search(bare), TIMING),
        (is_status, STATUS),
    )
    return next(
        (Exclusion(reason, is_offered=reason == STATUS) for applies, reason in rules if applies), None
    )


def _is_derived(name: str, both: str, measure: Measure, is_coded: bool) -> bool:
    """A rating of change, as on a scale from 1 to 7, is measured and not worked out."""
    is_signed = min(measure.numbers, default=0) < 0
    if not is_signed and (is_coded or _IMPRESSION.search(both)):
        return bool(re.search(r"p?chg|cfb|respon", name) and _DERIVED.search(name))
    is_labelled = "change from baseline" in both or (is_signed and _CHANGE.search(both))
    return bool(is_labelled or _DERIVED.search(name)) and "excess" not in both and "deficit" not in both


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
