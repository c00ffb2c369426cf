"""Every failure is visible, none loses a verdict, and an old verdict never stays in place of a new one."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.services.context import open_context
from app.services.outbox.dispatch import start_deliveries
from app.services.outbox.redcap.client import BURST_SECONDS, CALLS_PER_MINUTE, Client
from app.store import destinations, studies
from tests.support.api import ANOMALOUS, DEFINITION, ORDINARY, STUDY, items, ok
from tests.support.needs import on_both_databases
from tests.support.peers import deliver, deliveries, retry
from tests.support.redcap import TOKEN, VERDICT, WEEK_2, WEEK_4, connect, error
from tests.support.servers import wait_for


def delivery(client, record="007"):
    (found,) = deliveries(client, about=record)
    return found


@pytest.mark.parametrize(
    ("answer", "status", "cause"),
    [
        ((504, b"<html>Gateway Time-out</html>"), "pending", "504 with a web page"),
        ((200, b"\n<!DOCTYPE html><p>Fatal error</p>"), "pending", "200 with a web page"),
        (error(500, "REDCap ran out of server memory."), "pending", "ran out of server memory"),
        (error(429, "Slow down"), "pending", "429"),
        ((200, b'{"cou'), "pending", "other than JSON"),
        ((200, b"[]"), "pending", "no count"),
        (error(403, f"The token {TOKEN.lower()} may not import"), "failed", "API Import right"),
        (error(200, "Something is wrong"), "failed", "Something is wrong"),
        ((200, b'{"count":0}'), "failed", "count 0"),
    ],
)
def test_a_failed_write_is_shown_and_keeps_its_verdict(
    client, context, redcap, trigger, answer, status, cause
):
    redcap.enrol("007", ANOMALOUS)
    redcap.faults["import"] = [answer] * 4
    trigger("007")
    deliver(context)
    failed = deliveries(client)[0]
    assert (failed["about"], failed["status"], failed["failures"]) == ("007", status, 1)
    assert cause in failed["last_error"] and TOKEN not in failed["last_error"].upper()
    assert f'delivery_errors{{status="{status}",study="{STUDY}"}} 1' in client.get("/metrics").text
    (alert,) = items(client, f"/studies/{STUDY}/alerts")

    redcap.faults["import"].clear()
    assert retry(client, id=failed["id"]) == 1
    deliver(context)
    assert redcap.shown("007") == ("out", alert["message"])
    assert (delivery(client)["status"], delivery(client)["last_error"]) == ("done", None)


def test_an_outage_backs_off_for_all_records_at_once(client, context, redcap, trigger):
    for number in range(25):
        redcap.save(str(number), WEEK_2, easi=20)
        trigger(str(number))
    redcap.calls.clear()
    redcap.faults["export"] = [(503, b"")] * 2
    wait_for(lambda: deliver(context) or len(redcap.imports) == 25)
    first, second, third = (call.at for call in redcap.calls[:3])
    assert second - first >= 1 and third - second >= 2


def test_a_wrong_token_loses_nothing_once_corrected(client, context, redcap, trigger):
    connect(client, redcap, token="F" * 32)
    redcap.enrol("007", ANOMALOUS)
    redcap.enrol("imported", ANOMALOUS)
    trigger("007")
    deliver(context)
    shown = {each["kind"]: (each["status"], "(403)" in each["last_error"]) for each in deliveries(client)}
    assert shown == {"redcap.record": ("failed", True), "redcap.pull": ("pending", True)}
    connect(client, redcap)
    deliver(context)
    assert redcap.shown("007")[0] == redcap.shown("imported")[0] == "out"


def test_a_locked_form_keeps_no_other_verdict_back(client, context, redcap, trigger):
    redcap.enrol("007", ANOMALOUS)
    redcap.locked.add(("007", WEEK_2))
    trigger("007")
    deliver(context)
    assert (redcap.shown("007", WEEK_2)[0], redcap.shown("007")[0]) == ("", "out")
    assert "locked" in delivery(client)["last_error"] and "arm_1" not in delivery(client)["last_error"]


def test_a_bad_record_names_its_fault_and_holds_up_no_other(client, context, redcap, trigger):
    redcap.enrol("word", {"easi": "severe"})
    redcap.enrol("huge", {"easi": 10**18})
    redcap.enrol("007", ANOMALOUS)
    for record in ("word", "huge", "unknown", "007"):
        trigger(record)
    deliver(context)
    errors = {each["about"]: each["last_error"] for each in deliveries(client, status="failed")}
    assert errors.keys() == {"word", "huge", "unknown"} and redcap.shown("007")[0] == "out"
    assert "severe" in errors["word"] and "easi" in errors["huge"] and "no such record" in errors["unknown"]


def test_a_visit_that_lacks_its_date_is_shown_until_it_has_one(client, context, redcap, trigger):
    redcap.events["extra_arm_1"] = ["scores"]
    redcap.enrol("007")
    redcap.save("007", WEEK_2, visit_date="2026-03-16")
    redcap.save("007", "extra_arm_1", **ANOMALOUS)
    trigger("007")
    deliver(context)
    assert redcap.shown("007", WEEK_2)[0] == "in" and "no time" in delivery(client)["last_error"]
    redcap.save("007", "extra_arm_1", visit_date="2026-03-30")
    trigger("007")
    deliver(context)
    assert redcap.shown("007", "extra_arm_1")[0] == "out" and delivery(client)["status"] == "done"


def test_a_field_of_data_is_never_written_to(client, context, redcap, trigger):
    connect(client, redcap, verdict_field="scorad")
    redcap.enrol("007", ANOMALOUS)
    deliver(context)
    assert redcap.imports == [] and "holds the study's data" in delivery(client)["last_error"]


def test_a_retry_writes_the_present_verdict(client, context, redcap, trigger):
    redcap.enrol("007", ANOMALOUS)
    redcap.faults["import"].append((504, b""))
    trigger("007")
    deliver(context)
    redcap.save("007", WEEK_4, **ORDINARY)
    retry(client, id=delivery(client)["id"])
    deliver(context)
    assert [row[VERDICT] for rows in redcap.imports for row in rows] == ["unscreened", "in", "in"]


@on_both_databases
def test_a_save_during_a_write_waits_its_turn_and_wins(settings, context, redcap, trigger):
    def slowly(call):
        redcap.released.wait(60)
        return redcap.serve(call)

    redcap.enrol("007", ANOMALOUS)
    redcap.faults["import"].append(slowly)
    trigger("007")
    (writer,) = start_deliveries(context)
    wait_for(lambda: not redcap.faults["import"])
    redcap.save("007", WEEK_4, **ORDINARY)
    trigger("007")
    with open_context(settings) as second_worker:
        assert start_deliveries(second_worker) == []
    redcap.released.set()
    writer.join()
    assert [rows[-1][VERDICT] for rows in redcap.imports] == ["out", "in"]


def test_a_write_that_lands_late_is_put_right_by_the_pull(client, context, redcap, trigger):
    redcap.enrol("007", ANOMALOUS)
    redcap.faults["import"].append((504, b""))
    trigger("007")
    deliver(context)
    late = redcap.calls[-1]
    redcap.save("007", WEEK_4, **ORDINARY)
    trigger("007")
    deliver(context)
    redcap.serve(late)
    assert redcap.shown("007")[0] == "out"
    retry(client)
    deliver(context)
    assert redcap.shown("007")[0] == "in"


def test_a_connection_removed_meanwhile_is_not_written_to(client, context, redcap, trigger):
    def remove_meanwhile(call):
        ok(client.delete(f"/studies/{STUDY}/redcap"))
        return redcap.serve(call)

    redcap.enrol("007", ANOMALOUS)
    redcap.faults["export"].append(remove_meanwhile)
    trigger("007")
    deliver(context)
    assert redcap.imports == [] and deliveries(client) == []


@on_both_databases
def test_the_rate_limit_holds_across_workers_and_studies(client, settings, redcap, monkeypatch):
    monkeypatch.setattr("app.services.outbox.redcap.client.CALLS_PER_MINUTE", CALLS_PER_MINUTE)

    def work(name):
        with open_context(settings) as worker:
            with worker.database.read() as connection:
                (link,) = destinations.of_study(connection, studies.find(connection, name).id, "redcap")
            for _ in range(5):
                Client(worker, link).project()

    for name in "ABC":
        ok(client.put(f"/studies/{name}", json=DEFINITION))
        connect(client, redcap, name)
    began = time.time()
    with ThreadPoolExecutor(3) as workers:
        list(workers.map(work, "ABC"))
    assert len(redcap.calls) == 15 and CALLS_PER_MINUTE <= 600 / 2
    assert redcap.calls[-1].at - began >= 14 * 60 / CALLS_PER_MINUTE - BURST_SECONDS
