import re
from datetime import timedelta

import pytest
import sqlalchemy as sa
from fastapi.testclient import TestClient

from app.console.cookies import SESSION
from app.main import create_app
from app.services.access import sessions
from app.store.schema.console import sessions as stored_sessions
from tests.console.helpers import HOME, field, is_signed_in, post, sign_in, text_of
from tests.support.api import ADMIN_KEY, items, ok, screen
from tests.support.needs import on_both_databases
from tests.support.route_table import route_table


def stored(context):
    with context.database.read() as connection:
        return connection.execute(sa.select(stored_sessions)).all()


def test_every_form_needs_this_session_s_token(client, manager, study):
    screen(client, 0, {"easi": 99.0})
    stranger = TestClient(client.app)
    sign_in(stranger)
    ours, theirs = (field(each.get("/console"), "csrf") for each in (manager, stranger))
    forms = [route.split()[1] for route in route_table(client.app) if route.startswith("POST /console")]
    form = {"key": ADMIN_KEY, "reason": "Mistyped", "subject": "NEW", "what": "subject"}
    assert len(forms) > 20
    for path in (each.format(study=study, id="1") for each in forms):
        assert manager.post(path, data=form).status_code == 403, path
        assert manager.post(path, data=form | {"csrf": theirs}).status_code == 403, path
        elsewhere = {"Sec-Fetch-Site": "cross-site"}
        assert manager.post(path, data=form | {"csrf": ours}, headers=elsewhere).status_code == 403, path
    assert len(items(client, "/studies/AD-301/alerts")) == 1


@pytest.mark.parametrize(
    ("origin", "headers", "secure"),
    [("http://a", {}, False), ("https://a", {}, True), ("http://a", {"X-Forwarded-Proto": "https"}, True)],
)
def test_the_cookie_is_safe(client, origin, headers, secure):
    reply = TestClient(client.app, base_url=origin).get("/console/sign-in", headers=headers)
    flags = set(reply.headers["set-cookie"].lower().split("; ")[1:])
    assert flags == {"httponly", "path=/console", "samesite=lax"} | ({"secure"} if secure else set())


def test_signing_in_issues_a_new_token_that_is_neither_the_key_nor_stored(context, visitor):
    assert "unknown or has been revoked" in text_of(sign_in(visitor, "wrong"), 401)
    before = visitor.cookies[SESSION]
    sign_in(visitor)
    token = visitor.cookies[SESSION]
    assert token != before and ADMIN_KEY not in token and token not in repr(stored(context))
    assert visitor.get("/studies").status_code == 401
    assert visitor.get("/studies", headers={"Authorization": f"Bearer {token}"}).status_code == 401


@on_both_databases
def test_a_session_spans_processes_and_ends_in_all_of_them(settings, manager):
    with TestClient(create_app(settings), cookies={SESSION: manager.cookies[SESSION]}) as other:
        assert is_signed_in(other)
        assert "signed out" in text_of(post(manager, "/console/sign-out"))
        assert not is_signed_in(other)


def test_revoking_the_key_ends_its_session(client, visitor):
    key = ok(client.post("/keys", json={"role": "manage", "studies": ["*"]}))
    sign_in(visitor, key["key"])
    assert is_signed_in(visitor)
    ok(client.delete(f"/keys/{key['id']}"))
    assert not is_signed_in(visitor)


@on_both_databases
def test_a_session_expires_and_is_then_deleted(client, context, manager, monkeypatch):
    monkeypatch.setattr(sessions, "SESSION_LENGTH", timedelta(0))
    late = TestClient(client.app)
    sign_in(late)
    assert not is_signed_in(late)
    sessions.forget_expired(context)
    assert len(stored(context)) == 1 and is_signed_in(manager)


def test_signing_in_returns_to_the_page_asked_for_and_never_leaves_the_console(visitor, study):
    assert visitor.get("/").url.path == "/console/sign-in"
    wanted = field(visitor.get(f"{HOME}/alerts?status=all"), "next")
    assert sign_in(visitor, next=wanted).url.raw_path == f"{HOME}/alerts?status=all".encode()
    for address in ("https://example.invalid/console", "//example.invalid", "/console\r\nA: b", "/keys"):
        assert sign_in(visitor, next=address).url == "http://testserver/console"


def test_pages_load_only_their_own_files_and_are_not_cached(manager):
    for path, status in (("/console", 200), ("/console/nothing/here", 404)):
        reply = manager.get(path)
        policy = reply.headers["content-security-policy"]
        assert (reply.status_code, reply.headers["cache-control"]) == (status, "no-store")
        assert policy.startswith("default-src 'none'") and "unsafe" not in policy
        for address in re.findall(r'(?:src|href)="([^"#]+)"', reply.text):
            assert address.startswith("/console") and manager.get(address).is_success
