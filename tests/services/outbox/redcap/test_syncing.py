"""From a save or an import in REDCap to the verdict in its fields."""

from datetime import timedelta

import pytest

from app.store.schema.tables import now
from tests.support.api import ANOMALOUS, DEFINITION, HISTORY, ORDINARY, STUDY, items, load_trial, ok
from tests.support.jobs import publish_fit
from tests.support.needs import on_both_databases
from tests.support.peers import deliver, deliveries, retry
from tests.support.redcap import BASELINE, MESSAGE, VERDICT, WEEK_2, WEEK_4, array, connect, form_of


def visits(client, subject):
    return ok(client.get(f"/studies/{STUDY}/subjects/{subject}"))["visits"]


def verdicts(client):
    return items(client, f"/studies/{STUDY}/verdicts")


@on_both_databases
def test_a_trigger_ends_in_a_verdict_and_a_correction_replaces_it(client, context, redcap, trigger):
    redcap.enrol("007", ANOMALOUS)
    redcap.calls.clear()
    trigger("007")
    assert redcap.calls == [] and deliveries(client, about="007")[0]["status"] == "pending"
    deliver(context)
    (alert,) = items(client, f"/studies/{STUDY}/alerts")
    assert (alert["subject"], alert["site"], alert["time"]) == ("007", "leeds", 4)
    assert redcap.shown("007") == ("out", alert["message"])
    assert [redcap.shown("007", event)[0] for event in (BASELINE, WEEK_2)] == ["unscreened", "in"]
    assert len(redcap.calls) == 2 and deliveries(client, about="007")[0]["status"] == "done"

    redcap.save("007", WEEK_4, **ORDINARY)
    trigger("007")
    deliver(context)
    assert (
        redcap.shown("007")[0] == "in" and ok(client.get(f"/alerts/{alert['id']}"))["status"] == "corrected"
    )
    assert [row["redcap_event_name"] for row in redcap.imports[-1]] == [WEEK_4]


def test_reading_a_record_again_changes_nothing_even_after_a_refit(
    client, context, redcap, trigger, small_fit
):
    redcap.enrol("007", ANOMALOUS)
    for _ in range(3):
        trigger("007")
    deliver(context)
    publish_fit(context, small_fit)
    retry(client)
    deliver(context)
    trigger("007")
    deliver(context)
    assert len(redcap.imports) == 1 and len(verdicts(client)) == 3


def test_a_late_baseline_has_the_later_visits_screened(context, redcap, trigger):
    redcap.save("007", WEEK_2, **HISTORY[2])
    trigger("007")
    deliver(context)
    assert redcap.shown("007", WEEK_2)[0] == "unscreened"
    redcap.save("007", BASELINE, **HISTORY[0])
    trigger("007")
    deliver(context)
    assert redcap.shown("007", WEEK_2)[0] == "in"


def test_a_first_model_screens_what_had_none(client, context, redcap, small_trial, small_fit):
    load_trial(client, small_trial, classes=2)
    redcap.enrol("007", ANOMALOUS)
    connect(client, redcap)
    deliver(context)
    assert redcap.shown("007")[0] == "unscreened"
    publish_fit(context, small_fit)
    retry(client)
    deliver(context)
    assert redcap.shown("007")[0] == "out"


def test_blanks_and_missing_codes_clear_values_and_the_verdict(client, context, redcap, trigger):
    redcap.enrol("007", ANOMALOUS)
    for change, left in (
        ({}, ANOMALOUS),
        ({"iga": "UNK", "scorad": -999}, {"easi": 71.1}),
        ({"easi": ""}, {}),
    ):
        redcap.save("007", WEEK_4, **change)
        trigger("007")
        deliver(context)
        assert visits(client, "007")[-1]["values"] == left
    assert redcap.shown("007") == ("", "") and items(client, f"/studies/{STUDY}/alerts") == []


def test_names_and_treatments_are_never_asked_for(context, redcap, trigger):
    redcap.enrol("007", ORDINARY)
    trigger("007")
    deliver(context)
    exports = [
        form for form in map(form_of, redcap.calls) if form["content"] == "record" and "data" not in form
    ]
    asked = [set(array(form, "fields")) for form in exports]
    assert asked == [{"pid"}, {"pid", "easi", "iga", "scorad", "visit_date", VERDICT, MESSAGE}]


@pytest.mark.parametrize("hours", [-12, 14])
def test_the_pull_finds_imports_in_any_time_zone_and_passes_over_old_records(
    client, context, redcap, trigger, hours
):
    redcap.utc_offset = timedelta(hours=hours)
    redcap.enrol("old", ANOMALOUS)
    redcap.modified["old"] -= timedelta(days=2)
    redcap.enrol("imported", ANOMALOUS)
    (pull,) = deliveries(client, kind="redcap.pull")
    assert pull["succeeded_at"] < pull["next_attempt_at"]
    retry(client, id=pull["id"])
    deliver(context)
    assert (redcap.shown("imported")[0], redcap.shown("old")[0]) == ("out", "")

    ok(client.put(f"/studies/{STUDY}", json=DEFINITION))
    retry(client)
    deliver(context)
    assert redcap.shown("old")[0] == "out"


def test_our_own_writes_cost_later_pulls_no_calls_for_each_record(client, context, redcap, trigger):
    def pull():
        before = len(redcap.calls)
        retry(client)
        deliver(context)
        return len(redcap.calls) - before

    costs = []
    for first, last in ((0, 2), (2, 32)):
        for number in range(first, last):
            redcap.save(str(number), BASELINE, **HISTORY[0])
        pull()
        costs.append(pull())
    assert costs[0] == costs[1] and len(redcap.imports) == 32

    redcap.enrol("5", ANOMALOUS)
    redcap.save("6", BASELINE, **{VERDICT: "out"})
    assert pull() == costs[0] + 3  # one export of the two, and a write to each
    assert (redcap.shown("5")[0], redcap.shown("6", BASELINE)[0]) == ("out", "unscreened")


def test_a_pull_goes_on_if_the_changed_records_are_too_much_for_one_export(client, context, redcap, trigger):
    redcap.enrol("007")
    retry(client)
    deliver(context)
    redcap.save("007", WEEK_4, **ANOMALOUS)

    def exhausted(call):
        is_large = b"dateRangeBegin" in call.body and b"easi" in call.body
        return (200, b"<html>Out of memory</html>") if is_large else redcap.serve(call)

    redcap.faults["export"] += [exhausted] * 8
    retry(client)
    deliver(context)
    assert redcap.shown("007")[0] == "out"


def test_events_whose_names_differ_by_a_letter_are_two_visits(client, context, redcap, trigger):
    events = {"telephone_follow_u_arm_1": 6, "telephone_follow_u_arm_1b": 10}
    redcap.events |= {event: ["scores"] for event in events}
    redcap.day_offsets = {BASELINE: 0} | {event: 7 * week for event, week in events.items()}
    redcap.enrol("007")
    for event, values in zip(events, (ORDINARY, ANOMALOUS), strict=True):
        redcap.save("007", event, **values)
    retry(client)
    deliver(context)
    calls = visits(client, "007")[2:]
    assert [(v["visit"], v["time"]) for v in calls] == [
        ("telephone_follow_u", 6),
        ("telephone_follow_u_b", 10),
    ]
    assert [redcap.shown("007", event)[0] for event in events] == ["in", "out"]


def test_the_pull_comes_round_by_itself(context, redcap, trigger, monkeypatch):
    redcap.enrol("007", ANOMALOUS)
    for minutes, expected in ((14, ""), (16, "out")):
        for module in ("store.outbox", "store.destinations", "services.lane"):
            monkeypatch.setattr(f"app.{module}.now", lambda m=minutes: now() + timedelta(minutes=m))
        deliver(context)
        assert redcap.shown("007")[0] == expected


def test_a_save_goes_ahead_of_a_backlog(client, context, redcap, trigger):
    for number in range(25):
        redcap.save(str(number), BASELINE, **HISTORY[0])

    def save_meanwhile(call):
        trigger("24")
        return redcap.serve(call)

    redcap.faults["import"].append(save_meanwhile)
    retry(client)
    deliver(context)
    written = [rows[0]["pid"] for rows in redcap.imports]
    assert len(written) == 25 and written.index("24") == 10


def test_a_repeating_form_in_a_classic_project(client, context, redcap, trigger):
    redcap.events, redcap.repeating_forms = {}, {"scores"}
    redcap.save("007", name="Private Name")
    entered = (("2026-03-02", HISTORY[0]), ("2026-03-16", HISTORY[2]), ("2026-03-30", ANOMALOUS))
    for instance, (date, values) in enumerate(entered, 1):
        redcap.save("007", "", "scores", instance, visit_date=date, **values)
    connect(client, redcap)
    deliver(context)
    assert [visit["time"] for visit in visits(client, "007")] == [0, 2, 4]
    assert [redcap.shown("007", "", "scores", n)[0] for n in (1, 2, 3)] == ["unscreened", "in", "out"]


def test_day_offsets_sources_and_decimal_commas(client, context, redcap):
    endpoints = [{"name": "severity", "source": "EASI", "max": 72}]
    ok(client.put(f"/studies/{STUDY}", json={"time_unit": "week", "endpoints": endpoints}))
    redcap.day_offsets = {"first_arm_1": "0", "second_arm_1": "21"}
    redcap.events = dict.fromkeys(redcap.day_offsets, ("scores",))
    redcap.save("007", "first_arm_1", easi="52,3")
    redcap.save("007", "second_arm_1", easi="80")
    connect(client, redcap)
    deliver(context)
    stored = [(visit["visit"], visit["time"], visit["values"]["severity"]) for visit in visits(client, "007")]
    assert stored == [("first", 0, 52.3), ("second", 3, 80)]
    assert redcap.shown("007", "second_arm_1")[0] == "out"


def test_without_a_verdict_field_nothing_is_written(client, context, redcap, fitted):
    redcap.enrol("007", ANOMALOUS)
    connect(client, redcap, verdict_field=None, message_field=None)
    deliver(context)
    assert redcap.imports == [] and {verdict["key_id"] for verdict in verdicts(client)} == {"redcap"}
    connect(client, redcap, message_field=None)
    deliver(context)
    assert redcap.shown("007") == ("out", "")
