import zlib
from datetime import timedelta

import pytest
import sqlalchemy as sa

from app.console.definition_form import BLANK, from_form, to_form
from app.definition import StudyDefinition
from app.store.schema.console import staged_loads
from tests.console.helpers import HOME, action, post, raise_alert, sign_in, text_of
from tests.support.api import DEFINITION, STUDY, items, new_key, ok, screen
from tests.support.jobs import publish_fit, run_queued
from tests.support.needs import on_both_databases

CSV = b"subject,site,time,easi,arm\n007,01,0,30.5,PLACEBO\n007,01,2,21,PLACEBO\n"
NEW_STUDY = BLANK | {"study": "A/B <1>", "name-0": "easi", "max-0": "72", "visits": "WEEK 2 = 2\r\n"}


def upload(visitor, content=CSV):
    return post(visitor, f"{HOME}/upload", files={"files": ("visits.csv", content)})


def stored_visits(client):
    return ok(client.get(f"/studies/{STUDY}"))["counts"]["visits"]


def staged(context):
    with context.database.read() as connection:
        return [zlib.decompress(row.reading) for row in connection.execute(sa.select(staged_loads))]


@on_both_databases
def test_an_upload_is_stored_only_once_confirmed_and_its_other_columns_never(client, context, manager, study):
    preview = upload(manager)
    assert "Store 2 visits" in text_of(preview) and stored_visits(client) == 0
    (waiting,) = staged(context)
    assert b"30.5" in waiting and b"PLACEBO" not in waiting
    assert "Stored 2 visits" in text_of(post(manager, action(preview, "confirm")))
    assert (stored_visits(client), staged(context)) == (2, [])
    assert "Stored 2 visits" not in text_of(manager.get(HOME))
    assert "already stored" in text_of(post(manager, action(preview, "confirm")), 404)
    assert "Nothing to store" in text_of(upload(manager))


def test_an_upload_may_be_larger_than_other_bodies(manager, study):
    rows = b"".join(b"S%d,0,20,%s\n" % (number, b"x" * 1000) for number in range(1200))
    assert "Store 1,200 visits" in text_of(upload(manager, b"subject,time,easi,remark\n" + rows))


def test_a_preview_lapses_when_discarded_outdated_expired_or_another_key_s(
    client, manager, study, monkeypatch
):
    preview = upload(manager)
    post(manager, action(preview, "discard"))
    assert post(manager, action(preview, "confirm")).status_code == 404
    preview = upload(manager)
    ok(client.put(f"/studies/{study}", json=DEFINITION | {"time_unit": "day"}))
    assert "definition changed" in text_of(post(manager, action(preview, "confirm")), 409)
    preview = upload(manager)
    sign_in(manager, new_key(client, "manage"))
    assert post(manager, action(preview, "confirm")).status_code == 404
    monkeypatch.setattr("app.services.studies.staged_loads.STAGED_FOR", timedelta(0))
    assert post(manager, action(upload(manager), "confirm")).status_code == 404
    assert stored_visits(client) == 0


def test_a_bad_upload_says_why(manager, study):
    assert "row 2" in text_of(upload(manager, b"subject,time,easi\n1,0,tall\n"), 422).lower()
    assert "Choose a file" in text_of(post(manager, f"{HOME}/upload"), 422)


def test_a_study_is_created_but_never_overwritten(client, manager):
    assert "A/B <1>" in text_of(post(manager, "/console/new-study", NEW_STUDY))
    again = post(manager, "/console/new-study", NEW_STUDY | {"max-0": "10"})
    assert "already a study" in text_of(again, 409)
    (study,) = items(client, "/studies")
    assert (study["endpoints"][0]["max"], study["visits"]) == (72, {"WEEK 2": 2})


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"min-0": "80"}, "must be below max"),
        ({"step-0": "0,1"}, "step must be a number"),
        ({"name-0": ""}, "Endpoint 1 needs a name"),
        ({"visits": "WEEK 2"}, "NAME = TIME"),
        ({"more": "{"}, "must be JSON"),
        ({"more": '{"colour": 1}'}, "colour"),
        ({"level": "nan"}, "level"),
    ],
)
def test_a_bad_definition_says_why_and_keeps_what_was_typed(client, manager, change, said):
    reply = post(manager, "/console/new-study", NEW_STUDY | change)
    assert said in text_of(reply, 422) and 'value="A/B &lt;1&gt;"' in reply.text
    assert items(client, "/studies") == []


def test_the_form_loses_no_setting():
    endpoints = [
        {"name": "easi", "label": "Área", "min": 0, "max": 72, "step": 0.1, "source": ["A", "B"]},
        {"name": "itch", "type": "binary", "source": "ITCH", "codes": {"No": 0, "Yes": 1}},
    ]
    others = {"visits": {"A = B": 1 / 3}, "powers": [0.5, 1], "refit": {"interval_hours": None}}
    definition = StudyDefinition.model_validate(
        {"time_unit": "day", "endpoints": endpoints, "where": {"SAFFL": "Y"}, "level": 0.9} | others
    )
    assert from_form(to_form(definition)) == definition


def test_changing_a_definition_says_what_it_did(manager, fitted):
    form = to_form(StudyDefinition.model_validate(DEFINITION)) | {"max-0": "70"}
    assert "only the range of easi is checked" in text_of(post(manager, f"{HOME}/definition", form))
    assert "Model version 1 In service" in text_of(manager.get(f"{HOME}/model"))
    form |= {"time_unit": "day"}
    assert "version 1 no longer fits" in text_of(post(manager, f"{HOME}/definition", form))
    assert "Fitted to an earlier definition" in text_of(manager.get(f"{HOME}/model"))


def test_an_alert_is_resolved_without_javascript(client, manager, fitted):
    alert = raise_alert(client)
    path = f"/console/alerts/{alert['id']}/resolve"
    form = {
        "status": "confirmed_error",
        "verdict_id": alert["verdict_id"],
        "back": f"{HOME}/alerts?status=all",
    }
    assert "Tick the values" in text_of(post(manager, path, form), 422)
    form |= {"endpoints": ["easi", "iga"], "comment": "Source says <b>17.1</b>"}
    assert "screened again" in text_of(post(manager, path, form | {"verdict_id": "older"}), 409)
    assert "comment" in text_of(post(manager, path, form | {"comment": "x" * 2001}), 422)
    assert "Source says <b>17.1</b>" in text_of(post(manager, path, form))
    visit = ok(client.get(f"/studies/{STUDY}/subjects/NEW"))["visits"][-1]
    assert visit["confirmed_errors"] == ["easi", "iga"]
    assert "0 open and worth a query" in text_of(manager.get(f"{HOME}/alerts"))


def test_a_refit_shows_its_progress_and_why_it_was_rejected(client, context, manager, study):
    screen(client, 0, {"easi": 20.0})
    waiting = post(manager, f"{HOME}/refit")
    assert "Waiting for a worker" in text_of(waiting) and 'http-equiv="refresh"' in waiting.text
    run_queued(context, "refit")
    assert items(client, f"/studies/{study}/refits")[0]["reason"] in text_of(manager.get(HOME))


def test_rolling_back(client, context, manager, fitted, small_fit):
    publish_fit(context, small_fit)
    assert "Roll back to version 1" in text_of(manager.get(f"{HOME}/model"))
    assert "Model version 1 In service" in text_of(post(manager, f"{HOME}/rollback", {"version": 1}))
    assert ok(client.get(f"/studies/{fitted}"))["model_version"] == 1
