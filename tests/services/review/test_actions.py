import pytest

from tests.support.alerts import (
    ALERTS,
    PATH,
    SEVERE,
    actions,
    alerts,
    raise_by_wrong_baseline,
    redefine,
    resolve,
    statuses,
    step,
)
from tests.support.api import ORDINARY, enter_history, items, ok, screen
from tests.support.needs import on_both_databases


def impossible(client, subject="NEW"):
    return screen(client, 0, {"iga": 33}, subject)["alert"]


@on_both_databases
def test_a_queried_alert_that_is_corrected_waits_to_be_seen(client, study):
    alert = impossible(client)
    assert step(client, alert, "query", comment="Query 12")["status"] == "queried"
    assert not screen(client, 0, {"iga": 33})["query"]
    assert screen(client, 0, {"iga": 34})["query"] and statuses(client) == ["queried"]
    screen(client, 0, {"iga": 3})
    assert [each["status"] for each in alerts(client, status="answered")] == ["corrected"]
    ok(client.post(f"/alerts/{alert['id']}/acknowledge"))
    assert alerts(client, status="answered") == []
    assert actions(client, alert) == ["opened", "queried", "updated", "corrected", "acknowledged"]
    assert client.post(f"/alerts/{alert['id']}/reopen").status_code == 409


def test_a_queried_alert_is_withdrawn_only_once_a_person_has_seen_why(client, fitted):
    alert = step(client, raise_by_wrong_baseline(client), "query")
    screen(client, 0, SEVERE)
    held = ok(client.get(f"/alerts/{alert['id']}"))
    assert (held["status"], held["unseen"]) == ("queried", "other_visit_changed")
    assert (
        step(client, alert, "acknowledge").items()
        >= {"status": "withdrawn", "reason": held["unseen"]}.items()
    )


def test_a_dismissal_ends_the_query_and_says_nothing_of_the_value(client, study):
    alert = step(client, impossible(client), "dismiss")
    again = screen(client, 0, {"iga": 33})
    assert (again["verdict"], again["query"], again["alert"]["status"]) == ("out", False, "dismissed")
    assert ok(client.get(f"{PATH}/subjects/NEW"))["visits"][0]["confirmed_correct"] == []
    step(client, alert, "reopen")
    assert screen(client, 0, {"iga": 33})["query"]


@on_both_databases
def test_many_alerts_take_a_step_together_or_not_at_all(client, study):
    ids = [impossible(client, subject)["id"] for subject in "ABC"]
    ok(resolve(client, {"id": ids[2]}, "confirmed_correct"))
    refused = client.post(f"{ALERTS}/review", json={"action": "confirmed_error", "alerts": ids})
    assert (
        refused.status_code == 409 and ids[2] in refused.json()["detail"] and len(items(client, ALERTS)) == 2
    )
    assert (
        ok(client.post(f"{ALERTS}/review", json={"action": "confirmed_error", "alerts": ids[:2]}))["total"]
        == 2
    )
    summary = ok(client.get(f"{ALERTS}/summary"))
    assert summary["awaiting_correction"] == 2
    assert summary["reviews"] == {
        "reviewed": 3,
        "errors": 2,
        "confirmed_share": pytest.approx(2 / 3),
        "predicted_share": 1,
    }


def test_an_unlikely_error_is_listed_but_not_queried(client, fitted):
    redefine(client, min_query_probability=0.9)
    enter_history(client)
    reply = screen(client, 4, ORDINARY, level=0.001)
    assert (reply["verdict"], reply["query"], statuses(client)) == ("out", False, ["open"])
    impossible(client, "SURE")
    summary = ok(client.get(f"{ALERTS}/summary"))
    assert summary["worth_a_query"] == {"alerts": 1, "expected_errors": 1}
    assert summary["the_rest"] == {"alerts": 1, "expected_errors": reply["error_probability"]}
