import json
from datetime import datetime, timedelta

import pytest

from app.services.outbox import holds
from app.services.outbox.dispatch import forget_old_deliveries, start_deliveries
from app.stats.simulation import eczema_trial
from app.stats.simulation.planting import plant_bad_site
from app.store import destinations, studies
from app.store.schema.tables import now
from tests.support.api import DEFINITION, STUDY, items, load_trial, ok, screen
from tests.support.jobs import publish_fit, run_queued
from tests.support.needs import on_both_databases
from tests.support.peers import Peer, deliver, deliveries, retry
from tests.support.servers import wait_for

WEBHOOKS = f"/studies/{STUDY}/webhooks"
OUT_OF_RANGE = {"easi": 99.0}


def subscribe(client, url, **fields):
    return ok(client.post(WEBHOOKS, json={"url": url, **fields}))


@on_both_databases
def test_each_new_alert_is_sent_once_to_those_who_asked(client, context, study, receiver):
    ok(client.put("/studies/OTHER", json=DEFINITION))
    screen(client, 0, OUT_OF_RANGE, "before")
    subscribe(client, f"{receiver.url}/alerts")
    subscribe(client, f"{receiver.url}/sites", events=["site.flagged"])
    screen(client, 0, OUT_OF_RANGE, "dry", dry_run=True)
    screen(client, 0, OUT_OF_RANGE, study="OTHER")
    screen(client, 0, {"easi": 9.0}, "fine")
    for _ in range(2):
        screen(client, 0, OUT_OF_RANGE, "007", site="01")
        deliver(context)
    (call,) = receiver.calls
    news, (alert,) = json.loads(call.body), items(client, f"/studies/{study}/alerts", subject="007")
    assert (call.path, news["type"], news["data"].pop("alert_id")) == ("/alerts", "alert.opened", alert["id"])
    told = "study subject site visit time source message verdict_id error_probability tail_probability"
    assert news["data"] == {name: alert[name] for name in told.split()}
    assert deliveries(client, "OTHER") == []
    assert client.post(f"/studies/OTHER/deliveries/retry?id={deliveries(client)[0]['id']}").status_code == 404


def test_a_flagged_site_is_sent(client, context, receiver, small_fit):
    trial = plant_bad_site(eczema_trial(seed=2, subjects=150, sites=8), "S01", "rounded", seed=1)
    load_trial(client, trial, classes=2)
    subscribe(client, receiver.url, events=["site.flagged"])
    publish_fit(context, small_fit)
    run_queued(context, "sites")
    deliver(context)
    sent = {news["data"]["site"]: news for news in (json.loads(call.body) for call in receiver.calls)}
    assert sent["S01"]["type"] == "site.flagged" and sent["S01"]["data"]["reasons"]


def test_a_failure_is_retried_under_the_same_id(client, context, study, receiver):
    subscribe(client, receiver.url)
    screen(client, 0, OUT_OF_RANGE)
    receiver.status = 500
    deliver(context)
    (entry,) = deliveries(client)
    assert (entry["status"], entry["last_error"]) == ("pending", "The receiver answered 500.")
    receiver.status = 200
    wait_for(lambda: deliver(context) or deliveries(client, status="done"))
    first, second = receiver.calls
    assert first.body == second.body and second.at - first.at >= 1
    assert first.headers["webhook-id"] == second.headers["webhook-id"] == entry["about"]


@pytest.mark.parametrize(("status", "limit"), [(410, 300), (302, 300), (500, 1)])
def test_what_was_given_up_is_kept_and_can_be_retried(
    client, context, study, receiver, monkeypatch, status, limit
):
    monkeypatch.setattr(holds, "MAX_FAILURES", limit)
    monkeypatch.setattr("app.services.outbox.dispatch.KEEP_DONE", timedelta(0))
    webhook = subscribe(client, receiver.url)
    screen(client, 0, OUT_OF_RANGE)
    receiver.status = status
    deliver(context)
    forget_old_deliveries(context)
    assert [(each["status"], each["next_attempt_at"]) for each in deliveries(client)] == [("failed", None)]
    receiver.status = 200
    ok(client.post(f"{WEBHOOKS}/{webhook['id']}/enable"))  # only the 410 needs it
    assert retry(client) == 1
    deliver(context)
    forget_old_deliveries(context)
    assert len(receiver.calls) == 2 and deliveries(client) == []


@on_both_databases
def test_a_410_disables_the_webhook_until_an_admin_enables_it(client, context, study, receiver):
    webhook = subscribe(client, receiver.url)
    for subject in ("first", "queued"):
        screen(client, 0, OUT_OF_RANGE, subject)
    receiver.status = 410
    deliver(context)
    receiver.status = 200
    screen(client, 0, OUT_OF_RANGE, "meanwhile")
    assert retry(client) == 2
    deliver(context)
    assert (
        len(receiver.calls) == 1 and not webhook["disabled_at"] and items(client, WEBHOOKS)[0]["disabled_at"]
    )
    assert [(e["status"], "disabled" in e["last_error"]) for e in deliveries(client)] == [
        ("failed", True)
    ] * 2

    assert client.post(f"{WEBHOOKS}/unknown/enable").status_code == 404
    assert ok(client.post(f"{WEBHOOKS}/{webhook['id']}/enable"))["disabled_at"] is None
    screen(client, 0, OUT_OF_RANGE, "later")
    retry(client)
    deliver(context)
    assert {json.loads(call.body)["data"]["subject"] for call in receiver.calls[1:]} == {
        "first",
        "queued",
        "later",
    }
    audit = client.get(f"/studies/{study}/audit").text
    assert audit.count("webhook.disabled") == audit.count("webhook.enabled") == 1


def stored_webhook(context):
    with context.database.read() as connection:
        return destinations.of_study(connection, studies.find(connection, STUDY).id, "webhook")[0]


@pytest.mark.parametrize(
    ("status", "asked", "seconds"),
    [
        (429, "600", 600),
        (503, "Sun, 06 Nov 2095 08:49:37 GMT", 24 * 3600),
        (503, "Sun Nov  6 08:49:37 2095", 24 * 3600),
        (429, "9" * 400, 24 * 3600),
        *((503, useless, 1) for useless in ("soon", "-5", "Sun, 06 Nov 1994 08:49:37 GMT")),
    ],
    ids=lambda value: str(value)[:30],
)
def test_retry_after_holds_back_the_whole_webhook(client, context, study, receiver, status, asked, seconds):
    subscribe(client, receiver.url)
    screen(client, 0, OUT_OF_RANGE)
    receiver.answer = lambda _: (status, b"", ("Retry-After", asked))
    before = now()
    deliver(context)
    (entry,), wait = deliveries(client), timedelta(seconds=seconds)
    assert entry["last_error"] == f"The receiver answered {status}."
    for moment in (datetime.fromisoformat(entry["next_attempt_at"]), stored_webhook(context).paused_until):
        assert before + wait <= moment <= now() + wait * (1 + holds.JITTER)


def test_news_is_not_put_off_for_ever(client, context, study, receiver, monkeypatch):
    monkeypatch.setattr(holds, "MAX_PUT_OFF", timedelta(0))
    subscribe(client, receiver.url)
    screen(client, 0, OUT_OF_RANGE)
    receiver.answer = lambda _: (503, b"", ("Retry-After", "600"))
    deliver(context)
    assert [each["status"] for each in deliveries(client)] == ["failed"]


@pytest.mark.parametrize("status", [429, 502, 504])
def test_an_overloaded_receiver_is_sent_its_backlog_slowly(client, context, study, receiver, status):
    subscribe(client, receiver.url)
    for subject in range(20):
        screen(client, 0, OUT_OF_RANGE, str(subject))

    def pause_after(answer):
        """Of one call, in seconds at least and at most."""
        receiver.status, calls, before = answer, len(receiver.calls), now()
        retry(client)  # in place of waiting out the last pause
        deliver(context)
        until = stored_webhook(context).paused_until
        assert len(receiver.calls) == calls + 1
        return (until - now()).total_seconds(), (until - before).total_seconds()

    for answer, seconds in [*((status, 2**n) for n in range(5)), (200, 16), (200, 12.8)]:
        least, most = pause_after(answer)
        assert least <= seconds <= most


def test_full_speed_returns(client, context, study, receiver):
    webhook = subscribe(client, receiver.url)
    with context.database.write() as connection:
        destinations.update(connection, webhook["id"], state={"gap_seconds": 0.1})
    screen(client, 0, OUT_OF_RANGE)
    deliver(context)
    assert stored_webhook(context).state == {"gap_seconds": 0}


def test_a_stalled_receiver_holds_up_no_other(client, context, study, receiver):
    with Peer() as slow:
        slow.answer = slow.stall
        subscribe(client, slow.url)
        subscribe(client, receiver.url)
        threads = []
        for count in (1, 2, 3):
            screen(client, 0, OUT_OF_RANGE, str(count))
            wait_for(lambda n=count: threads.extend(start_deliveries(context)) or len(receiver.calls) == n)
        assert len(slow.calls) <= 1 and not any(each["last_error"] for each in deliveries(client))
    for thread in threads:
        thread.join()


def test_the_secret_and_the_path_are_not_shown_again(client, context, study, receiver):
    made = subscribe(client, f"{receiver.url}/private-path?key=private-key")
    screen(client, 0, OUT_OF_RANGE)
    shown = "".join(
        client.get(f"/studies/{study}/{page}").text for page in ("webhooks", "audit", "deliveries")
    )
    shown += client.post(WEBHOOKS, json={"url": "ftp://hooks.invalid/private-path"}).text
    assert receiver.url in shown and "private" not in shown and made["secret"] not in shown
    ok(client.delete(f"{WEBHOOKS}/{made['id']}"))
    deliver(context)
    assert receiver.calls == [] and items(client, WEBHOOKS) == []


def test_a_study_has_at_most_ten(client, study, receiver):
    statuses = [client.post(WEBHOOKS, json={"url": receiver.url}).status_code for _ in range(11)]
    assert statuses == [201] * 10 + [409]


def test_a_webhook_hears_of_a_closing_only_if_it_asks(client, context, study, receiver):
    for events in ({}, {"events": ["alert.closed"]}):
        ok(client.post(f"/studies/{study}/webhooks", json={"url": receiver.url} | events))
    alert = screen(client, 0, {"iga": 33})["alert"]
    screen(client, 0, {"iga": 3})
    deliver(context)
    closed, opened = sorted((json.loads(call.body) for call in receiver.calls), key=lambda news: news["type"])
    assert (opened["type"], closed["type"]) == ("alert.opened", "alert.closed")
    assert (closed["data"]["alert_id"], closed["data"]["status"]) == (alert["id"], "corrected")
