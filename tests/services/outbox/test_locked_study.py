"""What a lock stops behind the routes. tests/api/test_rules.py tries the routes themselves."""

from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from itertools import count

import pytest

from app.services.models.publishing import gather_training, publish
from app.services.models.schedule import queue_due_jobs
from app.store import jobs
from app.store.schema.tables import now
from app.store.studies import StudyLocked
from tests.support.alerts import PATH
from tests.support.api import HISTORY, items, ok, screen
from tests.support.jobs import start_refit
from tests.support.needs import on_both_databases
from tests.support.peers import deliver
from tests.support.redcap import connect
from tests.support.servers import wait_for

WHY = {"reason": "The last query is closed"}


def test_locking_and_unlocking_each_take_a_reason(client, study):
    for action in ("lock", "unlock"):
        for body in ({}, {"reason": " "}):
            assert client.post(f"{PATH}/{action}", json=body).status_code == 422
        assert ok(client.post(f"{PATH}/{action}", json=WHY))["locked"] == (action == "lock")
        assert client.post(f"{PATH}/{action}", json=WHY).status_code == 409
        event = items(client, f"{PATH}/audit")[0]
        assert (event["action"], event["detail"]) == (f"study.{action}ed", WHY)
    assert screen(client, 0, HISTORY[0])["id"]


def test_a_queued_refit_is_rejected_and_keeps_its_requester(client, study):
    asked = ok(client.post("/refit", json={"study": study}))
    ok(client.post(f"{PATH}/lock", json=WHY))
    (refit,) = items(client, f"{PATH}/refits")
    assert (refit["status"], refit["by"], asked["by"]) == ("rejected", *["VISITSCREEN_ADMIN_KEY"] * 2)


def test_a_repeat_is_refused_too_but_a_dry_run_is_not(client, study):
    visit = {"subject": "1001", "time": 0, "values": HISTORY[0]}
    ok(client.post("/screen", json=visit | {"study": study}))
    ok(client.post(f"{PATH}/lock", json=WHY))
    for dry_run, status in ((False, 409), (True, 200)):
        assert client.post("/screen", json=visit | {"study": study, "dry_run": dry_run}).status_code == status
        assert client.post(f"{PATH}/visits", json=[visit], params={"preview": dry_run}).status_code == status


@on_both_databases
def test_no_outside_call_until_it_is_unlocked(client, context, study, redcap, receiver):
    connect(client, redcap)
    ok(client.post(f"{PATH}/webhooks", json={"url": receiver.url}))
    screen(client, 0, {"easi": 99.0})
    ok(client.post(f"{PATH}/lock", json=WHY))
    deliver(context)
    assert not redcap.calls and not receiver.calls
    ok(client.post(f"{PATH}/unlock", json=WHY))
    deliver(context)
    assert redcap.calls and len(receiver.calls) == 1


def test_no_refit_starts_or_is_published(client, context, fitted, small_fit):
    job = start_refit(context)
    training = gather_training(context, job)
    ok(
        client.post(
            f"{PATH}/visits", json=[{"subject": f"N{n}", "time": 2, "values": HISTORY[2]} for n in range(99)]
        )
    )
    ok(client.post(f"{PATH}/lock", json=WHY))
    with pytest.raises(StudyLocked):
        publish(context, job, training, small_fit.model, small_fit.diagnostics)
    refit = ok(client.get(f"/refit/{job.id}"))
    assert (refit["status"], refit["reason"]) == ("rejected", "The study was locked.")

    def queued():
        queue_due_jobs(context, now() + timedelta(days=30))
        with context.database.read() as connection:
            return sorted(
                jobs.find(connection, each).kind for each in jobs.queued(connection, ["refit", "sweep"])
            )

    assert queued() == []
    assert ok(client.post(f"{PATH}/unlock", json=WHY))["model_version"] == 1
    assert queued() == ["refit", "sweep"]


@on_both_databases
def test_nothing_under_way_commits_after_the_lock(client, study):
    def enter(thread):
        for n in count():
            subject = f"{thread}-{n}" if thread % 2 else str(thread)  # new subjects, and corrections
            visit = {"study": study, "subject": subject, "time": 0, "values": {"easi": n % 70}}
            if (status := client.post("/screen", json=visit).status_code) != 200 or n > 2000:
                return status, n

    def stored():
        return sum(
            ok(client.get(f"{PATH}/trail?action=visit.{how}"))["total"] for how in ("entered", "changed")
        )

    with ThreadPoolExecutor(4) as threads:
        ends = threads.map(enter, range(4))
        wait_for(lambda: stored() > 12)
        ok(client.post(f"{PATH}/lock", json=WHY))
        at_the_lock = stored()
        statuses, accepted = zip(*ends, strict=True)
    assert set(statuses) == {409} and stored() == at_the_lock == sum(accepted)
    assert items(client, f"{PATH}/trail")[0]["action"] == "study.locked"
