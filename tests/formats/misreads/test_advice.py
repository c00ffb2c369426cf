"""The setting that a refusal suggests gives the right result, and a harmful one is not suggested."""

import re

import pytest

from tests.formats.helpers import lines, read, refusal, weight

PLAIN = "subject,week,weight"
# The file, the endpoint, the setting that must be advised, one that must not, the fix and its result.
CASES = {
    "a grade": (
        lines(PLAIN, "P1,0,Mild"),
        {},
        ("codes", "missing_codes"),
        {"endpoints": weight(codes={"Mild": 1})},
        [1],
    ),
    "the grade None": (
        lines(PLAIN, "P1,0,Mild", "P1,2,None"),
        {"codes": {"Mild": 1}},
        ("codes", "missing_codes"),
        {"endpoints": weight(codes={"Mild": 1, "None": 0})},
        [1, 0],
    ),
    "unknown": (
        lines(PLAIN, "P1,0,70", "P1,2,UNK"),
        {},
        ("missing_codes", "codes"),
        {"missing_codes": ["UNK"]},
        [70],
    ),
    "a limit": (lines(PLAIN, "P1,0,>150"), {}, ("censored", "missing_codes"), {"censored": "limit"}, [150]),
    "two positions": (
        lines(f"{PLAIN},position", "P1,0,70,supine", "P1,0,72,standing"),
        {},
        ("where", "repeats"),
        {"endpoints": weight(where={"position": "supine"})},
        [70],
    ),
    "two readings": (
        lines(f"{PLAIN},reading", "P1,0,70,1", "P1,0,72,2"),
        {},
        ("repeats", "where"),
        {"repeats": "mean"},
        [71],
    ),
    "one name for two visits": (
        lines(f"{PLAIN},visit", "P1,2,70,Follow-up", "P1,6,72,Follow-up"),
        {},
        ("visit_names", "repeats"),
        {"visit_names": False},
        [70, 72],
    ),
    "a column for each unit": (
        lines("subject,week,weight_kg,weight_lb", "P1,0,70,", "P1,2,,150"),
        {},
        ("source", "repeats"),
        {"endpoints": weight(source=["weight_kg", "weight_lb"], unit="kg", unit_factors={"lb": 0.5})},
        [70, 75],
    ),
    "unread dates": (
        lines("subject,date,weight", "P1,01/02/2027,70", "P1,01/03/2027,72"),
        {},
        ("date_order", "repeats"),
        {"date_order": "dmy"},
        [70, 72],
    ),
}


@pytest.mark.parametrize(("file", "endpoint", "settings", "fix", "values"), CASES.values(), ids=CASES)
def test_the_advised_setting_is_the_right_one(file, endpoint, settings, fix, values):
    advised = re.findall(r"`(\w+)`", refusal(file, endpoints=weight(**endpoint)))
    assert settings[0] in advised and settings[1] not in advised
    reading = read(file, **{"endpoints": weight(**endpoint)} | fix)
    assert [visit.values["weight"] for visit in reading.visits] == values


def test_a_ticked_box_needs_no_codes():
    reading = read(lines(PLAIN, "P1,0,Checked", "P1,2,Unchecked"), endpoints=weight(type="binary"))
    assert [visit.values["weight"] for visit in reading.visits] == [1, 0]


def test_two_numbers_in_a_cell_are_not_put_down_to_a_unit():
    message = refusal(lines(PLAIN, "P1,0,120/80"), endpoints=weight())
    assert "'120/80' is not a number" in message and "unit" not in message
