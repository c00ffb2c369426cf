"""From a survey's candidates to endpoints, with a reason for each of the others."""

from collections.abc import Collection
from dataclasses import dataclass, field

from app.definition import MAX_ENDPOINTS, Endpoint
from app.fields import MAX_NAME_LENGTH, is_name
from app.formats.proposal.candidates import Candidate
from app.formats.proposal.exclusions import ONCE, YES_OR_NO, Exclusion, exclusion
from app.formats.proposal.measures import Measure
from app.formats.proposal.results import LeftOut
from app.formats.proposal.splitting import changing_condition, split
from app.formats.proposal.survey import Survey
from app.formats.table import fold, listed, quoted, squash
from app.records import UnreadableFile


@dataclass
class Option:
    candidate: Candidate
    measure: Measure
    endpoint: Endpoint
    reason: str | None  # why it is not taken unasked

    def is_called(self, name: str) -> bool:
        return fold(name) in map(fold, (self.endpoint.name, *self.candidate.sources))


@dataclass
class Choice:
    taken: dict[str, Option] = field(default_factory=dict)
    left_out: list[LeftOut] = field(default_factory=list)

    @property
    def endpoints(self) -> list[Endpoint]:
        return [option.endpoint for option in self.taken.values()]

    def drop(self, name: str, reason: str) -> None:
        self.left_out.append(LeftOut(name=self.taken.pop(name).candidate.name, reason=reason))

    def questions(self) -> list[str]:
        """What was decided about the endpoints that the files could not settle."""
        cases: dict[str, list[str]] = {}
        for name, option in self.taken.items():
            candidate, endpoint = option.candidate, option.endpoint
            for column in candidate.where:
                text = f"Readings that differ in {quoted(column)} were kept apart, as endpoints of their own"
                cases.setdefault(text, []).append(candidate.sources[0])
            is_single = len({each[:2] for each in candidate.entries}) == len(candidate.entries)
            if is_single and (mixed := changing_condition(candidate)):
                text = f"{quoted(mixed)} changes between visits. If that matters, set `where` for"
                cases.setdefault(text, []).append(name)
            if endpoint.repeats:
                text = "Different readings at one visit were averaged. For another rule, set `repeats` for"
                cases.setdefault(text, []).append(name)
            if option.measure.censored:
                text = "Results such as `<5` are no numbers, and `censored` says what becomes of those of"
                cases.setdefault(text, []).append(name)
        return [f"{text}: {listed(dict.fromkeys(names))}." for text, names in cases.items()]


def choose(survey: Survey, wanted: Collection[str]) -> Choice:
    """`wanted` names the endpoints, where the user has."""
    choice = Choice()
    options: list[Option] = []
    for whole in survey.candidates.values():
        if (key := squash(whole.name)).endswith("raw") and key.removesuffix("raw") in survey.candidates:
            choice.left_out.append(LeftOut(name=whole.name, reason="another column as it was typed"))
            continue
        for candidate, measure, why_not in _judged(whole):
            name = _name(candidate, [option.endpoint.name for option in options])
            if why_not and not why_not.is_offered:
                choice.left_out.append(LeftOut(name=candidate.name, reason=why_not.reason))
            elif not is_name(name) or max(map(len, candidate.sources)) > 500:
                choice.left_out.append(
                    LeftOut(name=candidate.name, reason="its name cannot be an endpoint's")
                )
            else:
                endpoint = measure.endpoint(name)
                if "repeats" not in survey.settings and candidate.clashes():
                    endpoint.repeats = "mean"
                options.append(Option(candidate, measure, endpoint, why_not.reason if why_not else None))
    _tell_labels_apart(options)
    taken = _named(options, wanted, choice) if wanted else _usual(options)
    for option in options:
        if any(option is each for each in taken):
            choice.taken[option.endpoint.name] = option
        else:
            reason = option.reason or (
                "not asked for" if wanted else f"past the limit of {MAX_ENDPOINTS} endpoints"
            )
            choice.left_out.append(
                LeftOut(name=option.candidate.name, reason=reason, endpoint=option.endpoint)
            )
    return choice


def _judged(whole: Candidate) -> list[tuple[Candidate, Measure, Exclusion | None]]:
    measure = Measure(whole)
    why_not = exclusion(whole, measure)
    parts = split(whole) if why_not is None or why_not.reason in (ONCE, YES_OR_NO) else [whole]
    if len(parts) == 1:
        return [(whole, measure, why_not)]
    return [(part, own, exclusion(part, own)) for part in parts if (own := Measure(part))]


def _name(candidate: Candidate, taken: list[str]) -> str:
    """A column keeps its name. A code such as SYSBP is spelled as the others' usually are."""
    name = " ".join(candidate.name.split())[: MAX_NAME_LENGTH - 4]
    name = name.lower() if candidate.is_parameter and candidate.sources[0].isupper() else name
    used = {each.casefold() for each in taken}
    numbered = (f"{name}_{number}" for number in range(2, len(used) + 3))
    return next(each for each in (name, *numbered) if each.casefold() not in used)


def _tell_labels_apart(options: list[Option]) -> None:
    labels = [option.endpoint.label for option in options]
    for option in options:
        if labels.count(option.endpoint.label) > 1:
            option.endpoint.label = None


def _usual(options: list[Option]) -> list[Option]:
    """A yes or no is seldom worth a query, so those are taken only where there is nothing else."""
    usual = [each for each in options if not each.reason] or [
        each for each in options if each.reason == YES_OR_NO
    ]
    return sorted(usual, key=lambda option: -option.measure.numbers.total())[:MAX_ENDPOINTS]


def _named(options: list[Option], wanted: Collection[str], choice: Choice) -> list[Option]:
    names = listed((each.endpoint.name for each in options), 30)
    for name in wanted:
        if not any(option.is_called(name) for option in options):
            reason = next((each.reason for each in choice.left_out if fold(each.name) == fold(name)), None)
            raise UnreadableFile(
                f"{quoted(name)} cannot be an endpoint: {reason}. If that is wrong, write the definition."
                if reason
                else f"There is no {quoted(name)}. The choice is {names}."
            )
    return [option for option in options if any(map(option.is_called, wanted))]
