"""Running a study from the admin pages alone."""

import html
import re
from datetime import timedelta

import pytest
from fastapi.testclient import TestClient

from app.store.schema.tables import now
from tests.console.helpers import HOME, action, is_signed_in, post, sign_in, text_of
from tests.support.alerts import PATH, step
from tests.support.api import STUDY, bearer, csv_rows, items, ok, screen
from tests.support.peers import Peer, deliver
from tests.support.redcap import TOKEN, Redcap


@pytest.fixture
def settings(settings):
    """Every address here is that of a server which the test starts."""
    return settings.model_copy(update={"outbound": True})


def secret_in(reply):
    assert "visitscreen_notice" not in reply.headers.get("set-cookie", "")
    return html.unescape(re.search(r'class="secret">([^<]+)<', reply.text)[1])


def test_a_key_is_made_limited_and_revoked(client, manager, study):
    screen(client, 0, {"easi": 9.0}, site="07")
    form = {"name": "<b>Monitor</b>", "role": "review", "studies": STUDY, "sites": "07\r\n 7 \r\n"}
    for change, cause in (
        ({"studies": []}, "Tick at least one study"),
        ({"role": "manage"}, "only the review and read"),
        ({"last_day": "2020-01-01"}, "must be in the future"),
    ):
        refused = post(manager, "/console/keys", form | change)
        assert cause in text_of(refused, 422) and "&lt;b&gt;Monitor" in refused.text
    made = post(manager, "/console/keys", form | {"last_day": "2999-01-01"})
    key, stored = secret_in(made), items(client, "/keys")[-1]
    assert "No subject is at site '7' yet" in text_of(made)
    assert (stored["sites"], stored["expires_at"]) == (["07", "7"], "2999-01-01T23:59:59Z")
    assert key not in manager.get("/console/keys").text and ok(client.get(PATH, headers=bearer(key)))
    post(manager, f"/console/keys/{stored['id']}/revoke", {"reason": "Lost"})
    assert client.get(PATH, headers=bearer(key)).status_code == 401
    assert "Key revoked role: review → –" in text_of(manager.get("/console/trail"))


def test_a_key_expires_and_its_session_with_it(client, monkeypatch):
    soon = (now() + timedelta(hours=1)).isoformat()
    key = ok(client.post("/keys", json={"role": "read", "studies": ["*"], "expires_at": soon}))["key"]
    visitor = TestClient(client.app)
    sign_in(visitor, key)
    assert is_signed_in(visitor)
    for module in ("app.services.access.keys", "app.store.console"):
        monkeypatch.setattr(f"{module}.now", lambda: now() + timedelta(hours=2))
    assert not is_signed_in(visitor) and "expired" in text_of(sign_in(visitor, key), 401)
    assert client.get("/studies", headers=bearer(key)).status_code == 401


def test_a_grant_is_given_and_taken_away(client, manager, study):
    assert "Single sign-on is not set up" in text_of(manager.get("/console/people"))
    form = {"role": "read", "studies": "*", "email": "", "person": ""}
    assert "exactly one" in text_of(post(manager, "/console/people", form), 422)
    given = post(manager, "/console/people", form | {"group": "auditors"})
    assert "auditors Group Read Every study Every site" in text_of(given)
    assert "taken away" in text_of(post(manager, action(given, "/revoke"))) and items(client, "/grants") == []


def test_redcap_is_connected_checked_and_removed(client, manager, study):
    with Redcap() as redcap:
        form = {"url": f"{redcap.url}/api/", "token": TOKEN, "pull_minutes": "5"}
        refused = post(manager, f"{HOME}/redcap", form | {"pull_minutes": "soon"})
        assert "pull_minutes" in text_of(refused, 422) and TOKEN not in refused.text
        first = secret_in(post(manager, f"{HOME}/redcap", form))
        assert "is saved" in text_of(post(manager, f"{HOME}/redcap", form | {"token": ""}))
        assert "Check ● OK" in text_of(post(manager, f"{HOME}/redcap/check"))
    second = secret_in(post(manager, f"{HOME}/redcap/secret"))
    assert [client.post(address).status_code for address in (first, second)] == [401, 200]
    assert TOKEN not in manager.get(f"{HOME}/redcap").text + manager.get(f"{HOME}/trail").text
    post(manager, f"{HOME}/redcap/remove")
    assert client.get(f"{PATH}/redcap").status_code == 404


def test_a_webhook_fails_and_is_enabled_retried_and_removed(client, context, manager, study):
    with Peer() as receiver:
        form = {"name": "Queries", "url": f"{receiver.url}/hidden", "events": "alert.opened"}
        assert "http://" in text_of(post(manager, f"{HOME}/webhooks", form | {"url": "nowhere"}), 422)
        assert secret_in(post(manager, f"{HOME}/webhooks", form)).startswith("whsec_")
        receiver.status = 410
        screen(client, 0, {"easi": 99.0})
        deliver(context)
        assert "answered 410" in text_of(manager.get(f"{HOME}/deliveries?status=failed"))
        listed = manager.get(f"{HOME}/webhooks")
        assert "Disabled" in text_of(listed) and "/hidden" not in listed.text
        receiver.status = 204
        post(manager, action(listed, "/enable"))
        assert "again now: 1" in text_of(post(manager, f"{HOME}/deliveries/retry"))
        deliver(context)
    assert "✓ Done" in text_of(manager.get(f"{HOME}/deliveries"))
    post(manager, action(listed, "/remove"))
    assert items(client, f"{PATH}/webhooks") == []


def test_a_lost_key_is_reported_on_the_pages_that_it_stops(client, manager, settings, study):
    ok(client.post(f"{PATH}/webhooks", json={"url": "http://127.0.0.1:1/"}))
    (settings.data_dir / "secret.key").unlink()
    assert all(
        "cannot be decrypted" in text_of(manager.get(f"{HOME}/{page}")) for page in ("redcap", "webhooks")
    )


def test_the_trail_is_filtered_and_what_is_shown_is_downloaded(client, manager, study):
    for subject in ("1001", "<i>1002"):
        step(client, screen(client, 0, {"easi": 99.0}, subject)["alert"], "query", comment=f"About {subject}")
    shown = manager.get(
        f"{HOME}/trail", params={"subject": "<i>1002", "person": "admin", "since": "", "until": ""}
    )
    assert (
        "status: open → queried" in text_of(shown)
        and "<i>" not in shown.text
        and "About 1001" not in shown.text
    )
    address = html.unescape(re.search(r'href="([^"]*trail\.csv[^"]*)"', shown.text)[1])
    assert {row["subject"] for row in csv_rows(manager.get(address))} == {"<i>1002"}
    assert "has no subject '1003'" in text_of(manager.get(f"{HOME}/trail?subject=1003"), 404)
    assert "since: " in text_of(manager.get(f"{HOME}/trail?since=yesterday"), 422)


def test_a_study_is_locked_and_unlocked(client, manager, study):
    screen(client, 0, {"easi": 99.0})
    assert "Give a reason" in text_of(post(manager, f"{HOME}/lock", {"reason": " "}), 422)
    assert "This study is locked" in text_of(post(manager, f"{HOME}/lock", {"reason": "Final"}))
    assert "Mark as queried" not in text_of(manager.get(f"{HOME}/alerts"))
    post(manager, f"{HOME}/unlock", {"reason": "A late correction"})
    assert "Mark as queried" in text_of(manager.get(f"{HOME}/alerts"))
