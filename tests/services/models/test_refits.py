import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import timedelta

import pytest

from app.services.models.publishing import gather_training, publish
from app.services.models.schedule import queue_due_jobs
from app.store import jobs
from app.store.schema.tables import now
from tests.support.api import ANOMALOUS, DEFINITION, HISTORY, STUDY, enter_history, items, ok, screen
from tests.support.jobs import publish_fit, run_queued, start_refit
from tests.support.needs import on_both_databases, shared_file

PATH = f"/studies/{STUDY}"


def refit_here(client, context):
    reply = client.post("/refit", json={"study": STUDY, "seed": 5})
    assert reply.status_code == 202
    run_queued(context, "refit")
    return ok(client.get(f"/refit/{reply.json()['id']}"))


def statuses(client):
    return [refit["status"] for refit in items(client, f"{PATH}/refits")]


@on_both_databases
def test_a_study_has_one_refit_at_a_time(client, study):
    with ThreadPoolExecutor(8) as threads:
        ids = set(threads.map(lambda _: ok(client.post("/refit", json={"study": study}))["id"], range(8)))
    assert len(ids) == 1 and statuses(client) == ["queued"]


def test_too_little_data_is_rejected_with_what_is_needed(client, context):
    definition = json.loads(shared_file("trials/genad_eczema.json").read_text())
    ok(client.put(PATH, json=definition | {"model": "paper"}))
    ok(client.post(f"{PATH}/visits", content=shared_file("trials/genad_eczema.csv").read_bytes()))
    refit = refit_here(client, context)
    assert refit["status"] == "rejected" and "40" in refit["reason"]
    screen(client, 0, {"easi": 20.0})
    assert screen(client, 90, {"easi": 12.0})["reason"] == "no_model"


def test_a_refit_starts_warm_and_can_be_rolled_back(client, context, fitted):
    enter_history(client)
    first = screen(client, 4, ANOMALOUS)
    refit = refit_here(client, context)
    assert (refit["status"], refit["model_version"], refit["progress"]) == ("published", 2, 1)
    assert refit["diagnostics"]["warm_start"]
    assert screen(client, 4, ANOMALOUS)["model_version"] == 2

    screen(client, 2, {"easi": 25.0})
    assert ok(client.get(f"/verdicts/{first['id']}/reproduction"))["identical"]
    screen(client, 2, HISTORY[2])

    ok(client.post(f"{PATH}/rollback", json={"version": 1}))
    assert [(v["version"], v["active"]) for v in items(client, f"{PATH}/versions")] == [(2, False), (1, True)]
    assert screen(client, 4, ANOMALOUS) == first
    assert client.post(f"{PATH}/rollback", json={"version": 3}).status_code == 404


def test_a_fit_that_fails_the_gate_leaves_the_old_model_serving(
    client, context, fitted, small_fit, monkeypatch
):
    monkeypatch.setattr(
        "worker.fitting.fit.fit_model", lambda *_, **__: replace(small_fit, rejection="R-hat is 2")
    )
    refit = refit_here(client, context)
    assert (refit["status"], refit["reason"], refit["model_version"]) == ("rejected", "R-hat is 2", None)
    assert ok(client.get(PATH))["model_version"] == 1


@on_both_databases
def test_a_refit_whose_lease_lapsed_fails_and_cannot_publish(client, context, fitted, small_fit):
    job = start_refit(context)
    training = gather_training(context, job)
    with context.database.write() as connection:
        jobs.update(connection, job, heartbeat_at=now() - timedelta(minutes=1))
    assert ok(client.post("/refit", json={"study": fitted}))["id"] != job.id
    publish(context, job, training, small_fit.model, small_fit.diagnostics)
    assert statuses(client) == ["queued", "failed", "published"]
    assert ok(client.get(PATH))["model_version"] == 1


@pytest.mark.parametrize(
    ("schedule", "hours", "due"),
    [
        ({"interval_hours": 6, "min_new_visits": 2}, 7, True),
        ({"interval_hours": 6, "min_new_visits": 2}, 5, False),
        ({"interval_hours": 6, "min_new_visits": 3}, 7, False),
        ({"interval_hours": None, "min_new_visits": 1}, 1000, False),
    ],
)
def test_periodic_refits_wait_for_the_interval_and_new_visits(client, context, fitted, schedule, hours, due):
    ok(client.put(PATH, json=DEFINITION | {"refit": schedule}))
    enter_history(client)
    screen(client, 2, {"easi": 22.0})  # a visit counts once, however often it changes
    for _ in range(2):
        queue_due_jobs(context, now() + timedelta(hours=hours))
    assert statuses(client) == ["queued"] * due + ["published"]


def test_a_change_that_retires_the_model_brings_a_refit_at_once(client, context, fitted):
    ok(client.put(PATH, json=DEFINITION | {"time_unit": "day"}))
    queue_due_jobs(context)
    assert statuses(client) == ["queued", "published"]


def test_publishing_twice_queues_its_checks_once(context, fitted, small_fit):
    publish_fit(context, small_fit)
    with context.database.read() as connection:
        assert len(jobs.queued(connection, ["sweep", "sites"])) == 2
