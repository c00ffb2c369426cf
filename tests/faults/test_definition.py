"""A study's definition changed while a real refit runs, or in the middle of a request."""

import pytest

from app.store import subjects
from tests.faults.helpers import begin_refit, frozen, job_process
from tests.support.api import DEFINITION, ORDINARY, await_refit, enter_history, items, ok, screen
from tests.support.processes import Running
from tests.support.servers import wait_for

QUICK = DEFINITION | {"classes": 2}
IN_DAYS = QUICK | {"time_unit": "day", "visits": {}}
UNSCHEDULED = {"refit": {"interval_hours": None}}
WITHOUT_SCORAD = QUICK | {"endpoints": DEFINITION["endpoints"][:2]}


@pytest.fixture
def backend():
    """On SQLite, a frozen job might be holding the only write lock."""
    return "postgres"


def change_mid_fit(client, study, worker, *definitions):
    refit_id = begin_refit(client)
    with frozen(job_process(worker.process.pid).pid):
        for definition in definitions:
            ok(client.put(f"/studies/{study}", json=definition))
    return await_refit(client, refit_id)


def test_a_fit_in_weeks_never_screens_days(settings, client, fitted):
    enter_history(client)
    with Running(settings, "worker") as worker:
        overtaken = change_mid_fit(client, fitted, worker, IN_DAYS)
        assert overtaken["status"] == "rejected" and "changed" in overtaken["reason"]
        assert screen(client, 28, ORDINARY)["reason"] == "no_model"
        assert client.post(f"/studies/{fitted}/rollback", json={"version": 1}).status_code == 409
        wait_for(lambda: ok(client.get(f"/studies/{fitted}"))["model_version"], 120)  # by the schedule
    assert screen(client, 28, ORDINARY).items() >= {"verdict": "in", "model_version": 2}.items()
    assert [each["status"] for each in items(client, f"/studies/{fitted}/refits")] == [
        "published",
        "rejected",
        "published",
    ]


def test_a_change_of_time_unit_rejects_the_fit_even_if_it_is_undone(settings, client, fitted):
    with Running(settings, "worker") as worker:
        overtaken = change_mid_fit(client, fitted, worker, IN_DAYS | UNSCHEDULED, QUICK | UNSCHEDULED)
    assert overtaken["status"] == "rejected"
    assert ok(client.get(f"/studies/{fitted}"))["model_version"] is None


def test_a_fit_serves_the_endpoints_that_remain(settings, client, fitted):
    enter_history(client)
    with Running(settings, "worker") as worker:
        assert change_mid_fit(client, fitted, worker, WITHOUT_SCORAD | UNSCHEDULED)["status"] == "published"
    remaining = {name: value for name, value in ORDINARY.items() if name != "scorad"}
    assert screen(client, 4, remaining).items() >= {"verdict": "in", "model_version": 2}.items()


def test_a_fit_survives_a_new_order_of_endpoints_and_a_new_level(settings, client, fitted):
    enter_history(client)
    before = screen(client, 4, ORDINARY)
    with Running(settings, "worker") as worker:
        harmless = QUICK | {"endpoints": DEFINITION["endpoints"][::-1], "level": 0.99}
        assert change_mid_fit(client, fitted, worker, harmless)["status"] == "published"
    after = screen(client, 4, ORDINARY)
    assert (after["verdict"], after["model_version"], after["level"]) == ("in", 2, 0.99)
    for name, check in after["endpoints"].items():
        assert check["expected"] == pytest.approx(before["endpoints"][name]["expected"], rel=0.4)


@pytest.fixture
def overtaken(client, fitted, monkeypatch):
    """A study that goes over to days just after the next request has read its definition."""
    enter_history(client)

    def change_then_find(*arguments):
        monkeypatch.undo()
        ok(client.put(f"/studies/{fitted}", json=IN_DAYS))
        return subjects.find(*arguments)

    monkeypatch.setattr(subjects, "find", change_then_find)
    return fitted


@pytest.mark.parametrize("dry_run", [False, True])
def test_an_overtaken_screen_does_not_use_the_old_model(client, overtaken, dry_run):
    assert screen(client, 16, ORDINARY, dry_run=dry_run)["reason"] == "no_model"


def test_an_overtaken_prediction_does_not_use_the_old_model(client, overtaken):
    reply = client.post("/predict", json={"study": overtaken, "subject": "NEW", "times": [16]})
    assert reply.status_code == 409 and "no fitted model" in reply.text
