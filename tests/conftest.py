import os
import shutil

import pytest

# Before numpy loads, as the command does. A developer's own settings must not reach the tests either.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
for variable in [name for name in os.environ if name.startswith("VISITSCREEN_")]:
    del os.environ[variable]
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each process that a test starts compiles the source anew
pytest.register_assert_rewrite("tests.support")

from tests.support.needs import need  # noqa: E402
from tests.support.servers import PostgresServer, RedisServer, postgres_programs  # noqa: E402


@pytest.fixture(scope="session")
def postgres():
    need(postgres_programs(), "The PostgreSQL server")
    with PostgresServer() as server:
        yield server


@pytest.fixture
def redis_server():
    need(shutil.which("redis-server"), "redis-server")
    with RedisServer() as server:
        yield server


@pytest.fixture
def backend():
    """`@on_both_databases` overrides this."""
    return "sqlite"


@pytest.fixture
def settings(request, backend, tmp_path):
    from app.settings import Settings
    from tests.support.api import ADMIN_KEY

    url = request.getfixturevalue("postgres").new_database() if backend == "postgres" else None
    # Tests configure example and generated addresses, and none of them may be called.
    return Settings(
        database_url=url, data_dir=tmp_path / "data", admin_key=ADMIN_KEY, job_niceness=0, outbound=False
    )


@pytest.fixture
def client(settings):
    """The API in this process, with an admin's key and no worker."""
    from fastapi.testclient import TestClient

    from app.main import create_app
    from app.services.startup import prepare
    from tests.support.api import ADMIN_KEY, bearer

    with TestClient(create_app(settings), headers=bearer(ADMIN_KEY)) as client:
        prepare(client.app.state.context)
        yield client


@pytest.fixture
def context(client):
    return client.app.state.context


@pytest.fixture
def study(client):
    """The name of an eczema study with no visits."""
    from tests.support.api import DEFINITION, STUDY, ok

    return ok(client.put(f"/studies/{STUDY}", json=DEFINITION))["study"]


@pytest.fixture(scope="session")
def small_trial():
    from app.stats.simulation import eczema_trial

    return eczema_trial(seed=1, subjects=80, sites=5)


@pytest.fixture(scope="session")
def small_fit(small_trial):
    from app.stats.types import FitSpec
    from worker.fitting.fit import fit_model

    return fit_model(FitSpec(small_trial.scales, classes=2), small_trial.courses, seed=1)


@pytest.fixture
def fitted(client, context, small_trial, small_fit):
    """The name of a study that holds `small_trial`, with model version 1 and its checks queued."""
    from tests.support.api import STUDY, load_trial
    from tests.support.jobs import publish_fit

    load_trial(client, small_trial, classes=2)
    publish_fit(context, small_fit)
    return STUDY
