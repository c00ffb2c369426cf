"""Which rows make one visit, what it is called and when it is."""

import json

import pytest

from app.records import Clearing
from tests.formats.helpers import content, course, read, refusal, sample


def test_study_days_have_no_day_zero():
    file = "subject,study day,easi\n1,-1,3\n1,1,4\n1,15,5\n"
    assert [visit.time for visit in read(file, time_unit="day").visits] == [-1, 0, 14]
    assert "row 5: study day is 0" in refusal(file + "1,0,6\n")
    counted = read(file + "1,0,6\n", time_unit="day", columns={"time": "study day"})
    assert [visit.time for visit in counted.visits] == [-1, 0, 1, 15]


def test_the_studys_visits_give_the_time_and_the_spelling():
    file = "subject,visit,easi\n1,baseline,3\n1,Week_2,4\n"
    visits = {"BASELINE": 0, "WEEK 2": 2.5}
    assert course(read(file, visits=visits)) == [("BASELINE", 0, 3), ("WEEK 2", 2.5, 4)]
    assert "row 4: nothing gives the time of visit 'WEEK 9'" in refusal(file + "1,WEEK 9,5\n", visits=visits)


def test_time_from_chooses_between_sources():
    file = "subject,visit,time,date,easi\n1,A,0,2026-01-01,3\n1,B,1,2026-01-22,4\n"
    times = {
        source: read(file, visits={"A": 0, "B": 2}, time_from=source).visits[1].time
        for source in ("auto", "visit", "date")
    }
    assert times == {"auto": 1, "visit": 2, "date": 3}


@pytest.mark.parametrize(
    ("names", "days"),
    [
        (["Day -7", "Baseline", "W2", "Visit 3 (Week 4)", "1-Year F/U"], [-7, 0, 14, 28, 365.25]),
        (["Day 1", "Day 15"], [0, 14]),
        (["Day 0", "Day 1"], [-1, 0]),
        (["Day 0", "Day 7"], [0, 7]),
    ],
)
def test_a_name_may_state_its_own_time(names, days):
    reading = read("subject,visit,easi\n" + "".join(f"1,{name},3\n" for name in names), time_unit="day")
    assert [visit.time for visit in reading.visits] == days
    assert any("wording" in note for note in reading.notes)


@pytest.mark.parametrize("name", ["Visit 2", "Cycle 2 Day 1", "Week 4 Day 2", "Post-baseline"])
def test_other_names_are_not_guessed_at(name):
    assert "nothing gives the time" in refusal(f"subject,visit,easi\n1,{name},3\n")


@pytest.mark.parametrize(
    ("rows", "times"),
    [
        (["Screening,2026-01-01", "Baseline,2026-01-08", "V3,2026-01-22"], [-1, 0, 2]),
        (["Screening,2026-01-01", "V2,2026-01-08", "V3,2026-01-22"], [-1, 0, 2]),
        (["Week 8,2026-03-01", "Week 12,2026-04-05"], [8, 13]),
    ],
)
def test_dates_count_from_the_baseline_not_from_the_first_row(rows, times):
    reading = read("subject,visit,date,easi\n" + "".join(f"1,{row},3\n" for row in rows))
    assert [visit.time for visit in reading.visits] == times


def test_one_row_for_each_subject():
    reading = read("id,easi_baseline,easi_week_4,easi_week_4_change,weight_week_4\n1,20,12,-8,70\n")
    assert content(reading) == [("1", None, 0, {"easi": 20}), ("1", None, 4, {"easi": 12, "weight": 70})]


def test_two_different_values_for_one_visit_name_both_rows():
    message = refusal(sample("plain.csv") + "007,Zürich,4,41,\n")
    assert message.startswith("row 6") and "41 here and 14 in row 3" in message


def test_one_name_at_two_times_is_refused_in_a_plain_table():
    file = "subject,visit,time,easi\n1,Follow-up,4,3\n1,Follow-up,5,6\n"
    assert "two different times" in refusal(file)
    assert course(read(file, visit_names=False)) == [(None, 4, 3), (None, 5, 6)]


def test_a_time_column_is_converted_from_the_unit_in_its_header():
    for header, cell in (("Time (days)", 14), ("visit_week", 2), ("Time (hours)", 336)):
        assert course(read(f"record_id,{header},easi,form_complete\n1,{cell},3,2\n")) == [(None, 2, 3)]


@pytest.mark.parametrize(
    ("rule", "value"), [("mean", 5), ("median", 4), ("first", 4), ("last", 2), ("min", 2), ("max", 9)]
)
def test_repeat_readings(rule, value):
    assert course(read("subject,time,easi\n1,0,4\n1,0,9\n1,0,\n1,0,2\n", repeats=rule)) == [(None, 0, value)]


def test_unscheduled_visits_are_told_apart_by_time_in_any_file():
    header, first, second = "subject,visit,time,easi\n", "1,UNSCHEDULED,3,4\n", "1,UNSCHEDULED,5,6\n"
    together = course(read(header + first + second))
    assert together == [("UNSCHEDULED (time 3)", 3, 4), ("UNSCHEDULED (time 5)", 5, 6)]
    assert course(read(header + second)) == together[1:]


def test_a_subject_may_start_with_a_hash():
    assert read("subject,time,easi\n#1,0,3\n# checked\n").visits[0].subject == "#1"


def test_a_survival_event_column_is_no_visit_name():
    assert len(read("subject,time,event,easi\n1,0,0,3\n1,4,0,5\n").visits) == 2


def test_unmapped_columns_never_leave_the_reader():
    for name in ("dated.csv", "redcap.csv", "adam.ndjson"):
        shown = repr(read(sample(name)))
        assert not any(word in shown for word in ("Roe", "Jo", "Placebo", "arm_"))


def test_filters_and_what_they_skip():
    file = "subject,time,parameter,value,pos,ok\n1,0,easi,3,,Y\n1,0,weight,70,A,Y\n1,0,weight,71,B,Y\n"
    file += "2,0,easi,4,,N\n007,0,easi,5,,Y\n7,0,easi,6,,Y\n7,0,pulse,60,,Y\n"
    endpoints = [{"name": "easi"}, {"name": "weight", "where": {"POS": "b"}}]
    reading = read(file, endpoints=endpoints, where={"ok": "Y"}, exclude={"subject": ["007"]})
    assert content(reading) == [("1", None, 0, {"easi": 3, "weight": 71}), ("7", None, 0, {"easi": 6})]
    assert reading.skipped == {"filtered out": 3, "parameter not in the study": 1}
    assert "filters on 'okay'" in refusal(file, where={"okay": "Y"})


def test_blanks_keep_stored_values_unless_the_study_says_clear():
    file = "subject,time,easi,weight\n1,0,3,\n1,4,,\n"
    kept, cleared = read(file), read(file, blanks="clear")
    assert (content(kept), kept.cleared, kept.skipped) == ([("1", None, 0, {"easi": 3})], [], {"no value": 1})
    assert content(cleared) == [("1", None, 0, {"easi": 3, "weight": None})]
    assert cleared.cleared == [Clearing("1", ("easi", "weight"), None, 4)]


def test_json_visits_merge_clear_and_take_their_time_from_the_name():
    visit = {"subject": "1", "visit": "W4"}
    body = json.dumps([visit | {"values": {"easi": 3}}, visit | {"site": "A", "values": {"weight": None}}])
    assert content(read(body, visits={"W4": 4})) == [("1", "A", 4, {"easi": 3, "weight": None})]
    assert read("[]").visits == []


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"subject": None}, "`subject` is required"),
        ({"subject": 7}, "`subject` must be text"),
        ({"subject": "a\0"}, "control character"),
        ({"site": "x" * 300}, "longer than"),
        ({"time": None}, "`time` is required"),
        ({"time": 10**400}, "`time` must be a finite number"),
        ({"values": {"easi": float("nan")}}, "`values.easi` must be a finite number, not NaN"),
        ({"values": {"easi": True}}, "not true"),
        ({"values": {"easi": "3"}}, 'not "3"'),
        ({"values": {"iga": 1}}, "unknown endpoint 'iga'"),
        ({"values": [1]}, "`values` must be an object"),
        ({"arm": "A"}, "unknown field 'arm'"),
        ({"values": {"easi": 4}}, "4.0 here and 3.0 in row 1"),
    ],
)
def test_a_bad_json_visit_names_its_row_and_field(change, cause):
    visit = {"subject": "1", "time": 0, "values": {"easi": 3}}
    message = refusal(json.dumps([visit, visit | change]))
    assert message.startswith("Row 2:") and cause in message


def test_a_json_visit_with_no_name_is_the_named_one_at_its_time():
    unnamed = {"subject": "1", "time": 4, "values": {"weight": 60}}
    named = {"subject": "1", "visit": "A", "time": 4, "values": {"easi": 3}}
    assert content(read(json.dumps([unnamed, named]))) == [("1", None, 4, {"easi": 3, "weight": 60})]
    assert "two different values" in refusal(json.dumps([named, unnamed | {"values": {"easi": 4}}]))
    assert "Row 3: `visit` is required" in refusal(json.dumps([named, named | {"visit": "B"}, unnamed]))


def test_a_subject_may_be_named_like_a_summary_row():
    reading = read("subject,site,time,easi\nSUM,07,0,3\n1,07,0,4\nTotal,,0,7\n")
    assert [visit.subject for visit in reading.visits] == ["SUM", "1"]
    assert reading.skipped == {"summary row": 1}
    reading = read("subject,time,easi\nMax,0,3\n1,0,4\nMean,0,3.5\nSD,0,0.7\n")
    assert [visit.subject for visit in reading.visits] == ["Max", "1"]


def test_a_column_named_like_a_redcap_form_status_leaves_a_plain_table_its_visits():
    reading = read("subject,visit,easi,diary_complete\n1,Baseline,9,1\n1,Week 2,7,1\n")
    assert course(reading) == [("Baseline", 0, 9), ("Week 2", 2, 7)]
