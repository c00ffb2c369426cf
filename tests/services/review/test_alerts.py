import numpy as np

from app.services.models.publishing import gather_training
from tests.support.api import ANOMALOUS, HISTORY, ORDINARY, STUDY, enter_history, items, ok, screen
from tests.support.jobs import publish_fit, run_queued, start_refit
from tests.support.needs import on_both_databases

ALERTS = f"/studies/{STUDY}/alerts"


def alerts(client, subject="NEW"):
    return items(client, ALERTS, subject=subject, status="all")


def statuses(client, subject="NEW"):
    return sorted(alert["status"] for alert in alerts(client, subject))


def resolve(client, alert, status, **fields):
    return client.post(f"/alerts/{alert['id']}/resolve", json={"status": status, **fields})


def raise_alert(client):
    enter_history(client, site="07")
    screen(client, 4, ANOMALOUS)
    return alerts(client)[0]


def load(client, subject, visits):
    rows = [{"subject": subject, "time": time, "values": values} for time, values in visits.items()]
    ok(client.post(f"/studies/{STUDY}/visits", json=rows))


@on_both_databases
def test_a_visit_has_one_open_alert_which_a_correction_closes(client, fitted):
    alert = raise_alert(client)
    assert (alert["site"], alert["time"], alert["suspects"]) == ("07", 4, ["easi"])
    latest = screen(client, 4, {"easi": 70.0})
    assert [(a["id"], a["verdict_id"]) for a in alerts(client)] == [(alert["id"], latest["id"])]
    assert resolve(client, alert, "confirmed_correct", verdict_id=alert["verdict_id"]).status_code == 409
    screen(client, 4, ORDINARY)
    assert statuses(client) == ["corrected"]
    assert (
        items(client, f"/studies/{STUDY}/audit", action="alert.corrected")[0]["detail"]["alert"]
        == alert["id"]
    )


def test_a_looser_level_or_a_new_model_does_not_close_an_alert(client, context, fitted, small_fit):
    enter_history(client)
    assert screen(client, 4, ORDINARY, level=0.001)["verdict"] == "out"
    publish_fit(context, small_fit)
    assert screen(client, 4, ORDINARY)["verdict"] == "in"
    run_queued(context, "sweep")
    assert statuses(client) == ["open"]


def test_a_correction_in_a_file_closes_its_alert(client, fitted):
    raise_alert(client)
    load(client, "NEW", {4: ORDINARY})
    assert statuses(client) == ["corrected"]


def test_a_corrected_baseline_closes_its_alert(client, study):
    screen(client, 0, {"easi": 294.0})
    screen(client, 0, {"iga": 4})
    assert statuses(client) == ["open"]
    screen(client, 0, {"easi": 29.4})
    assert statuses(client) == ["corrected"]


@on_both_databases
def test_a_reviewed_value_never_alerts_again(client, context, fitted):
    alert = raise_alert(client)
    resolved = ok(resolve(client, alert, "confirmed_correct", comment="A real flare"))
    assert resolved["comment"] == "A real flare" and resolved["resolved_at"].endswith("Z")
    assert ok(resolve(client, alert, "confirmed_correct", comment="A real flare")) == resolved
    assert resolve(client, alert, "confirmed_error").status_code == 409
    assert screen(client, 4, {"scorad": 49.0})["verdict"] == "out"
    run_queued(context, "sweep")
    assert statuses(client) == ["confirmed_correct"]
    (event,) = items(client, f"/studies/{STUDY}/audit", action="alert.resolved")
    assert (event["key_id"], event["detail"]["comment"]) == (resolved["resolved_by"], "A real flare")


def test_a_confirmed_error_leaves_training_and_histories_until_corrected(client, context, fitted):
    ok(resolve(client, raise_alert(client), "confirmed_error"))
    enter_history(client, "TWIN", site="07")
    screen(client, 4, {"iga": 3, "scorad": ORDINARY["scorad"]}, "TWIN")
    mine, twin = (screen(client, 8, ORDINARY, name, dry_run=True) for name in ("NEW", "TWIN"))
    assert mine["endpoints"] == twin["endpoints"]

    job = start_refit(context)

    def trained_easi():
        return next(c for c in gather_training(context, job).courses if c.site == "07").values[-1, 0]

    assert np.isnan(trained_easi())
    screen(client, 4, ORDINARY)
    assert trained_easi() == ORDINARY["easi"]


@on_both_databases
def test_the_sweep_finds_loaded_errors_once(client, context, fitted, small_fit):
    later = {8: {"easi": 14.0, "iga": 3, "scorad": 44.0}}
    load(client, "VISIT", HISTORY | {4: ANOMALOUS} | later)
    load(client, "BASE", HISTORY | {0: HISTORY[0] | {"easi": 2.9}, 4: ORDINARY} | later)
    load(client, "RANGE", HISTORY | {4: ORDINARY | {"iga": 33}})
    run_queued(context, "sweep")
    found = [
        [(a["time"], a["suspects"][0], a["source"]) for a in alerts(client, s)]
        for s in ("VISIT", "BASE", "RANGE")
    ]
    assert found == [[(4, "easi", "sweep")], [(0, "easi", "sweep")], [(4, "iga", "sweep")]]

    ranked = items(client, ALERTS)
    probabilities = [alert["error_probability"] for alert in ranked]
    assert probabilities == sorted(probabilities, reverse=True)
    assert all(
        ok(client.get(f"/verdicts/{alert['verdict_id']}/reproduction"))["identical"] for alert in ranked
    )
    assert items(client, ALERTS, limit=2, offset=1) == ranked[1:3]
    assert items(client, ALERTS, min_error_probability=probabilities[1]) == [
        alert for alert in ranked if alert["error_probability"] >= probabilities[1]
    ]
    publish_fit(context, small_fit)
    run_queued(context, "sweep")
    assert items(client, ALERTS) == ranked


def test_a_late_endpoint_does_not_close_what_a_sweep_found(client, context, fitted):
    load(client, "NEW", HISTORY | {4: {"easi": 45.0, "iga": 3}, 8: ORDINARY})
    run_queued(context, "sweep")
    assert [alert["time"] for alert in alerts(client)] == [4]
    assert screen(client, 4, {"scorad": 49.2}, level=1 - 1e-12)["verdict"] == "in"
    assert statuses(client) == ["open"]
    screen(client, 4, ORDINARY)
    assert statuses(client) == ["corrected"]
