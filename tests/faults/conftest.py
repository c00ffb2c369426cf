import pytest

from tests.support.jobs import skip_checks


@pytest.fixture
def fitted(fitted, context):
    skip_checks(context)
    return fitted


@pytest.fixture
def with_redis(settings, redis_server):
    return settings.model_copy(update={"redis_url": redis_server.url})


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    """The temporary folder of every process that the test starts."""
    folder = tmp_path / "temporary"
    folder.mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    return folder
