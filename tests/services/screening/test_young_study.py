"""A live study through the API: its first model, its baselines, its times and its totals."""

import pytest

from app.services.models.publishing import gather_training
from app.services.models.schedule import queue_due_jobs
from app.services.studies.simulated import records_of
from tests.support.alerts import PATH, SEVERE, alerts, load, redefine, resolve, statuses, sweep
from tests.support.api import DEFINITION, HISTORY, ORDINARY, STUDY, enter_history, items, ok, screen
from tests.support.jobs import publish_fit, run_queued, skip_checks, start_refit
from tests.support.lived_in import reproductions
from tests.support.needs import on_both_databases

CLEAR = {"easi": 0.5, "iga": 0, "scorad": 6.0}


def is_due(client, context):
    queue_due_jobs(context)
    return [refit["status"] for refit in items(client, f"{PATH}/refits")][:1] == ["queued"]


def enter_baselines(client, trial, count):
    for record in [record for record in records_of(trial) if record.time == 0][:count]:
        screen(client, 0, record.values, record.subject)


def test_a_study_that_only_screens_gets_a_model_and_then_better_ones(client, context, study, small_trial):
    enter_baselines(client, small_trial, 4)
    assert not is_due(client, context)
    enter_baselines(client, small_trial, 6)
    assert is_due(client, context)
    run_queued(context, "refit", "sweep", "sites")
    assert not is_due(client, context)
    for name in small_trial.subjects[:3]:
        assert screen(client, 2, HISTORY[2], name)["verdict"] != "unscreened"
    assert is_due(client, context)


@pytest.mark.parametrize("refit", [{"interval_hours": None}, {"min_new_visits": 50}, {"early": False}])
def test_a_studys_own_settings_hold_early_refits_back(client, context, study, small_trial, refit):
    redefine(client, refit=refit)
    enter_baselines(client, small_trial, 8)
    assert not is_due(client, context)


def test_a_grown_study_refits_for_new_times_but_not_for_a_few_visits(client, context, fitted, small_trial):
    skip_checks(context)
    for time, due in ((9, False), (30, True)):
        for name in small_trial.subjects[:4]:
            screen(client, time, ORDINARY, name)
        assert is_due(client, context) == due


@on_both_databases
def test_a_follow_up_that_shows_the_baseline_wrong_opens_the_alert_there(client, fitted):
    load(client, "NEW", {0: HISTORY[0] | {"easi": 0.2}})
    reply = screen(client, 2, {"easi": 45.0})
    assert (reply["verdict"], reply["reason"], reply["query"]) == ("out", "contradicts_history", True)
    (alert,) = alerts(client)
    assert (alert["time"], alert["suspects"]) == (0, ["easi"]) and alert["error_probability"] > 0.9
    for message in (reply["message"], alert["message"]):
        assert message.startswith("EASI 0.2 at week 0 and EASI 45.0 at week 2 do not agree")
    screen(client, 0, SEVERE | {"easi": 52.0, "scorad": 85.0})
    assert statuses(client) == ["corrected"]
    assert all(each["identical"] for each in reproductions(client))


def test_a_baseline_is_out_only_when_it_is_implausible(client, fitted):
    assert screen(client, 0, HISTORY[0], "USUAL")["reason"] == "baseline"
    reply = screen(client, 0, {"easi": 70.0, "iga": 3, "scorad": 12.0})
    assert (reply["verdict"], reply["reason"], reply["query"]) == ("out", "implausible_baseline", True)
    assert reply["tail_probability"] < 0.003 and "the other subjects" in reply["message"]
    for week, values in HISTORY.items():
        screen(client, week + 2, values | {"easi": values["easi"] / 4, "scorad": 20.0})
    first = alerts(client)[0]
    assert (first["time"], first["status"]) == (0, "open") and first["error_probability"] > 0.9


def test_a_confirmed_change_is_not_queried_again_at_the_next_visit(client, fitted):
    load(
        client,
        "NEW",
        {0: SEVERE, 2: {"easi": 64.0, "iga": 4, "scorad": 95.0}, 4: {"easi": 63.1, "iga": 4, "scorad": 96.0}},
    )
    assert screen(client, 8, CLEAR)["verdict"] == "out"
    ok(resolve(client, alerts(client)[-1], "confirmed_correct"))
    reply = screen(client, 12, CLEAR | {"easi": 0.6})
    assert reply["verdict"] == "in" and reply["endpoints"]["easi"]["expected"] < 15
    assert all(each["identical"] for each in reproductions(client))


@pytest.mark.parametrize(
    ("week", "is_wrong"), [(-44, True), (-1, True), (60, True), (529, True), (5, False), (15, False)]
)
def test_a_mistyped_year_is_out_and_lateness_is_not(client, fitted, week, is_wrong):
    enter_history(client)
    reply = screen(client, week, ORDINARY, visit="WEEK 8")
    assert (reply["reason"] == "implausible_time") == is_wrong == (reply["verdict"] == "out")
    assert reply["query"] == is_wrong == ("check its date" in reply["message"])


@pytest.mark.parametrize("planned", [True, False])
def test_a_wrong_time_stays_out_of_histories_until_it_is_confirmed(
    client, context, fitted, small_fit, planned
):
    if not planned:  # the other subjects' times then speak
        redefine(client, visits={})
        publish_fit(context, small_fit)
    assert screen(client, -44, HISTORY[0], visit="WEEK 8")["reason"] == "implausible_time"
    assert screen(client, 2, HISTORY[2], dry_run=True)["reason"] == "no_baseline"
    ok(resolve(client, alerts(client)[0], "confirmed_correct"))
    assert screen(client, 2, HISTORY[2])["verdict"] == "in"


def test_a_loaded_wrong_time_is_swept_up_kept_from_the_fit_and_corrected(client, context, fitted):
    rows = [{"subject": "NEW", "time": time, "values": values} for time, values in HISTORY.items()]
    ok(
        client.post(
            f"{PATH}/visits",
            json=[*rows, {"subject": "NEW", "visit": "WEEK 4", "time": 56, "values": ORDINARY}],
        )
    )
    sweep(context)
    assert "WEEK 4 is recorded at week 56" in alerts(client)[0]["message"]
    job = start_refit(context)
    assert max(course.times.max(initial=0) for course in gather_training(context, job).courses) == 16
    assert screen(client, 4, {}, visit="WEEK 4")["verdict"] == "in"
    assert statuses(client) == ["corrected"]


def test_a_declared_total_is_checked_before_there_is_a_model(client):
    endpoints = [{"name": name, "min": 0, "max": 5, "step": 1} for name in "ab"]
    endpoints.append({"name": "total", "step": 1, "sum_of": ["a", "b"]})
    ok(client.put(f"/studies/{STUDY}", json=DEFINITION | {"endpoints": endpoints}))
    assert screen(client, 0, {"a": 2, "total": 4})["verdict"] == "unscreened"
    reply = screen(client, 0, {"b": 3})
    assert (reply["reason"], reply["suspects"], reply["query"]) == ("inconsistent_total", ["total"], True)
    screen(client, 0, {"b": 2})
    assert statuses(client) == ["corrected"]
