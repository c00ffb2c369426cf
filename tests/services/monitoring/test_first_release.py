"""The sites of a 0.1.0 database, whose model has format 1."""

import pytest
from fastapi.testclient import TestClient

from app.services.monitoring.sites import refresh_sites
from app.store import studies
from tests.console.helpers import HOME, sign_in, text_of
from tests.support.api import STUDY, items
from tests.support.released import with_first_release


@pytest.fixture
def settings(settings, request):
    return with_first_release(settings, request)


def test_old_assessments_open_beside_new_ones_by_the_old_model(client, context):
    old, browser = items(client, f"/studies/{STUDY}/sites")[0], TestClient(client.app)
    sign_in(browser)
    assert old["evidence"][0]["text"] in text_of(browser.get(f"{HOME}/site", params={"name": old["site"]}))
    with context.database.read() as connection:
        study = studies.find(connection, STUDY)
    assert context.draws.get(study.id, study.model_digest).design.process is None
    refresh_sites(context, study)
    new, *earlier = items(client, f"/studies/{STUDY}/sites/{old['site']}/history")
    assert earlier[0] == old and 0 < new["p_value"] <= 1 and new["visits"] >= old["visits"]
    assert {"trend", "alerts", "serial"} <= {each["test"] for each in new["evidence"]}
