import base64
import hmac
import subprocess
from pathlib import Path

import pytest

from app.services.context import open_context
from app.services.errors import Conflict
from app.services.outbox.encryption import KEY_FILE, protection, rotate
from app.services.startup import prepare
from app.store import destinations
from tests.support.alerts import PATH
from tests.support.api import items, ok, screen
from tests.support.needs import on_both_databases
from tests.support.peers import deliver, deliveries, retry
from tests.support.redcap import TOKEN, connect
from tests.support.released import restarted, with_first_release
from tests.support.servers import postgres_programs

OLD, NEW = "a" * 48, "b" * 48
SIGNING = "whsec_" + base64.b64encode(b"s" * 32).decode()
on_postgres = pytest.mark.parametrize("backend", ["postgres"])


def dump(settings, request):
    """For SQLite, every byte of its files, free pages included."""
    if not settings.database_url:
        return b"".join(path.read_bytes() for path in settings.data_dir.glob("visitscreen.db*"))
    url = request.getfixturevalue("postgres").url(settings.database_url.rpartition("/")[2])
    return subprocess.run(
        [Path(postgres_programs()) / "pg_dump", url], capture_output=True, check=True
    ).stdout


def add_webhook(client, receiver):
    return client.post(f"{PATH}/webhooks", json={"url": f"{receiver.url}/hidden-path"})


def announce(client, context, subject):
    assert screen(client, 0, {"easi": 99.0}, subject)["verdict"] == "out"
    deliver(context)


def is_signed(call, secret):
    signed = f"{call.headers['webhook-id']}.{call.headers['webhook-timestamp']}.".encode() + call.body
    signature = hmac.digest(base64.b64decode(secret.removeprefix("whsec_")), signed, "sha256")
    return call.headers["webhook-signature"] == f"v1,{base64.b64encode(signature).decode()}"


@on_both_databases
def test_a_dump_holds_no_secret_not_even_those_of_the_first_release(settings, request, redcap, receiver):
    settings = with_first_release(settings, request)
    with open_context(settings) as context, context.database.write() as connection:
        hook = {"name": "Old", "events": ["alert.opened"]}
        destinations.add(
            connection, 1, "webhook", url=f"{receiver.url}/hidden-path", secret=SIGNING, options=hook
        )
        link = {"url": f"{redcap.url}/api/", "secret": TOKEN, "trigger_digest": "0", "options": {}}
        destinations.add(connection, 1, "redcap", **link)
    secrets = [TOKEN, SIGNING, "hidden-path"]
    assert all(secret.encode() in dump(settings, request) for secret in secrets)

    with restarted(settings, secret_key=OLD if settings.database_url else None) as (client, context):
        assert [hook["origin"] for hook in items(client, f"{PATH}/webhooks")] == [receiver.url]
        announce(client, context, "1001")
        (call,) = receiver.calls
        assert call.path == "/hidden-path" and is_signed(call, SIGNING)
        assert ok(client.post(f"{PATH}/redcap/check"))["project"]
        secrets.append(ok(add_webhook(client, receiver))["secret"])
        stored = dump(settings, request)
        assert b"encrypted:" in stored and not [each for each in secrets if each.encode() in stored]


@on_postgres
def test_without_a_key_postgres_works_on_and_says_what_to_set(client, context, study, receiver, caplog):
    secret = ok(add_webhook(client, receiver))["secret"]
    announce(client, context, "1001")
    assert is_signed(receiver.calls[0], secret) and ok(client.get("/health"))["secrets"] == "unencrypted"
    prepare(context)
    assert "Set VISITSCREEN_SECRET_KEY" in caplog.text


@on_postgres
@pytest.mark.parametrize(("key", "cause"), [(None, "is not set"), ("mistyped", "is not the key")])
def test_a_missing_or_wrong_key_stops_calls_but_not_screening(settings, study, redcap, receiver, key, cause):
    with restarted(settings, secret_key=OLD) as (client, _):
        ok(add_webhook(client, receiver))
        connect(client, redcap)
    with restarted(settings, secret_key=key) as (client, context):
        announce(client, context, "1001")
        assert not receiver.calls and not redcap.calls
        assert [cause in each["last_error"] for each in deliveries(client)] == [True, True]
        assert cause in ok(client.post(f"{PATH}/redcap/check"))["problems"][0]
        assert ok(client.get("/health")).items() >= {"status": "degraded", "secrets": "unreadable"}.items()
        with pytest.raises(Conflict, match=cause):
            rotate(context)
        assert key or add_webhook(client, receiver).status_code == 409  # rather than store it in the clear
    with restarted(settings, secret_key=OLD) as (client, context):
        retry(client)
        deliver(context)
        assert len(receiver.calls) == 1 and redcap.calls


@on_postgres
def test_rotating_the_setting(settings, study, receiver):
    with restarted(settings, secret_key=OLD) as (client, _):
        secret = ok(add_webhook(client, receiver))["secret"]
    with restarted(settings, secret_key=f"{NEW}, {OLD}") as (_, context):
        assert protection(context).under_an_old_key == 1 and rotate(context) == 1
    with restarted(settings, secret_key=OLD) as (_, context):
        assert protection(context).unreadable == 1
    with restarted(settings, secret_key=NEW) as (client, context):
        announce(client, context, "1001")
    assert is_signed(receiver.calls[0], secret)


def test_the_embedded_key_is_private_and_rotates_and_restores_live(
    client, context, settings, study, receiver
):
    file = settings.data_dir / KEY_FILE
    secret, first = ok(add_webhook(client, receiver))["secret"], file.read_text()
    rotate(context)
    assert file.stat().st_mode & 0o777 == 0o600
    second = file.read_text()
    file.write_text(first)
    assert protection(context).unreadable == 1
    file.unlink()
    prepare(context)
    announce(client, context, "1001")
    assert not file.exists() and KEY_FILE in deliveries(client)[0]["last_error"]
    file.write_text(second)
    retry(client)
    deliver(context)
    assert is_signed(receiver.calls[0], secret)


def test_a_short_key_is_warned_of_without_being_shown(settings, study, receiver, caplog):
    with restarted(settings, secret_key="hunter2") as (client, context):
        ok(add_webhook(client, receiver))
        assert protection(context).encrypted == 1
    assert "under 32 characters" in caplog.text and "hunter2" not in caplog.text


def test_a_key_file_that_cannot_be_read_does_not_stop_the_start(settings, study, receiver):
    (settings.data_dir / KEY_FILE).unlink()
    (settings.data_dir / KEY_FILE).mkdir()
    with restarted(settings) as (client, _):
        assert screen(client, 0, {"easi": 9.0})["id"]
        assert "cannot be read" in add_webhook(client, receiver).json()["detail"]
