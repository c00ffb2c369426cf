from app.records import Clearing, Reading, VisitRecord
from app.services.access.callers import COMMAND_LINE
from app.services.studies import loads
from app.store import studies
from tests.support.api import STUDY, items, ok, screen
from tests.support.needs import on_both_databases

PATH = f"/studies/{STUDY}/visits"
CSV = "subject,site,time,easi,iga,scorad\n007,A,0,30.1,4,60\n007,A,2,20.2,3,50\n7,B,0,25,3,55\n"


def counts(client):
    return ok(client.get(f"/studies/{STUDY}"))["counts"]


def load(context, reading):
    with context.database.read() as connection:
        study = studies.find(connection, STUDY)
    return loads.load_reading(context, COMMAND_LINE, study, reading)


@on_both_databases
def test_a_cumulative_export_stores_only_what_changed(client, study):
    assert ok(client.post(PATH, content=CSV))["stored"] == 3
    again = ok(client.post(PATH, files={"file": ("visits.csv", CSV)}))
    assert (again["stored"], again["unchanged"]) == (0, 3)
    later = ok(client.post(PATH, content=CSV.replace("20.2", "22.0") + "7,B,2,99,3,50\n"))
    assert [later[name] for name in ("new", "changed", "unchanged", "out_of_range")] == [1, 1, 2, 1]
    assert counts(client) == {"subjects": 2, "sites": 2, "visits": 4}
    assert len(items(client, f"/studies/{study}/subjects/007/revisions")) == 3


def test_a_preview_stores_nothing(client, study):
    preview = ok(client.post(PATH, params={"preview": True}, content=CSV))
    assert (preview["preview"], preview["stored"], preview["sample"][0]["subject"]) == (True, 3, "007")
    assert counts(client)["visits"] == 0


@on_both_databases
def test_one_bad_row_stores_nothing(client, study):
    for row in ("7,B,2,high,3,50", "7,B,2,1e300,3,50", "7,B,1e9,1,3,50"):
        reply = client.post(PATH, content=f"{CSV}{row}\n")
        assert reply.status_code == 422 and "row 5" in reply.json()["detail"].lower()
    assert client.post(PATH, json=[{"subject": "a\0", "time": 0, "values": {"easi": 1}}]).status_code == 422
    assert client.post(PATH, files={"note": (None, "no file here")}).status_code == 422
    assert counts(client)["visits"] == 0


def test_a_file_can_withdraw_stored_values(client, context, study):
    ok(client.post(PATH, content=CSV))
    cleared = [
        Clearing("007", ("easi",), time=2),
        Clearing("7", ("easi", "iga")),
        Clearing("nobody", ("easi",)),
    ]
    assert load(context, Reading("ODM", [VisitRecord("7", 0, {"iga": 2})], cleared=cleared)).changed == 2
    first, second = (ok(client.get(f"/studies/{study}/subjects/{name}"))["visits"] for name in ("007", "7"))
    assert ["easi" in visit["values"] for visit in first] == [True, False]
    assert second[0]["values"] == {"iga": 2, "scorad": 55}
    assert counts(client)["subjects"] == 2


@on_both_databases
def test_a_visit_screened_during_a_load_is_not_overwritten(client, context, study, monkeypatch):
    plan = loads.plan_load

    def plan_then_screen(*arguments):
        monkeypatch.undo()
        planned = plan(*arguments)
        screen(client, 0, {"iga": 4}, "1")
        return planned

    monkeypatch.setattr(loads, "plan_load", plan_then_screen)
    result = load(context, Reading("JSON", [VisitRecord("1", 0, {"easi": 30.0})]))
    assert (result.new, result.changed) == (0, 1)
    assert ok(client.get(f"/studies/{study}/subjects/1"))["visits"][0]["values"] == {"easi": 30, "iga": 4}


def test_a_trial_run_stores_nothing_however_it_is_asked_for(client, study):
    assert ok(client.post(PATH, params={"dry_run": True}, content=CSV))["preview"]
    visit = {"study": study, "subject": "1", "time": 0, "values": {"easi": 1}}
    for reply, advice in (
        (client.post(PATH, data={"preview": "true"}, files={"file": ("a.csv", CSV)}), "?preview=true"),
        (client.post("/screen", params={"dry_run": True}, json=visit), "in the body"),
    ):
        assert reply.status_code == 422 and advice in reply.json()["detail"]
    assert counts(client)["visits"] == 0


def test_a_json_visit_without_a_time_keeps_its_stored_one(client, study):
    screen(client, 4.3, {"easi": 12}, "1", visit="WEEK 4")
    visits = [{"subject": name, "visit": "WEEK 4", "values": {"easi": 12}} for name in "12"]
    loaded = ok(client.post(PATH, json=visits))
    assert (loaded["stored"], loaded["unchanged"]) == (1, 1)
    stored = [ok(client.get(f"/studies/{study}/subjects/{name}"))["visits"] for name in "12"]
    assert [visit["time"] for (visit,) in stored] == [4.3, 4]
