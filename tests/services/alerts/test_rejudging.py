"""When an alert is kept, and when it is withdrawn."""

from dataclasses import replace

import pytest

from app.services.screening.judge import Judge
from app.store import studies, subjects
from tests.support.alerts import (
    PATH,
    SEVERE,
    alerts,
    load,
    raise_alert,
    raise_by_wrong_baseline,
    redefine,
    resolve,
    statuses,
    step,
    sweep,
)
from tests.support.api import ANOMALOUS, HISTORY, ORDINARY, STUDY, enter_history, ok, screen
from tests.support.jobs import publish_fit, run_queued
from tests.support.lived_in import reproductions


def stored_visit(context, time):
    with context.database.read() as connection:
        subject = subjects.find(connection, studies.find(connection, STUDY).id, "NEW")
    return next(visit for visit in subject.visits if visit.time == time)


def test_a_later_form_neither_doubles_nor_hides_an_alert(client, context, fitted):
    enter_history(client)
    first = screen(client, 4, {"easi": 71.1})
    assert screen(client, 4, {"scorad": 49.2}, level=1 - 1e-12)["alert"] == first["alert"]
    assert screen(client, 4, {"iga": 33})["alert"] == first["alert"]
    sweep(context)
    (alert,) = alerts(client)
    assert (
        {"easi", "iga"} <= set(alert["suspects"]) and "71.1" in alert["message"] and "33" in alert["message"]
    )
    screen(client, 4, {"iga": 3})
    (alert,) = alerts(client)
    assert alert["status"] == "open" and "71.1" in alert["message"] and "33" not in alert["message"]
    screen(client, 4, ORDINARY)
    assert statuses(client) == ["corrected"]
    assert all(each["identical"] for each in reproductions(client))


def test_a_new_model_withdraws_only_what_is_clearly_ordinary(client, context, fitted, small_fit, monkeypatch):
    alert, describe = raise_alert(client), Judge.describe

    def refit_giving(tail):
        monkeypatch.setattr(
            Judge, "describe", lambda self, found: describe(self, replace(found, tail_probability=tail))
        )
        publish_fit(context, small_fit)
        sweep(context)

    for tail in (0.06, 0.04, 0.1):
        refit_giving(tail)
        assert statuses(client) == ["open"]
    refit_giving(0.6)
    assert [(each["status"], each["reason"]) for each in alerts(client)] == [("withdrawn", "new_model")]
    step(client, alert, "reopen")
    sweep(context)
    assert statuses(client) == ["open"]


def test_an_alert_outlasts_its_model_but_not_its_range(client, context, fitted):
    raise_alert(client)
    screen(client, 0, {"scorad": 110.0}, "RANGE")
    endpoints = ok(client.get(PATH))["endpoints"]
    wider = [each | {"max": 120} if each["name"] == "scorad" else each for each in endpoints]
    assert redefine(client, endpoints=wider)["model_version"] == 1
    run_queued(context, "sweep")
    assert statuses(client) == ["open"]
    assert [alert["reason"] for alert in alerts(client, "RANGE")] == ["definition_changed"]


@pytest.mark.parametrize("change", ["confirm", "remove"])
def test_losing_a_wrong_visit_withdraws_what_it_caused(client, context, fitted, change):
    screen(client, -1, SEVERE, visit="SCREENING")
    alert = raise_by_wrong_baseline(client)
    if change == "remove":
        ok(client.delete(f"{PATH}/subjects/NEW/visits/0", params={"reason": "Another subject's form"}))
    else:
        screen(client, 0, {"iga": 33})
        (baseline,) = (each for each in alerts(client, status="live") if each["time"] == 0)
        ok(resolve(client, baseline, "confirmed_error", endpoints=["easi", "iga", "scorad"]))
    assert ok(client.get(f"/alerts/{alert['id']}"))["status"] == "withdrawn"


def test_a_visit_records_what_was_confirmed_until_it_is_reopened(client, context, fitted):
    alert = ok(resolve(client, raise_alert(client), "confirmed_correct"))
    assert stored_visit(context, 4).confirmed == subjects.Confirmed(ANOMALOUS, 4)
    redefine(client, time_unit="day")
    assert stored_visit(context, 28).time_is_confirmed
    step(client, alert, "reopen")
    assert stored_visit(context, 28).confirmed is None
    ok(resolve(client, alert, "confirmed_error", endpoints=["easi"]))
    assert stored_visit(context, 28).errors == {"easi": 71.1}
    step(client, alert, "reopen")
    assert stored_visit(context, 28).errors is None and alerts(client, status="awaiting_correction") == []


@pytest.fixture
def late_is_implausible(monkeypatch):
    """Has any visit after week 100 judged `out` for its time, with no value suspected."""
    judge = Judge.judge

    def judge_time(self):
        about_time = {"verdict": "out", "reason": "implausible_time", "suspects": []}
        about_time |= {"tail_probability": 0.0, "error_probability": 0.9}
        return judge(self).model_copy(update=about_time if self._case.time > 100 else {})

    monkeypatch.setattr(Judge, "judge", judge_time)


def test_an_alert_about_the_time_follows_the_time(client, context, study, late_is_implausible):
    screen(client, 400, {"iga": 33}, "OTHER")
    assert screen(client, 400, ORDINARY, visit="WEEK 4")["query"]
    screen(client, None, {"easi": 18.0}, visit="WEEK 4")
    assert statuses(client) == ["open"]
    screen(client, 4, {}, visit="WEEK 4")
    assert statuses(client) == ["corrected"]

    ok(resolve(client, screen(client, 400, {}, visit="WEEK 4")["alert"], "confirmed_correct"))
    assert stored_visit(context, 400).time_is_confirmed
    assert not screen(client, 400, {"easi": 19.0}, visit="WEEK 4")["query"]
    moved = screen(client, 500, {}, visit="WEEK 4")
    assert moved["query"] and ok(resolve(client, moved["alert"], "confirmed_error"))["awaiting_correction"]
    screen(client, 4, {}, visit="WEEK 4")
    assert alerts(client, status="awaiting_correction") == []


def test_loaded_visits_count_as_unchecked_until_the_sweep(client, context, study, small_trial, request):
    def unchecked():
        return ok(client.get(f"{PATH}/alerts/summary"))["unchecked_visits"]

    request.getfixturevalue("fitted")
    assert unchecked() == ok(client.get(PATH))["counts"]["visits"]
    run_queued(context, "sweep")
    enter_history(client)
    assert unchecked() == 0
    load(client, "NEW", HISTORY | {4: ANOMALOUS})
    assert unchecked() == 1
    run_queued(context, "sweep")
    assert unchecked() == 0 and 4 in [alert["time"] for alert in alerts(client)]
