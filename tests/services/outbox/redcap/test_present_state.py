"""REDCap's fields follow an alert's life, and the stored visits follow REDCap's deletions."""

from tests.support.alerts import PATH, alerts, redefine, resolve, step, sweep
from tests.support.api import ANOMALOUS, ORDINARY, ok, screen
from tests.support.needs import on_both_databases
from tests.support.peers import deliver, deliveries, retry
from tests.support.redcap import WEEK_4


def enrol(context, redcap, trigger, week_4, records=("007",)):
    for record in records:
        redcap.enrol(record, week_4)
        trigger(record)
    deliver(context)


def pull(client, context):
    retry(client, id=deliveries(client, kind="redcap.pull")[0]["id"])
    deliver(context)


@on_both_databases
def test_a_reviews_outcome_is_written_back(client, context, redcap, trigger):
    enrol(context, redcap, trigger, ANOMALOUS)
    (alert,) = alerts(client, "007")
    for status, shown, said in (
        ("confirmed_correct", "in", "confirmed"),
        ("confirmed_error", "out", "awaits"),
    ):
        ok(resolve(client, alert, status))
        deliver(context)
        assert redcap.shown("007")[0] == shown and said in redcap.shown("007")[1]
        step(client, alert, "reopen")
        deliver(context)
        assert redcap.shown("007")[0] == "out"


def test_what_the_sweep_finds_and_withdraws_is_written_back(client, context, redcap, trigger):
    enrol(context, redcap, trigger, ORDINARY)
    for level, shown in ((0.001, "out"), (0.95, "in")):
        redefine(client, level=level)
        if shown == "in":  # an alert keeps the level that raised it, so take its cause away
            for time in (0, 2):
                ok(client.delete(f"{PATH}/subjects/007/visits/{time}", params={"reason": "Another's form"}))
        sweep(context, "007")
        assert alerts(client, "007")[-1]["status"] == ("open" if shown == "out" else "withdrawn")
        deliver(context)
        assert redcap.shown("007")[0] == shown


@on_both_databases
def test_a_deleted_event_and_record_are_noticed_by_the_pull(client, context, redcap, trigger):
    enrol(context, redcap, trigger, ANOMALOUS)
    screen(client, 0, ORDINARY, "NOT FROM REDCAP")
    pull(client, context)
    redcap.modified["007"] = redcap.modified["007"].replace(year=2000)
    del redcap.rows["007", WEEK_4, "", ""]
    pull(client, context)
    assert [visit["time"] for visit in ok(client.get(f"{PATH}/subjects/007"))["visits"]] == [0, 2]
    assert [alert["reason"] for alert in alerts(client, "007")] == ["visit_removed"]
    redcap.rows.clear()
    pull(client, context)
    assert client.get(f"{PATH}/subjects/007").status_code == 404
    assert client.get(f"{PATH}/subjects/NOT FROM REDCAP").status_code == 200
    assert deliveries(client, status="failed") == []


def test_a_token_that_sees_few_of_the_records_removes_none(client, context, redcap, trigger):
    enrol(context, redcap, trigger, None, "123456")
    before = ok(client.get(PATH))["counts"]
    redcap.rows.clear()
    pull(client, context)
    assert ok(client.get(PATH))["counts"] == before
    assert "none was removed" in deliveries(client, kind="redcap.pull")[0]["last_error"]
