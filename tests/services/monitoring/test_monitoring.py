from datetime import timedelta

from app.services.models.schedule import queue_due_jobs
from app.stats.simulation import eczema_trial
from app.stats.simulation.planting import plant_bad_site
from app.store.schema.tables import now
from tests.support.api import (
    ANOMALOUS,
    HISTORY,
    ORDINARY,
    STUDY,
    enter_history,
    items,
    load_trial,
    ok,
    screen,
)
from tests.support.jobs import publish_fit, run_queued
from tests.support.needs import on_both_databases

PATH = f"/studies/{STUDY}"


@on_both_databases
def test_a_bad_site_is_flagged_once_and_screened_more_strictly(client, context, small_fit):
    load_trial(client, plant_bad_site(eczema_trial(2, 120, 6), "S02", "rounded", 2), flagged_site_level=0.8)
    assert {site["status"] for site in items(client, f"{PATH}/sites")} == {"too_few"}
    publish_fit(context, small_fit)
    run_queued(context, "sites")
    worst, *others = items(client, f"{PATH}/sites")
    assert (worst["site"], worst["status"]) == ("S02", "flagged") and worst["reasons"] and worst["evidence"]
    assert "flagged" not in {site["status"] for site in others}

    def refresh_in_an_hour():
        queue_due_jobs(context, now() + timedelta(hours=1))
        run_queued(context, "sites")
        return len(items(client, f"{PATH}/sites/S02/history"))

    assert refresh_in_an_hour() == 1  # nothing has changed
    for site, expected in (("S02", (0.8, True)), ("S01", (0.95, False))):
        enter_history(client, site, site=site)
        verdict = screen(client, 4, ORDINARY, site)
        assert (verdict["level"], verdict["stricter_level"]) == expected
    assert refresh_in_an_hour() == 2
    assert len(items(client, f"{PATH}/audit", action="site.flagged")) == 1


def test_health_shows_when_the_alert_rate_drifts(client, fitted):
    def enter(subjects, values):
        for subject in map(str, subjects):
            screen(client, 0, HISTORY[0], subject)
            screen(client, 2, values, subject)
            screen(client, 2, HISTORY[2], subject)  # a correction does not hide the alert
        return ok(client.get(f"{PATH}/health"))

    assert enter(range(2), ANOMALOUS)["alert_rate"]["drift"] == "too_few"
    assert enter(range(2, 50), HISTORY[2])["alert_rate"]["drift"] == "none"
    health = enter(range(50, 60), ANOMALOUS)
    assert health["alert_rate"] == {
        "visits": 60,
        "alerts": 12,
        "observed": 0.2,
        "expected": 0.05,
        "drift": "high",
    }
    assert (health["visits_since_fit"], health["open_alerts"], health["model_version"]) == (120, 0, 1)


def test_metrics_and_service_health(client, fitted):
    enter_history(client)
    metrics = client.get("/metrics").text
    assert 'visitscreen_verdicts_total{verdict="unscreened"} 1.0' in metrics
    assert 'visitscreen_request_seconds_count{method="POST",route="/screen",status="200"} 2.0' in metrics
    assert f'visitscreen_refits_total{{status="published",study="{STUDY}"}} 1.0' in metrics
    assert f'visitscreen_model_age_seconds{{study="{STUDY}"}}' in metrics
    assert ok(client.get("/health")) == {
        "status": "degraded",
        "database": "ok",
        "redis": "not_used",
        "workers": 0,
        "queue": {"queued": 2, "running": 0},
    }
