from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from app.services.context import open_context
from app.services.startup import prepare
from app.store import studies, versions
from app.store.cache.broker import Broker
from app.store.cache.draws import DrawCache
from app.store.engine.migrate import UnknownSchema
from app.store.schema.tables import metadata
from tests.support.api import ORDINARY, enter_history, ok, screen
from tests.support.jobs import publish_fit
from tests.support.needs import on_both_databases


def serving_digest(context, name):
    with context.database.read() as connection:
        study = studies.find(connection, name)
    return study.id, study.model_digest


@on_both_databases
def test_the_migrations_build_the_declared_tables(context):
    with context.database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


@on_both_databases
def test_simultaneous_first_starts_generate_one_key(settings):
    def start(_):
        with open_context(settings.model_copy(update={"admin_key": None})) as context:
            return prepare(context)

    with ThreadPoolExecutor(4) as threads:
        assert sum(key is not None for key in threads.map(start, range(4))) == 1


def test_a_database_from_a_later_release_is_refused(context):
    with context.database.write() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(UnknownSchema, match="later release"):
        prepare(context)


@on_both_databases
def test_the_audit_trail_is_append_only(client, context, fitted):
    screen(client, 0, ORDINARY)
    for table in ("definitions", "revisions", "verdicts", "events", "models"):
        for statement in (f"DELETE FROM {table}", f"UPDATE {table} SET study_id = study_id"):
            with (
                pytest.raises(sa.exc.IntegrityError, match="append-only"),
                context.database.write() as connection,
            ):
                connection.exec_driver_sql(statement)


@on_both_databases
def test_a_transaction_that_raises_stores_nothing(client, context, study, monkeypatch):
    monkeypatch.setattr("app.store.verdicts.add", lambda *_, **__: 1 / 0)
    for subject in ("NEW", "OLD"):
        ok(client.post(f"/studies/{study}/visits", json=[{"subject": "OLD", "time": 0, "values": ORDINARY}]))
        reply = client.post(
            "/screen", json={"study": study, "subject": subject, "time": 2, "values": ORDINARY}
        )
        assert (reply.status_code, reply.headers["content-type"]) == (500, "application/problem+json")
    assert ok(client.get(f"/studies/{study}"))["counts"] == {"subjects": 1, "sites": 0, "visits": 1}


@on_both_databases
def test_a_named_lock_has_one_holder(context):
    with context.database.exclusively("task") as first, context.database.exclusively("task") as second:
        assert (first, second) == (True, False)
    with context.database.exclusively("task") as later:
        assert later


def test_corrupt_draws_in_redis_are_replaced(context, fitted, redis_server):
    study_id, digest = serving_digest(context, fitted)
    broker = Broker(redis_server.url)
    broker.put_draws(digest, b"rubbish")
    assert DrawCache(context.database, broker, 2**30).get(study_id, digest).kind == "extended"
    assert versions.digest_of(broker.get_draws(digest)) == digest
    redis_server.stop()
    assert DrawCache(context.database, broker, 2**30).get(study_id, digest).kind == "extended"


def test_the_cache_keeps_within_its_bytes(context, fitted, small_fit):
    first = serving_digest(context, fitted)
    other = replace(small_fit.model, clustering_draw=small_fit.model.clustering_draw + 1)
    publish_fit(context, replace(small_fit, model=other))
    cache = DrawCache(context.database, None, int(1.5 * other.nbytes))
    model = cache.get(*first)
    assert cache.get(*first) is model
    cache.get(*serving_digest(context, fitted))
    assert cache.nbytes == model.nbytes and cache.get(*first) is not model


def test_a_damaged_model_still_lets_visits_be_stored(client, context, fitted, small_fit):
    with context.database.write() as connection:
        connection.exec_driver_sql("DROP TRIGGER models_no_update")
        connection.exec_driver_sql("UPDATE models SET draws = x'00'")
    enter_history(client)
    assert screen(client, 4, ORDINARY)["reason"] == "model_unavailable"
    assert len(ok(client.get(f"/studies/{fitted}/subjects/NEW"))["visits"]) == 3
    publish_fit(context, small_fit)
    assert screen(client, 4, ORDINARY)["verdict"] == "in"
