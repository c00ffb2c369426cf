import pytest
from fastapi.testclient import TestClient

from tests.console.helpers import sign_in


@pytest.fixture
def visitor(client):
    """A browser of the same service, with no key and no cookie."""
    return TestClient(client.app)


@pytest.fixture
def manager(visitor):
    assert sign_in(visitor).url.path == "/console"
    return visitor
