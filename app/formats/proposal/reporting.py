"""Putting what was chosen and what was left out into a proposal."""

from collections import defaultdict

from app.definition import StudyDefinition
from app.formats.accounts import is_about_columns
from app.formats.proposal.choosing import Choice
from app.formats.proposal.exclusions import CONSTANT, ONCE
from app.formats.proposal.results import Chosen, LeftOut, Proposal
from app.formats.proposal.survey import NO_FINDINGS, Survey
from app.formats.table import listed, quoted
from app.records import Reading, UnreadableFile

_PLACING = ("subject", "site", "visit", "time", "study_day", "date", "parameter", "value")


def report(
    definition: StudyDefinition, reading: Reading, survey: Survey, choice: Choice, questions: list[str]
) -> Proposal:
    columns: dict[str, list[str]] = defaultdict(list)
    is_dated = any(visit.timed_by.endswith("date") for visit in reading.visits)
    for table in reading.tables:
        for part in (part for part in _PLACING if part != "date" or is_dated):
            names = table.columns.get(part, [])
            columns[part] += [
                name for name in names[: None if part == "date" else 1] if name not in columns[part]
            ]
    sites = {visit.site for visit in reading.visits} - {None}
    columns["site"] = columns["site"] if sites else []
    columns["visit"] = columns["visit"] if any(visit.visit for visit in reading.visits) else []
    used = {name for table in reading.tables for names in table.columns.values() for name in names}
    used |= {name for table in reading.tables for names in table.endpoints.values() for name in names}
    others = [LeftOut(name=name, reason=reason) for name, reason in survey.others.items()]
    passed_over = tuple(f"Nothing was read from {quoted(name)}." for name in survey.dictionaries)
    notes = [f"{quoted(name)} was read as a dictionary." for name in survey.dictionaries]
    notes += [
        note for note in reading.notes if not is_about_columns(note) and not note.startswith(passed_over)
    ]
    return Proposal(
        definition=definition,
        format=reading.format,
        subjects=len({visit.subject for visit in reading.visits}),
        sites=len(sites),
        visits=len(reading.visits),
        columns={part: names for part, names in columns.items() if names},
        endpoints=[_chosen(name, reading, choice) for name in choice.taken],
        left_out=[each for each in (*choice.left_out, *others) if each.name not in used or each.endpoint],
        questions=[*questions, *choice.questions()],
        notes=[*(remark for option in choice.taken.values() for remark in option.measure.remarks), *notes],
        skipped=reading.skipped,
        tables=reading.tables,
    )


def _chosen(name: str, reading: Reading, choice: Choice) -> Chosen:
    held = [
        (visit.subject, value) for visit in reading.visits if (value := visit.values.get(name)) is not None
    ]
    subjects, values = zip(*held, strict=True)
    option = choice.taken[name]
    is_limited = (option.endpoint.min, option.endpoint.max) != (None, None)
    return Chosen(
        name=name,
        values=len(values),
        subjects=len(set(subjects)),
        lowest=min(values),
        highest=max(values),
        range_from=option.measure.range_from if is_limited else None,
    )


def nothing_to_propose(survey: Survey, choice: Choice) -> UnreadableFile:
    if not survey.candidates and not survey.others:
        if survey.dictionaries:
            return UnreadableFile("This is a dictionary, with no subjects' data. Send the data with it.")
        return survey.refusals[0] if survey.refusals else UnreadableFile("The file holds no values.")
    if not survey.candidates and set(survey.others.values()) == {NO_FINDINGS}:
        return UnreadableFile(
            "This SDTM domain has no measurements. Send it with findings, such as VS, LB or QS."
        )
    reasons: dict[str, list[str]] = defaultdict(list)
    for name, reason in (*((each.name, each.reason) for each in choice.left_out), *survey.others.items()):
        reasons[reason].append(name)
    if survey.untimed and ONCE in reasons:
        return survey.untimed
    ordered = sorted(reasons.items(), key=lambda pair: pair[0] not in (ONCE, CONSTANT))
    details = "; ".join(f"{reason} ({listed(names, 5)})" for reason, names in ordered)
    return UnreadableFile(
        f"Nothing here is a measurement that changes between a subject's visits. Left out: {details}."
    )
