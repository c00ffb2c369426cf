"""The API killed with SIGKILL."""

import httpx
import pytest

from tests.faults.helpers import Stream, at_once, await_end, family
from tests.support.api import ORDINARY, ok
from tests.support.needs import on_both_databases
from tests.support.processes import serving
from tests.support.servers import wait_for


@on_both_databases
def test_every_acknowledged_visit_survives_a_kill_mid_stream(settings, fitted):
    with serving(settings) as service, Stream(service.client) as stream:
        stream.await_more(60)
        processes = family(service.process.pid)
        service.process.kill()
        await_end(processes)
    assert stream.unacknowledged and not stream.refusals
    assert "in" in {verdict["verdict"] for verdict in stream.acknowledged}
    with serving(settings, port=service.client.base_url.port) as again:
        stream.assert_nothing_lost(again.client)


@on_both_databases
def test_a_load_that_is_killed_as_it_writes_stores_nothing(settings, client, context, study):
    visits = [{"subject": str(n // 5), "time": n % 5, "values": ORDINARY} for n in range(30_000)]
    with serving(settings) as service:

        def load():
            with pytest.raises(httpx.TransportError):
                service.client.post(f"/studies/{study}/visits", json=visits)

        def kill():
            await_uncommitted_rows(context)
            service.process.kill()

        at_once([load, kill])
    assert ok(client.get(f"/studies/{study}"))["counts"] == {"subjects": 0, "sites": 0, "visits": 0}
    assert ok(client.post(f"/studies/{study}/visits", json=visits[:10]))["new"] == 10


def await_uncommitted_rows(context):
    """Both databases write a large transaction's pages to disk before it commits."""

    def size():
        if context.database.is_sqlite:
            return (context.settings.data_dir / "visitscreen.db-wal").stat().st_size
        with context.database.read() as connection:
            return connection.exec_driver_sql("SELECT pg_relation_size('visits')").scalar_one()

    before = size()
    wait_for(lambda: size() > before)


def test_api_processes_end_with_their_supervisor_and_free_its_port(with_redis, temporary):
    with serving(with_redis, "--workers", 2) as service:
        processes = family(service.process.pid)
        service.process.kill()
        await_end(processes)
        with pytest.raises(httpx.ConnectError):
            httpx.get(f"{service.url}/health/live", trust_env=False)
