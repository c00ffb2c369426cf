"""The alerts of a 0.1.0 database, on both kinds of database."""

import pytest

from tests.support.alerts import PATH, actions, alerts, step
from tests.support.api import ANOMALOUS, ORDINARY, ok, screen
from tests.support.needs import on_both_databases
from tests.support.released import with_first_release


@pytest.fixture
def settings(settings, request):
    return with_first_release(settings, request)


@on_both_databases
def test_every_alert_has_its_history_and_its_ruling(client):
    for status in ("open", "corrected", "confirmed_correct", "confirmed_error"):
        (alert,) = alerts(client, status)
        assert (alert["status"], alert["site"]) == (status, "S01")
        assert alert["awaiting_correction"] == (status == "confirmed_error")
        assert actions(client, alert) == ["opened", status][: 1 + (status != "open")]
    assert alert["history"][-1]["comment"] == "Checked"

    def confirmed():
        return ok(client.get(f"{PATH}/subjects/confirmed_correct"))["visits"][-1]["confirmed_correct"]

    assert (
        set(confirmed()) == set(ANOMALOUS) and not screen(client, 4, ANOMALOUS, "confirmed_correct")["query"]
    )
    step(client, alerts(client, "confirmed_correct")[0], "reopen")
    assert confirmed() == []
    assert screen(client, 4, ORDINARY, "open")["alert"]["status"] == "corrected"
