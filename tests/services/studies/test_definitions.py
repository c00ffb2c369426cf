import numpy as np

from app.services.models.publishing import gather_training, publish
from app.services.models.schedule import queue_due_jobs
from tests.support.api import DEFINITION, ORDINARY, STUDY, enter_history, items, ok, screen
from tests.support.jobs import start_refit
from tests.support.needs import on_both_databases

PATH = f"/studies/{STUDY}"


def change(client, params=None, **fields):
    return ok(client.put(PATH, params=params, json=ok(client.get(PATH)) | fields))


def times(client):
    return [visit["time"] for visit in ok(client.get(f"{PATH}/subjects/NEW"))["visits"]]


def test_a_minimal_definition_gets_defaults_and_repeating_it_changes_nothing(client):
    minimal = {"time_unit": "day", "endpoints": [{"name": "x"}]}
    study = ok(client.put("/studies/a%2Fb", json=minimal))
    assert [study[name] for name in ("study", "level", "model", "model_version")] == [
        "a/b",
        0.95,
        "extended",
        None,
    ]
    assert ok(client.put("/studies/a%2Fb", json=minimal)) == study == ok(client.get("/studies/a%2Fb"))
    assert [event["action"] for event in items(client, "/studies/a%2Fb/audit")] == ["study.created"]


def test_a_binary_endpoint_takes_only_0_and_1(client):
    ok(client.put(PATH, json={"time_unit": "day", "endpoints": [{"name": "flare", "type": "binary"}]}))
    assert [screen(client, 0, {"flare": value})["verdict"] for value in (1, 0.5)] == ["unscreened", "out"]


def test_harmless_changes_keep_the_model_and_its_numbers(client, fitted):
    enter_history(client)
    before = screen(client, 4, ORDINARY, dry_run=True)
    assert change(client, endpoints=DEFINITION["endpoints"][::-1], visits={}, classes=3)["model_version"] == 1
    assert screen(client, 4, ORDINARY, dry_run=True) == before


def test_changing_every_endpoint_retires_the_model_and_keeps_the_values(client, fitted):
    enter_history(client)
    changed = change(client, endpoints=[DEFINITION["endpoints"][0] | {"max": 80}])
    assert changed["model_version"] is None and len(changed["notes"]) == 2
    assert screen(client, 4, {"easi": 17.1})["reason"] == "no_model"
    assert client.post(f"{PATH}/rollback", json={"version": 1}).status_code == 409
    assert "scorad" in ok(client.get(f"{PATH}/subjects/NEW"))["visits"][0]["values"]


def test_changing_some_endpoints_leaves_the_others_screened(client, context, fitted):
    enter_history(client)
    easi, iga, _ = DEFINITION["endpoints"]
    changed = change(client, endpoints=[easi, iga | {"max": 5}, {"name": "itch"}])
    assert changed["model_version"] == 1 and "only the range of iga, itch" in changed["notes"][0]
    verdict = screen(client, 4, {"easi": 71.1, "iga": 5, "itch": 3})
    assert (verdict["verdict"], verdict["suspects"]) == ("out", ["easi"])
    assert [name for name, check in verdict["endpoints"].items() if check["expected"]] == ["easi"]
    assert ok(client.get(f"/verdicts/{verdict['id']}/reproduction"))["identical"]
    assert screen(client, 8, {"itch": 3})["reason"] == "endpoint_not_modelled"
    asked = {"study": STUDY, "subject": "NEW", "times": [8]}
    (step,) = ok(client.post("/predict", json=asked))["steps"]
    assert list(step["endpoints"]) == step["region"]["endpoints"] == ["easi"]
    assert client.post("/predict", json=asked | {"grid": {"itch": [0, 1]}}).status_code == 409
    queue_due_jobs(context)
    assert items(client, f"{PATH}/refits")[0]["status"] == "queued"


@on_both_databases
def test_a_new_time_unit_converts_stored_times_unless_told_otherwise(client, study):
    for time in (0, 2, 10 / 7):
        screen(client, time, ORDINARY)
    stored, planned = change(client, time_unit="day")["notes"]
    assert "converted" in stored and "`visits` are as they were" in planned
    assert times(client) == [0, 10, 14]
    assert screen(client, 14, ORDINARY)["revision"] == 2
    change(client, {"stored_times": "keep"}, time_unit="month")
    assert times(client) == [0, 10, 14]


def test_a_fit_that_a_change_overtook_is_rejected(client, context, fitted, small_fit):
    job = start_refit(context)
    training = gather_training(context, job)
    change(client, time_unit="day")
    publish(context, job, training, small_fit.model, small_fit.diagnostics)
    refit = ok(client.get(f"/refit/{job.id}"))
    assert refit["status"] == "rejected" and "changed during the fit" in refit["reason"]
    assert ok(client.get(PATH))["model_version"] is None


def test_borrowed_subjects_are_matched_by_name_and_converted_in_time(client, context, study):
    enter_history(client, site="07")
    endpoints = [{"name": "itch"}, {"name": "iga", "min": 0, "max": 3}, {"name": "easi"}]
    ok(client.put("/studies/NEXT", json={"time_unit": "day", "endpoints": endpoints, "borrow_from": study}))
    (course,) = gather_training(context, start_refit(context, "NEXT")).borrowed
    assert (course.site, course.times.tolist()) == (None, [14])
    np.testing.assert_equal(course.baseline, [np.nan, np.nan, 29.4])
    np.testing.assert_equal(course.values, [[np.nan, 3, 21.8]])


def test_null_gives_an_optional_field_its_default(client):
    minimal = {"time_unit": "day", "endpoints": [{"name": "x"}]}
    nulls = dict.fromkeys(("visits", "level", "model", "refit"))
    endpoints = [{"name": "x", "min": None, "transform": None}]
    assert ok(client.put(PATH, json=minimal)) == ok(
        client.put(PATH, json=minimal | nulls | {"endpoints": endpoints})
    )
    for wrong in ("time_unit", "levle"):
        assert client.put(PATH, json=minimal | {wrong: None}).json()["errors"][0]["field"] == wrong
