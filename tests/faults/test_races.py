"""Races between two `serve` processes on one database, each with its own worker and schedule."""

from contextlib import ExitStack
from datetime import timedelta
from functools import partial
from itertools import cycle, islice
from types import SimpleNamespace

import pytest

from app.services.context import open_context
from app.services.models.schedule import queue_due_jobs
from app.settings import Settings
from app.stats.types import FitSpec
from app.store import jobs
from app.store.schema.tables import now
from tests.faults.helpers import COURSE, Stream, at_once
from tests.support.api import (
    ADMIN_KEY,
    ANOMALOUS,
    DEFINITION,
    ORDINARY,
    await_refit,
    enter_history,
    items,
    load_trial,
    ok,
    screen,
)
from tests.support.jobs import publish_fit, skip_checks
from tests.support.processes import serving
from worker.fitting.fit import fit_model

UNSCHEDULED = {"refit": {"interval_hours": None}}


@pytest.fixture(scope="module", params=["sqlite", "postgres"])
def pair(request, tmp_path_factory):
    """Both are started at the same moment on an empty database, so their migrations race as well."""
    url = request.getfixturevalue("postgres").new_database() if request.param == "postgres" else None
    folder = tmp_path_factory.mktemp("data")
    settings = Settings(database_url=url, data_dir=folder, admin_key=ADMIN_KEY, job_niceness=0)
    with ExitStack() as stack:
        services = at_once([lambda: stack.enter_context(serving(settings))] * 2)
        yield SimpleNamespace(
            clients=[service.client for service in services],
            context=stack.enter_context(open_context(settings)),
        )


@pytest.fixture
def client(pair):
    return pair.clients[0]


@pytest.fixture
def study(request, client):
    name = request.node.originalname
    return ok(client.put(f"/studies/{name}", json=DEFINITION | UNSCHEDULED))["study"]


@pytest.fixture
def fitted(pair, study, small_fit):
    publish_fit(pair.context, small_fit, study)
    skip_checks(pair.context)
    return study


@pytest.fixture(scope="module")
def other_fit(small_trial):
    return fit_model(FitSpec(small_trial.scales, classes=1), small_trial.courses, seed=2)


def on_both(pair, calls):
    """Run each call with a client, sharing them between the two processes."""
    return at_once([partial(call, client) for call, client in zip(calls, cycle(pair.clients))])


def revisions(client, study, subject="NEW"):
    return items(client, f"/studies/{study}/subjects/{subject}/revisions", limit=1000)[::-1]


def test_simultaneous_starts_migrate_once(client):
    assert len(items(client, "/keys")) == len(items(client, "/audit")) == 1


def test_fifty_copies_store_one_revision_one_verdict_and_one_alert(pair, client, fitted):
    for time, values in (COURSE | {4: ANOMALOUS}).items():  # the first also races to create the subject
        replies = on_both(pair, [partial(screen, time=time, values=values, study=fitted)] * 50)
        assert replies == [replies[0]] * 50
    assert [revision["revision"] for revision in revisions(client, fitted)] == [1, 1, 1]
    assert len(items(client, f"/studies/{fitted}/verdicts")) == 3
    assert len(items(client, f"/studies/{fitted}/alerts", status="all")) == 1


def test_simultaneous_corrections_form_one_chain(pair, client, fitted):
    enter_history(client, study=fitted)
    sent = [{"easi": easi + n / 10} for n in range(10) for easi in (17.0, 70.0)]
    sent[1::4], sent[2::4] = sent[2::4], sent[1::4]  # so that each process gets both kinds
    replies = on_both(pair, [partial(screen, time=4, values=values, study=fitted) for values in sent])
    chain = [revision for revision in revisions(client, fitted) if revision["time"] == 4]
    assert [revision["revision"] for revision in chain] == list(range(1, 21))
    assert [chain[reply["revision"] - 1]["values"] for reply in replies] == sent
    assert ok(client.get(f"/studies/{fitted}/subjects/NEW"))["visits"][-1]["values"] == chain[-1]["values"]
    last = max(replies, key=lambda reply: reply["revision"])
    still_open = [alert["verdict_id"] for alert in items(client, f"/studies/{fitted}/alerts")]
    assert still_open == ([last["id"]] if last["verdict"] == "out" else [])


def test_endpoints_sent_at_once_by_form_and_by_file_are_all_kept(pair, client, study):
    subjects = [str(number) for number in range(8)]

    def load(client, name, order):
        visits = [{"subject": s, "time": 0, "values": {name: ORDINARY[name]}} for s in subjects[::order]]
        return ok(client.post(f"/studies/{study}/visits", json=visits))

    forms = [partial(screen, time=0, values={"iga": 3}, subject=s, study=study) for s in subjects]
    on_both(pair, [partial(load, name="easi", order=1), partial(load, name="scorad", order=-1), *forms])
    for subject in subjects:
        chain = revisions(client, study, subject)
        assert [len(revision["values"]) for revision in chain] == [1, 2, 3]
        assert chain[-1]["values"] == ORDINARY


def test_two_reviewers_cannot_both_resolve_an_alert(pair, client, fitted):
    enter_history(client, study=fitted)
    screen(client, 4, ANOMALOUS, study=fitted)
    (alert,) = items(client, f"/studies/{fitted}/alerts")

    def resolve(client, status):
        return client.post(f"/alerts/{alert['id']}/resolve", json={"status": status}).status_code

    rulings = [partial(resolve, status=status) for status in ("confirmed_correct", "confirmed_error")]
    assert sorted(on_both(pair, rulings)) == [200, 409]
    assert len(items(client, f"/studies/{fitted}/audit", action="alert.resolved")) == 1


def test_simultaneous_requests_make_one_refit_which_one_worker_runs(pair, client, study, small_trial):
    load_trial(client, small_trial, study, classes=2, **UNSCHEDULED)
    (refit_id,) = set(on_both(pair, [lambda c: ok(c.post("/refit", json={"study": study}))["id"]] * 20))
    assert await_refit(client, refit_id)["status"] == "published"
    assert len(items(client, f"/studies/{study}/versions")) == 1
    with pair.context.database.read() as connection:
        assert jobs.find(connection, refit_id).attempts == 1


def test_simultaneous_schedulers_queue_one_refit(pair, client, study):
    ok(client.put(f"/studies/{study}", json=DEFINITION | {"refit": {"min_new_visits": 1}}))
    enter_history(client, study=study)

    def schedule():
        with open_context(pair.context.settings) as context:
            queue_due_jobs(context, now() + timedelta(days=2))

    at_once([schedule] * 8)
    assert len(items(client, f"/studies/{study}/refits")) == 1
    assert len(items(client, f"/studies/{study}/audit", action="refit.requested")) == 1


def numbers(verdict):
    return {name: verdict[name] for name in ("tail_probability", "error_probability", "endpoints")}


def test_no_verdict_mixes_two_model_versions(pair, client, fitted, other_fit):
    def course_under_present_model():
        replies = [screen(client, time, values, study=fitted) for time, values in COURSE.items()]
        return {(reply["model_version"], reply["time"]): numbers(reply) for reply in replies}

    expected = course_under_present_model()
    with Stream(pair.clients[1], fitted) as stream:
        stream.await_more(12)
        publish_fit(pair.context, other_fit, fitted)
        skip_checks(pair.context)
        expected |= course_under_present_model()
        for version in islice(cycle((1, 2)), 10):
            ok(client.post(f"/studies/{fitted}/rollback", json={"version": version}))
            stream.await_more(12)
    assert expected[1, 4] != expected[2, 4] and not stream.unacknowledged
    assert {verdict["model_version"] for verdict in stream.acknowledged} == {1, 2}
    for verdict in stream.acknowledged:
        assert numbers(verdict) == expected[verdict["model_version"], verdict["time"]]


def test_a_new_time_unit_mid_stream_converts_each_earlier_visit_and_retires_the_model(pair, client, fitted):
    with Stream(pair.clients[1], fitted) as stream:
        stream.await_more(30)
        ok(client.put(f"/studies/{fitted}", json=DEFINITION | UNSCHEDULED | {"time_unit": "day"}))
        stream.await_more(30)
    assert not stream.unacknowledged
    assert {verdict["model_version"] for verdict in stream.acknowledged} == {1, None}
    for subject in {verdict["subject"] for verdict in stream.acknowledged}:
        stored = ok(client.get(f"/studies/{fitted}/subjects/{subject}"))["visits"]
        sent = [verdict for verdict in stream.acknowledged if verdict["subject"] == subject]
        # The model, which is in weeks, judged just the visits that were stored as weeks.
        days = [verdict["time"] * (7 if verdict["model_version"] else 1) for verdict in sent]
        assert sorted(visit["time"] for visit in stored) == sorted(days)
