"""What a data manager meets as a study corrects, confirms and removes its data."""

import csv
import io

import pytest

from app.services.models.publishing import gather_training
from tests.support.alerts import (
    ALERTS,
    MILD,
    PATH,
    SEVERE,
    actions,
    alerts,
    load,
    raise_alert,
    raise_by_wrong_baseline,
    resolve,
    statuses,
    step,
    still_severe,
    sweep,
)
from tests.support.api import ANOMALOUS, DEFINITION, HISTORY, ORDINARY, items, ok, screen
from tests.support.jobs import start_refit
from tests.support.lived_in import reproductions
from tests.support.needs import on_both_databases

pytestmark = on_both_databases


def test_a_confirmed_value_is_not_queried_again(client, context, fitted):
    alert = raise_alert(client)
    assert screen(client, 4, ANOMALOUS)["query"]
    ok(resolve(client, alert, "confirmed_correct"))
    again = screen(client, 4, ANOMALOUS)
    assert (again["query"], again["alert"]) == (False, {"id": alert["id"], "status": "confirmed_correct"})
    other = screen(client, 4, {"iga": 33})
    assert other["query"] and other["suspects"] == ["iga"] and "71.1" not in other["message"]
    assert statuses(client) == ["confirmed_correct", "open"]


def test_a_confirmed_error_is_listed_until_corrected_and_alerts_if_it_returns(client, context, fitted):
    first = ok(resolve(client, raise_alert(client), "confirmed_error"))
    assert screen(client, 4, ANOMALOUS)["alert"] == {"id": first["id"], "status": "confirmed_error"}
    assert [alert["id"] for alert in alerts(client, status="awaiting_correction")] == [first["id"]]
    screen(client, 4, ORDINARY)
    assert alerts(client, status="awaiting_correction") == []
    assert actions(client, first) == ["opened", "confirmed_error", "error_corrected"]

    assert screen(client, 4, ANOMALOUS)["query"]
    sweep(context)
    assert statuses(client) == ["confirmed_error", "open"]
    step(client, alerts(client)[1], "dismiss")
    assert [alert["id"] for alert in alerts(client, status="awaiting_correction")] == [first["id"]]


@pytest.mark.parametrize("through", ["screen", "load"])
def test_a_corrected_baseline_withdraws_the_follow_ups_alert(client, fitted, through):
    alert = raise_by_wrong_baseline(client)
    load(client, "NEW", {0: SEVERE}) if through == "load" else screen(client, 0, SEVERE)
    withdrawn = ok(client.get(f"/alerts/{alert['id']}"))
    assert (withdrawn["status"], withdrawn["reason"]) == ("withdrawn", "other_visit_changed")
    assert alerts(client, status="live") == []
    screen(client, 0, MILD)
    assert alerts(client, status="live")


def test_an_added_endpoint_is_no_correction(client, fitted):
    screen(client, 0, MILD)
    screen(client, 2, MILD)
    assert screen(client, 4, still_severe(client, 4) | {"iga": None})["query"]
    screen(client, 0, SEVERE)
    screen(client, 2, still_severe(client))
    screen(client, 4, still_severe(client, 4))
    assert {alert["status"] for alert in alerts(client) if alert["time"] == 4} == {"withdrawn"}


def test_unscheduled_visits_stay_apart_as_in_files(client, study):
    for time, easi in ((33, 20.0), (61, 10.0), (33, 21.0)):
        screen(client, time, {"easi": easi}, visit="UNSCHEDULED")
    stored = ok(client.get(f"{PATH}/subjects/NEW"))["visits"]
    assert [(visit["time"], visit["values"]["easi"]) for visit in stored] == [(33, 21), (61, 10)]
    export = "subject,visit,time,easi\nNEW,UNSCHEDULED,33,21\nNEW,UNSCHEDULED,61,10\n"
    assert ok(client.post(f"{PATH}/visits", content=export))["stored"] == 0
    rows = [
        {"subject": "NEW", "visit": "UNSCHEDULED", "time": time, "values": {"iga": 1}} for time in (33, 70)
    ]
    assert ok(client.post(f"{PATH}/visits", json=rows)).items() >= {"new": 1, "changed": 1}.items()
    vague = {"study": study, "subject": "NEW", "visit": "UNSCHEDULED", "values": {"iga": 2}}
    assert client.post("/screen", json=vague).status_code == 409


def test_alerts_stay_with_the_site_that_holds_the_source(client, fitted):
    raise_alert(client, site="07")
    screen(client, 8, {"iga": 33}, site="09")
    assert ok(client.get(f"{PATH}/subjects/NEW"))["site"] == "09"
    assert [(alert["time"], alert["site"]) for alert in alerts(client)] == [(4, "07"), (8, "09")]
    assert [alert["time"] for alert in items(client, ALERTS, site="07")] == [4]


def test_a_mistyped_subject_can_be_removed(client, context, fitted):
    before = ok(client.get(PATH))["counts"]
    raise_alert(client, site="ONLY")
    assert client.delete(f"{PATH}/subjects/NEW", params={"reason": " "}).status_code == 422
    removal = ok(client.delete(f"{PATH}/subjects/NEW", params={"reason": "Mistyped ID"}))
    assert (removal["visits_removed"], removal["alerts_withdrawn"]) == (3, 1)
    assert ok(client.get(PATH))["counts"] == before
    assert client.get(f"{PATH}/subjects/NEW").status_code == 404
    assert items(client, f"{PATH}/subjects", search="NEW") == []
    assert "ONLY" not in {site["site"] for site in items(client, f"{PATH}/sites")}
    assert len(gather_training(context, start_refit(context)).courses) == before["subjects"]
    assert [(alert["status"], alert["reason"]) for alert in alerts(client)] == [
        ("withdrawn", "subject_removed")
    ]
    (event,) = items(client, f"{PATH}/audit", action="subject.removed")
    assert event["detail"]["reason"] == "Mistyped ID"
    assert ANOMALOUS in [each["values"] for each in items(client, f"{PATH}/subjects/NEW/revisions")]
    assert [each["identical"] for each in reproductions(client)] == [True] * 3
    screen(client, 0, HISTORY[0])
    assert len(ok(client.get(f"{PATH}/subjects/NEW"))["visits"]) == 1


def test_a_download_holds_what_the_filter_lists(client, study):
    for subject, site in (("A-1", "07"), ("A-2", "09"), ("B-1", "07"), ("B%", "07")):
        screen(client, 0, {"iga": 33}, subject, site=site)
    step(client, alerts(client, "B-1")[0], "query")
    for chosen, wanted in (
        ({}, {"A-1", "A-2", "B%"}),
        ({"subject": "A-2"}, {"A-2"}),
        ({"search": "a-", "site": "07"}, {"A-1"}),
        ({"search": "%"}, {"B%"}),
        ({"status": "queried"}, {"B-1"}),
        ({"source": "sweep"}, set()),
        ({"below_error_probability": 0.5}, set()),
    ):
        rows = list(csv.DictReader(io.StringIO(client.get(f"{PATH}/queries", params=chosen).text[1:])))
        assert [row["alert_id"] for row in rows] == [alert["id"] for alert in items(client, ALERTS, **chosen)]
        assert {row["subject"] for row in rows} == wanted


def test_a_query_quotes_the_readings_and_not_their_average(client, context, study):
    ok(client.put(PATH, json=DEFINITION | {"repeats": "mean"}))
    ok(client.post(f"{PATH}/visits", content="subject,time,easi\nNEW,0,20.5\nNEW,0,205\n"))
    sweep(context)
    (alert,) = alerts(client)
    assert "readings 20.5 and 205.0" in alert["message"] and "112" not in alert["message"]
    assert reproductions(client)[0]["identical"]
    assert "EASI 99.0" in screen(client, 0, {"easi": 99.0})["message"]
