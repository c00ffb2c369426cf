"""Setting a connection up, checking it, and keeping its secrets."""

import pytest

from tests.support.api import ADMIN_KEY, DEFINITION, ORDINARY, STUDY, ok
from tests.support.peers import deliver, deliveries
from tests.support.redcap import MESSAGE, TOKEN, VERDICT, WEEK_4, connect

REDCAP = f"/studies/{STUDY}/redcap"


def check(client):
    return ok(client.post(f"{REDCAP}/check"))


def test_a_sound_connection_passes_its_check_which_stores_nothing(client, study, redcap):
    redcap.enrol("007", ORDINARY)
    connect(client, redcap, url=redcap.api.rstrip("/"))
    assert check(client) == {"ok": True, "project": "AD", "records": 1, "problems": [], "notes": []}
    assert redcap.imports == [] and ok(client.get(f"/studies/{study}"))["counts"]["visits"] == 0


def repeat_the_scores_alone(redcap):
    redcap.repeating_forms, redcap.forms[VERDICT], redcap.forms[MESSAGE] = {"scores"}, "review", "review"
    for forms in redcap.events.values():
        forms.append("review")
    redcap.save("008", WEEK_4, "scores", 1, **ORDINARY)


def iga_as(kind, choices=""):
    return lambda redcap: redcap.described.update(
        iga={"field_type": kind, "select_choices_or_calculations": choices}
    )


def test_the_check_notes_a_loose_validation_and_a_verdict_that_a_survey_would_show(client, study, redcap):
    redcap.validation["easi"] = "integer"
    redcap.described = {
        "iga": {"field_type": "radio", "select_choices_or_calculations": "0, Clear | 4, Severe"},
        "easi": {"text_validation_min": "0", "text_validation_max": "100"},
        VERDICT: {"field_annotation": "@READONLY @HIDDEN-SURVEY"},
        MESSAGE: {"field_annotation": "@READONLY @HIDDEN-PDF"},
    }
    connect(client, redcap)
    found = check(client)
    assert found["ok"] and found["notes"] == [
        "The field 'easi' accepts 100, beyond the endpoint's range.",
        "The field 'easi' takes steps of 1, and 'easi' has steps of 0.1.",
        f"Add @HIDDEN-SURVEY to {MESSAGE!r}, or participants see it if its form is a survey.",
    ]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda redcap: setattr(redcap, "api", f"{redcap.url}/"), "404 with a web page"),
        (lambda redcap: redcap.faults["export"].append((401, b"")), "Check the token"),
        (lambda redcap: redcap.forms.pop("iga"), "no field for the endpoint 'iga'"),
        (lambda redcap: redcap.forms.pop(MESSAGE), "no field 'screen_message'"),
        (lambda redcap: redcap.validation.update({VERDICT: "integer"}), "no validation"),
        (lambda redcap: redcap.forms.update({VERDICT: "enrolment"}), "is not in week_2_arm_1, week_4_arm_1"),
        (lambda redcap: redcap.withheld.add("visit_date"), "left visit_date out of the export"),
        (lambda redcap: redcap.save("007", "extra_arm_1", easi=3), "Record 007: A visit has values but no"),
        (lambda redcap: redcap.save("007", WEEK_4, easi="high"), "Record 007: The record cannot be read"),
        (repeat_the_scores_alone, "must be on it too"),
        (lambda redcap: redcap.validation.update(easi="date_ymd"), "'easi' holds a date"),
        (iga_as("file"), "'iga' holds a file"),
        (iga_as("notes"), "'iga' holds free text"),
        (iga_as("checkbox", "1, Red | 2, Dry"), "its `source`: 'iga___1', 'iga___2'"),
        (iga_as("radio", "a, Clear | b, Mild | UNK, Unknown"), "the codes 'a', 'b', which are no numbers"),
        (
            iga_as("dropdown", "0, Clear | 4, Severe | 9, Not done"),
            "'9, Not done', beyond the endpoint's range",
        ),
    ],
)
def test_the_check_names_what_is_wrong(client, study, redcap, spoil, cause):
    redcap.enrol("007", ORDINARY)
    spoil(redcap)
    connect(client, redcap)
    found = check(client)
    assert not found["ok"] and len(found["problems"]) == 1 and cause in found["problems"][0]


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"token": f"{TOKEN} "}, "token"),
        ({"token": [TOKEN]}, "token"),
        ({"token": None}, "token"),
        ({"api_token": TOKEN}, "api_token"),
        ({"url": TOKEN}, "url"),
        ({"url": f"https://user:{TOKEN}@redcap.invalid/api/"}, "url"),
        ({"url": f"https://redcap.invalid/api/?token={TOKEN}"}, "url"),
        ({"url": "http://redcap.invalid/api/"}, "url"),
        ({"url": "https://redcap.invalid:99999/api/"}, "url"),
        ({"message_field": MESSAGE}, "body"),
        ({"pull_minutes": 0}, "pull_minutes"),
    ],
)
def test_bad_settings_are_refused_without_an_echo(client, study, redcap, change, field):
    reply = client.put(REDCAP, json={"url": redcap.api, "token": TOKEN} | change)
    assert (reply.status_code, reply.json()["errors"][0]["field"]) == (422, field)
    assert TOKEN not in reply.text and client.get(REDCAP).status_code == 404


def test_the_stored_token_is_kept_only_for_the_same_address(client, study, redcap, receiver):
    assert connect(client, redcap) and connect(client, redcap, token=None, pull_minutes=5) is None
    assert check(client)["ok"] and ok(client.get(REDCAP))["pull_minutes"] == 5
    assert client.put(REDCAP, json={"url": receiver.url}).status_code == 422


def test_the_trigger_takes_only_its_own_present_secret(client, study, redcap, settings):
    ok(client.put("/studies/OTHER", json=DEFINITION))
    other, old = connect(client, redcap, "OTHER"), connect(client, redcap)
    path = ok(client.post(f"{REDCAP}/secret"))["trigger_path"]
    bare, secret = path.split("?secret=")
    for wrong in (
        bare,
        old,
        f"{bare}?secret={ADMIN_KEY}",
        other.replace("OTHER", STUDY),
        path.replace(STUDY, "X"),
    ):
        assert redcap.trigger(client, wrong, "007").status_code == 401
    assert redcap.trigger(client, path, "a\x00b").status_code == 422
    assert ok(client.post(path)) == {"queued": False}
    assert deliveries(client, kind="redcap.record") == []
    assert ok(redcap.trigger(client, path, "Zoë & 7"))["queued"] and deliveries(client, about="Zoë & 7")
    assert not any(secret.encode() in file.read_bytes() for file in settings.data_dir.iterdir())
    ok(client.delete(REDCAP))
    assert redcap.trigger(client, path, "007").status_code == 401


def test_only_the_configured_address_is_called(client, context, study, redcap, receiver, monkeypatch):
    for variable in ("HTTP_PROXY", "http_proxy", "ALL_PROXY", "all_proxy"):
        monkeypatch.setenv(variable, receiver.url)
    for variable in ("NO_PROXY", "no_proxy"):
        monkeypatch.setenv(variable, "")
    path = connect(client, redcap)
    redcap.enrol("007", ORDINARY)
    redcap.faults["import"].append((307, b"", ("Location", f"{receiver.url}/api/")))
    deliver(context)
    assert "redirect" in deliveries(client, status="failed")[0]["last_error"]
    ok(redcap.trigger(client, path, "007", redcap_url=receiver.url, project_url=receiver.url))
    deliver(context)
    assert redcap.shown("007")[0] == "unscreened" and receiver.calls == []
