import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.services.access.callers import COMMAND_LINE
from app.services.screening.judge import Judge
from app.services.studies.loads import load_files
from tests.support.api import ANOMALOUS, HISTORY, ORDINARY, STUDY, enter_history, items, ok, screen
from tests.support.needs import on_both_databases

SUBJECT = f"/studies/{STUDY}/subjects/NEW"


def stored(client):
    return [(visit["visit"], visit["time"], visit["values"]) for visit in ok(client.get(SUBJECT))["visits"]]


def test_unscreened_visits_are_stored_with_the_reason(client, study):
    verdicts = [screen(client, time, ORDINARY) for time in (-1, 0, 2)]
    assert [(v["verdict"], v["reason"]) for v in verdicts] == [
        ("unscreened", "baseline"),
        ("unscreened", "baseline"),
        ("unscreened", "no_model"),
    ]
    assert all(
        v["tail_probability"] is v["error_probability"] is v["model_version"] is None for v in verdicts
    )
    assert ok(client.get(f"/studies/{study}"))["counts"] == {"subjects": 1, "sites": 0, "visits": 3}


@on_both_databases
def test_calls_merge_and_null_clears_and_old_revisions_stay(client, study):
    screen(client, 2, {"easi": 20.5})
    assert set(screen(client, 2, {"iga": 3})["endpoints"]) == {"easi", "iga"}
    screen(client, 2, {"easi": 25.0})
    assert screen(client, 2, {"iga": None})["revision"] == 4
    assert stored(client) == [(None, 2, {"easi": 25.0})]
    assert [revision["values"] for revision in items(client, f"{SUBJECT}/revisions")] == [
        {"easi": 25.0},
        {"easi": 25.0, "iga": 3},
        {"easi": 20.5, "iga": 3},
        {"easi": 20.5},
    ]


@on_both_databases
def test_copies_of_a_request_store_one_revision_and_one_verdict(client, study):
    with ThreadPoolExecutor(10) as threads:
        verdicts = list(threads.map(lambda _: screen(client, 2, ORDINARY, site="07"), range(20)))
    assert all(verdict == verdicts[0] for verdict in verdicts)
    assert len(items(client, f"{SUBJECT}/revisions")) == len(items(client, f"/studies/{study}/verdicts")) == 1


@on_both_databases
@pytest.mark.parametrize("rival_time", [2, 4])
def test_a_write_by_another_process_is_merged_not_lost(client, context, study, monkeypatch, rival_time):
    screen(client, 0, ORDINARY)
    judge = Judge.judge

    def judge_during_a_load(self):
        monkeypatch.undo()
        rival = [{"subject": "NEW", "time": rival_time, "values": {"iga": 3}}]
        load_files(context, COMMAND_LINE, study, [("", json.dumps(rival).encode())])
        return judge(self)

    monkeypatch.setattr(Judge, "judge", judge_during_a_load)
    screen(client, 2, {"easi": 20.5})
    merged = [(None, 2, {"easi": 20.5, "iga": 3})]
    apart = [(None, 2, {"easi": 20.5}), (None, 4, {"iga": 3})]
    assert stored(client)[1:] == (merged if rival_time == 2 else apart)
    assert len(items(client, f"{SUBJECT}/revisions")) == 3


def test_a_visit_is_known_by_its_name_or_else_its_time(client, study):
    screen(client, 4, {"easi": 1.0})
    screen(client, None, {"iga": 1}, visit="WEEK 4")  # names the visit at its planned time
    screen(client, 4.5, {}, visit="WEEK 4")  # corrects the time
    screen(client, None, {"scorad": 2.0}, visit="WEEK 4")  # keeps the corrected time
    screen(client, 4.5, {"easi": 3.0})
    assert stored(client) == [("WEEK 4", 4.5, {"easi": 3.0, "iga": 1, "scorad": 2.0})]


def test_named_visits_may_share_a_time_but_then_need_their_names(client, study):
    screen(client, 4, {"easi": 1.0}, visit="WEEK 4")
    screen(client, 4, {"easi": 2.0}, visit="UNSCHEDULED")
    reply = client.post(
        "/screen", json={"study": study, "subject": "NEW", "time": 4, "values": {"easi": 3.0}}
    )
    assert reply.status_code == 409
    assert len(stored(client)) == 2


def test_names_are_opaque(client, study):
    names = ["7", "007", " 7", "a/b", "a%2Fb", "<script>", "Ünï"]
    for name in names:
        screen(client, 0, ORDINARY, subject=name)
    assert ok(client.get(f"/studies/{study}"))["counts"]["subjects"] == len(names)
    for path, name in (("a%2Fb", "a/b"), ("a%252Fb", "a%2Fb"), ("%C3%9Cn%C3%AF", "Ünï")):
        assert ok(client.get(f"/studies/{study}/subjects/{path}"))["subject"] == name


@pytest.mark.parametrize("time", [0, 2])
def test_a_value_out_of_range_is_out_even_without_a_model(client, study, time):
    verdict = screen(client, time, {"easi": 410.0, "iga": 2})
    assert (verdict["verdict"], verdict["tail_probability"], verdict["suspects"]) == ("out", 0, ["easi"])
    assert "EASI 410.0" in verdict["message"] and "0 to 72" in verdict["message"]
    assert stored(client)[0][2]["easi"] == 410


@on_both_databases
def test_verdicts_follow_the_tail_probability(client, fitted):
    enter_history(client)
    usual, unusual = (screen(client, 4, values, visit="WEEK 4") for values in (ORDINARY, ANOMALOUS))
    assert (usual["verdict"], usual["model_version"]) == ("in", 1)
    assert usual["endpoints"]["easi"]["low"] < ORDINARY["easi"] < usual["endpoints"]["easi"]["high"]
    assert unusual["verdict"] == "out" and unusual["tail_probability"] < 0.01
    assert unusual["error_probability"] > usual["error_probability"]
    assert screen(client, 4, ORDINARY, level=(1 - usual["tail_probability"]) / 2)["verdict"] == "out"


def test_the_message_names_the_value_and_does_not_lead(client, fitted):
    enter_history(client)
    verdict = screen(client, 4, ANOMALOUS, visit="WEEK 4")
    assert verdict["message"] == (
        "EASI 71.1 at WEEK 4 is unusual given IGA, SCORAD and the earlier visits. "
        "Please check it against source."
    )


def test_a_dry_run_gives_the_same_numbers_and_stores_nothing(client, fitted):
    enter_history(client)
    trial_run = screen(client, 4, ANOMALOUS, dry_run=True)
    assert len(stored(client)) == 2 and not items(client, f"/studies/{fitted}/alerts")
    assert screen(client, 4, ANOMALOUS) | {"id": None, "revision": None, "alert": None} == trial_run


def test_only_earlier_usable_visits_count(client, fitted):
    enter_history(client)
    before = screen(client, 4, ORDINARY, dry_run=True)
    screen(client, 8, ANOMALOUS)
    screen(client, 3, {"easi": 999.0})
    screen(client, -2, {"easi": 5.0})
    assert screen(client, 4, ORDINARY, dry_run=True) == before


def test_the_last_visit_before_time_zero_stands_in_for_the_baseline(client, fitted):
    assert screen(client, 2, HISTORY[2], "A")["reason"] == "no_baseline"
    screen(client, -3, ANOMALOUS, "A")
    screen(client, -1, HISTORY[0], "A")
    screen(client, 0, HISTORY[0], "B")
    assert screen(client, 2, HISTORY[2], "A")["endpoints"] == screen(client, 2, HISTORY[2], "B")["endpoints"]


def test_a_value_out_of_range_still_gets_its_interval_and_a_hint(client, fitted):
    enter_history(client)
    swapped = screen(client, 4, ORDINARY | {"easi": 3, "iga": 17.1})["hints"]
    assert [(hint["kind"], hint["suggested"]) for hint in swapped] == [("swapped_fields", 17.1)]
    verdict = screen(client, 4, ORDINARY | {"easi": 171.0})
    assert [(hint["kind"], hint["suggested"]) for hint in verdict["hints"]] == [("decimal_point", 17.1)]
    endpoints = verdict["endpoints"]
    assert endpoints["easi"]["low"] < ORDINARY["easi"] < endpoints["easi"]["high"]
    assert endpoints["easi"]["tail_probability"] == 0 < endpoints["scorad"]["tail_probability"]
