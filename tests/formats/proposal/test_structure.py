"""How a proposal finds subjects, visits and times. Its definition must load the files as it says."""

import datetime
import json

import pytest

from app.definition import StudyDefinition
from app.formats import read_visits
from app.formats.proposal.settings import parse_settings
from app.records import UnreadableFile
from tests.formats.helpers import lines, odm, odm_event, workbook
from tests.formats.proposal.helpers import WEEKS, noise, proposed, table, taken, visits

DAYS = [7 * week for week in WEEKS]


def date(visit):
    return datetime.date(2027, 1, 4) + datetime.timedelta(visit["subject"] + 7 * visit["week"])


def named(visit):
    return f"Week {visit['week']}" if visit["week"] else "Baseline"


def nth(visit):
    return WEEKS.index(visit["week"]) + 1


def by_subject(header):
    weights = [visit["weight"] for visit in visits()]
    rows = (f"{n},{n % 2},{','.join(map(str, weights[4 * n - 4 : 4 * n]))}" for n in range(1, 13))
    return lines(f"subject,sex,{header}", *rows)


def course_by(file, **settings):
    """Subject 1's times when the proposed definition, sent as JSON, reads the file."""
    proposal = proposed(file, **settings)
    definition = StudyDefinition.model_validate(json.loads(proposal.model_dump_json())["definition"])
    reading = read_visits([("", file.encode() if isinstance(file, str) else file)], definition)
    assert taken(proposal) == ["weight"] and (proposal.subjects, len(reading.visits)) == (12, 48)
    return definition.time_unit, [visit.time for visit in reading.visits if visit.subject == "1"], proposal


WHO = ("subject", "weight")
TIMED = {
    "weeks": (table(), "week", WEEKS),
    "dates": (table(WHO, visit_date=date), "day", DAYS),
    "names": (table(WHO, visit=named), "week", WEEKS),
    "a row each": (by_subject("weight_bl,weight_wk2,weight_wk6,weight_wk12"), "week", WEEKS),
    "a sheet each": (
        workbook(
            **{
                named({"week": week}): [
                    WHO,
                    *([v["subject"], v["weight"]] for v in visits() if v["week"] == week),
                ]
                for week in WEEKS
            }
        ),
        "week",
        WEEKS,
    ),
    "long": (
        table(
            ("subject", "week"), [{"test": "weight"}, {"test": "sex"}], result=lambda v: v.get(v["test"], 1)
        ),
        "week",
        WEEKS,
    ),
    "a name beside a score": (
        table(("subject", "week", "weight"), name=lambda v: f"N{v['subject']}", score=lambda v: v["subject"]),
        "week",
        WEEKS,
    ),
}


@pytest.mark.parametrize(("file", "unit", "times"), TIMED.values(), ids=TIMED)
def test_a_usual_layout_leaves_nothing_open(file, unit, times):
    *found, proposal = course_by(file)
    assert found == [unit, list(times)] and proposal.questions == []


GUESSED = {
    "subject": (table(("week", "weight"), PIN=lambda v: v["subject"]), "PIN", WEEKS),
    "subject by its rows": (
        table((), mouse=lambda v: v["subject"], week=lambda v: v["week"], weight=noise(9, 40)),
        "mouse",
        WEEKS,
    ),
    "subject after the values": (
        table(("weight", "week"), diet=lambda v: v["subject"] % 3, hen=lambda v: v["subject"]),
        "hen",
        WEEKS,
    ),
    "site": (table(Hospital=lambda v: v["subject"] % 3), "`columns.site`", WEEKS),
    "row numbers": (
        table(("week", "weight"), id=lambda v: 4 * v["subject"] + nth(v), study_id=lambda v: v["subject"]),
        "study_id",
        WEEKS,
    ),
    "time": (table(WHO, days_on_study=lambda v: 7 * v["week"]), "days_on_study", DAYS),
    "unit": (table(WHO, time=lambda v: v["week"]), "time_unit", WEEKS),
    "date": (table(WHO, born=lambda v: "1970-05-01", seen=date), "seen", DAYS),
    "dates against a time": (table(WHO, time=lambda v: v["week"], date=date), "columns.date", DAYS),
    "parameter": (
        table(
            ("subject", "week"),
            [{"ItemName": "weight"}, {"ItemName": "sex"}],
            ItemValue=lambda v: v.get(v["ItemName"], 1),
        ),
        "ItemName",
        WEEKS,
    ),
    "names against a time": (table(WHO, time=lambda v: v["week"], visit=named), "`ignore_columns`", WEEKS),
    "study days": (table(WHO, day=lambda v: 7 * v["week"] + 1, visit=named), "`columns.study_day`", DAYS),
    "numbered visits": (table(WHO, visit=lambda v: f"V{3 * nth(v)}"), "their order", [0, 1, 2, 3]),
    "periods": (table(WHO, period=nth), "period", [0, 1, 2, 3]),
    "a last visit": (
        table(WHO, visit=lambda v: "EOT" if v["week"] == 12 else named(v)),
        "'EOT'",
        [0, 2, 6, 9],
    ),
    "numbered columns": (by_subject("weight_v1,weight_v2,weight_v3,weight_v4"), "their order", [0, 1, 2, 3]),
    "one name for many": (table(visit=lambda v: "Follow-up" if v["week"] else "Start"), "visit_names", WEEKS),
}


@pytest.mark.parametrize(("file", "said", "times"), GUESSED.values(), ids=GUESSED)
def test_a_guess_is_made_and_reported(file, said, times):
    _, found, proposal = course_by(file)
    assert found == list(times) and said in " ".join(proposal.questions)


def test_sites_that_number_their_own_subjects_are_kept_apart():
    proposal = proposed(
        table(("week", "weight"), site=lambda v: v["subject"] % 2, subject=lambda v: (v["subject"] + 1) // 2)
    )
    assert proposal.subjects == 12 and "`subjects_per_site` was set to true" in proposal.questions[0]


def test_a_row_with_no_time_is_skipped_and_counted():
    proposal = proposed(table() + "3,,71.5\n")
    assert proposal.skipped == {"filtered out": 1} and "row 50" in proposal.questions[0]


def test_what_cannot_be_guessed_is_asked_and_a_setting_answers():
    file = table(WHO, date=lambda v: f"0{nth(v)}/01/2027")
    with pytest.raises(UnreadableFile, match="Set `date_order`"):
        proposed(file)
    assert course_by(file, date_order="mdy")[1] == [0, 31, 59, 90]
    with pytest.raises(UnreadableFile, match="No column gives the time"):
        proposed(table(WHO))


def test_a_stated_setting_outranks_the_proposals():
    assert course_by(table(), time_unit="day")[:2] == ("day", DAYS)
    assert course_by(table(WHO, time=lambda v: v["week"]), time_unit="week")[2].questions == []


def test_settings_are_parsed_and_a_wrong_one_is_named():
    pairs = [
        "columns.subject=1",
        "columns.site=A=B",
        "visits.Week 4=28",
        "visit_names=false",
        "missing_codes=UNK",
    ]
    assert parse_settings(pairs) == {
        "columns": {"subject": "1", "site": "A=B"},
        "visits": {"Week 4": 28},
        "visit_names": False,
        "missing_codes": ["UNK"],
    }
    with pytest.raises(UnreadableFile, match="`time_units` is wrong: there is no such setting"):
        proposed(table(), time_units="week")
    with pytest.raises(UnreadableFile, match="must be NAME=VALUE"):
        parse_settings(["week"])


def test_odm_and_an_array_of_visits_are_surveyed_too():
    events = odm_event("Baseline", WT=70, SEX=1) + odm_event("Week 2", WT=71)
    assert taken(proposed(odm(events))) == ["WT"]
    array = [{"subject": "1", "time": time, "values": {"wt": 70 + time, "iga": 1}} for time in (0, 2)]
    assert taken(proposed(json.dumps(array))) == ["wt", "iga"]
