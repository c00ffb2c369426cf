import pytest

from tests.support.peers import Peer, deliver
from tests.support.redcap import Redcap, connect


@pytest.fixture
def timeout():
    """Parametrize this where a call stalls."""
    return 20


@pytest.fixture
def settings(settings, timeout):
    """Calls are allowed here, so every address that a test configures must be that of its own server."""
    return settings.model_copy(update={"outbound": True, "outbound_timeout_seconds": timeout})


@pytest.fixture(autouse=True)
def unpaced(monkeypatch):
    """In this process only. The processes that a test starts keep the real limit."""
    monkeypatch.setattr("app.services.outbox.redcap.client.CALLS_PER_MINUTE", 10**6)


@pytest.fixture
def redcap():
    with Redcap() as server:
        yield server


@pytest.fixture
def receiver():
    with Peer() as server:
        yield server


@pytest.fixture
def trigger(client, context, fitted, redcap):
    """Fires the trigger of a fitted study that is connected to `redcap` and has had its first pull."""
    path = connect(client, redcap)
    deliver(context)

    def fire(record, **changes):
        assert redcap.trigger(client, path, record, **changes).json() == {"queued": True}

    return fire
