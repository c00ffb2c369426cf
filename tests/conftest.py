import os
import pickle
import shutil
from pathlib import Path

import pytest
from filelock import FileLock

# Before numpy loads, as the command does. A developer's own settings must not reach the tests either.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
for variable in [name for name in os.environ if name.startswith("VISITSCREEN_")]:
    del os.environ[variable]
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each process that a test starts compiles the source anew
pytest.register_assert_rewrite("tests.support")

from tests.support.needs import need  # noqa: E402
from tests.support.servers import (  # noqa: E402
    PgBouncer,
    PostgresServer,
    RedisServer,
    pgbouncer_program,
    postgres_programs,
)

TESTS = Path(__file__).parent
SLOW = ("faults", "scan", "console/test_wide.py", "stats/screening/test_width.py")
THROUGH_PGBOUNCER = ("services/screening", "services/review", "services/studies", "services/alerts")


def _is_in(path, folders):
    return any(path.is_relative_to(TESTS / folder) for folder in folders)


def pytest_generate_tests(metafunc):
    """Choose each test's backends, unless it names its own."""
    test = metafunc.definition
    if "backend" not in metafunc.fixturenames or any(
        "backend" in mark.args[0] for mark in test.iter_markers("parametrize")
    ):
        return
    both = test.get_closest_marker("on_both_databases")
    others = ["postgres"] if both else []
    if _is_in(test.path, THROUGH_PGBOUNCER) or (both and not _is_in(test.path, SLOW)):
        others.append(pytest.param("pgbouncer", marks=pytest.mark.slow))
    if others:
        metafunc.parametrize("backend", ["sqlite", *others])


def pytest_itemcollected(item):
    if _is_in(item.path, SLOW):
        item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def postgres():
    need(postgres_programs(), "The PostgreSQL server")
    with PostgresServer() as server:
        yield server


@pytest.fixture
def pgbouncer(postgres):
    need(pgbouncer_program(), "PgBouncer")
    with PgBouncer(postgres) as server:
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


def _migrated(url, folder):
    from app.store.engine.database import Database
    from app.store.engine.migrate import migrate

    database = Database(url, folder)
    migrate(database)
    database.close()


@pytest.fixture(scope="session")
def sqlite_template(tmp_path_factory):
    from app.store.engine.database import SQLITE_FILE

    folder = tmp_path_factory.mktemp("template")
    _migrated(None, folder)
    return folder / SQLITE_FILE


@pytest.fixture(scope="session")
def postgres_template(postgres):
    url = postgres.new_database()
    _migrated(url, None)
    return url.rpartition("/")[2]


@pytest.fixture
def settings(request, backend, tmp_path):
    """The database is empty, except that one for `client` starts with its tables."""
    from app.settings import Settings
    from tests.support.api import ADMIN_KEY

    url, fixture = None, request.getfixturevalue
    if backend != "sqlite":
        template = [fixture("postgres_template")] if "client" in request.fixturenames else []
        url = fixture("postgres").new_database(*template)
    if backend == "pgbouncer":
        url = fixture("pgbouncer").in_front_of(url)
    # Tests configure example and generated addresses, and none of them may be called.
    return Settings(
        database_url=url, data_dir=tmp_path / "data", admin_key=ADMIN_KEY, job_niceness=0, outbound=False
    )


@pytest.fixture
def client(settings, sqlite_template):
    """The API in this process, with an admin's key and no worker."""
    from fastapi.testclient import TestClient

    from app.main import create_app
    from app.services.startup import prepare
    from tests.support.api import ADMIN_KEY, bearer

    if not settings.database_url and not settings.data_dir.exists():
        settings.data_dir.mkdir()
        shutil.copy(sqlite_template, settings.data_dir)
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
def once(tmp_path_factory):
    """`once(name, make)` gives what `make()` does, made by only one of a run's processes."""
    folder = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        folder = folder.parent

    def made(name, make):
        with FileLock(folder / f"{name}.lock"):
            if not (folder / name).exists():
                (folder / name).write_bytes(pickle.dumps(make()))
        return pickle.loads((folder / name).read_bytes())

    return made


@pytest.fixture(scope="session")
def small_fit(small_trial, once):
    from app.stats.types import FitSpec
    from worker.fitting.fit import fit_model

    spec = FitSpec(small_trial.scales, classes=2)
    return once("small-fit", lambda: fit_model(spec, small_trial.courses, seed=1))


@pytest.fixture
def fitted(client, context, small_trial, small_fit):
    """The name of a study that holds `small_trial`, with model version 1 and its checks queued."""
    from tests.support.api import STUDY, load_trial
    from tests.support.jobs import publish_fit

    load_trial(client, small_trial, classes=2)
    publish_fit(context, small_fit)
    return STUDY
