import shutil
import socket
import ssl
import subprocess

import pytest

from app.services.outbox import http
from app.services.outbox.http import Failure, Outage, post
from tests.support.needs import need
from tests.support.peers import Peer, deliver
from tests.support.redcap import connect


@pytest.mark.parametrize("timeout", [0.5])
def test_a_reply_that_trickles_in_is_cut_off(settings, receiver):
    def trickle():
        while not receiver.released.wait(0.05):
            yield b" "

    receiver.answer = lambda _: (200, trickle())
    with pytest.raises(Outage, match=r"within 0\.5 s"):
        post(settings, receiver.url, b"", {})


def test_a_reply_past_the_limit_is_refused(settings, receiver):
    receiver.answer = lambda _: (200, (bytes(2**20) for _ in range(65)))
    with pytest.raises(Failure, match="limit of 64 MiB"):
        post(settings, receiver.url, b"", {})


def test_a_closed_port_is_an_outage(settings):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(Outage, match="cannot be reached"):
            post(settings, f"http://127.0.0.1:{ours.getsockname()[1]}/", b"", {})


def test_a_certificate_must_be_trusted(settings, tmp_path, monkeypatch, request):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    command = [need(shutil.which("openssl"), "openssl"), "req", "-x509", "-nodes", "-newkey", "rsa:2048"]
    command += [
        "-subj",
        "/CN=test",
        "-addext",
        "subjectAltName=IP:127.0.0.1",
        "-keyout",
        key,
        "-out",
        certificate,
    ]
    subprocess.run(command, check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    request.addfinalizer(http._trust.cache_clear)
    with Peer(tls) as server:
        with pytest.raises(Outage, match="certificate is not trusted"):
            post(settings, server.url, b"", {})
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        http._trust.cache_clear()
        assert post(settings, server.url, b"", {}).status == 204


def test_nothing_is_called_while_outbound_is_off(client, context, settings, study, redcap):
    settings.outbound = False
    connect(client, redcap)
    deliver(context)
    (problem,) = client.post(f"/studies/{study}/redcap/check").json()["problems"]
    assert "VISITSCREEN_OUTBOUND" in problem and redcap.calls == []
