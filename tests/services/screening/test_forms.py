"""A form sent as the EDC holds it: its date, its own fields and who saved it."""

import pytest

from tests.support.alerts import PATH, alerts
from tests.support.api import STUDY, items, ok
from tests.support.needs import on_both_databases

DEFINITION = {
    "time_unit": "week",
    "endpoints": [
        {"name": "weight", "source": "VS_WT", "max": 300},
        {"name": "iga", "codes": {"Almost clear": 1}},
        {"name": "sysbp", "source": ["bp1", "bp2"], "repeats": "mean", "max": 260},
    ],
    "missing_codes": ["UNK", -999],
    "columns": {"date": "vs_date"},
}


@pytest.fixture
def send(client):
    ok(client.put(PATH, json=DEFINITION))
    return lambda **request: client.post("/screen", json={"study": STUDY, "subject": "NEW"} | request)


def stored(client, part):
    return [visit[part] for visit in ok(client.get(f"{PATH}/subjects/NEW"))["visits"]]


@on_both_databases
def test_times_count_from_the_baselines_date_and_move_with_it(client, send):
    for name, date in (("WEEK 2", "2026-03-23"), ("BASELINE", "2026-03-02"), ("UNSCHEDULED", "2026-03-30")):
        ok(send(visit=name, date=date, values={"weight": 70}))
    assert stored(client, "time") == [0, 3, 4]
    ok(send(visit="BASELINE", date="2026-03-09", values={}))
    ok(send(visit="UNSCHEDULED", date="2026-03-30", values={"weight": 71}))
    assert stored(client, "time") == [0, 2, 3]


def test_a_date_needs_a_dated_baseline_which_a_file_can_give(client, send):
    ok(send(time=0, values={"weight": 70}))
    for request in ({"date": "2026-03-16"}, {"date": "16/03/2026"}, {"date": 20260316}):
        reply = send(values={"weight": 70}, **request)
        assert (reply.status_code, reply.json()["errors"][0]["field"]) == (422, "date")
    assert send(date="2026-03-16", time=2, values={}).status_code == 422
    ok(client.post(f"{PATH}/visits", content="subject,vs_date,VS_WT\nNEW,2026-03-02,70\n"))
    assert ok(send(fields={"vs_date": "16-Mar-2026", "VS_WT": "71"}))["time"] == 2


def test_fields_are_read_by_the_mapping_and_the_rest_is_not_kept(client, send):
    fields = {"vs_wt": " 70,5 ", "iga": "almost clear", "bp1": 120, "bp2": "1200", "name": "Private Name"}
    reply = ok(send(time=0, fields=fields, user="nurse"))
    assert stored(client, "values") == [{"weight": 70.5, "iga": 1, "sysbp": 660}]
    assert reply["query"] and "readings 120 and 1200" in reply["message"]
    assert [each["user"] for each in items(client, f"{PATH}/subjects/NEW/revisions")] == ["nurse"]
    assert alerts(client)[0]["history"][0]["by"] == "nurse"
    assert "Private" not in client.get(f"/verdicts/{reply['id']}/reproduction").text
    ok(send(time=0, fields={"VS_WT": "UNK", "bp1": "", "bp2": -999}))
    assert stored(client, "values") == [{"iga": 1}]


@pytest.mark.parametrize("text", ["heavy", "1e400", "70 80", True, [70]])
def test_text_that_cannot_be_read_names_its_field_and_stores_nothing(client, send, text):
    reply = send(time=0, fields={"iga": "2", "VS_WT": text})
    assert (reply.status_code, reply.json()["errors"][0]["field"]) == (422, "fields.VS_WT")
    assert ok(client.get(PATH))["counts"]["visits"] == 0


def test_exactly_one_of_values_and_fields_is_needed(send):
    assert send(time=0).status_code == send(time=0, values={}, fields={}).status_code == 422
