from tests.support.alerts import PATH, alerts, resolve, statuses
from tests.support.api import ORDINARY, items, ok, screen
from tests.support.needs import on_both_databases

WHY = {"reason": "Entered in error"}
EXPORT = "subject,time,easi,iga\nA,0,30,4\nA,2,20,3\n"


def counts(client):
    return ok(client.get(PATH))["counts"]


@on_both_databases
def test_a_visit_goes_by_name_or_time_and_keeps_its_review_if_it_returns(client, study):
    screen(client, 0, ORDINARY)
    screen(client, 2.5, ORDINARY)
    ok(resolve(client, screen(client, 4, {"iga": 33}, visit="WEEK 4")["alert"], "confirmed_correct"))
    for visit, status in (("WEEK 4", 200), ("2.5", 200), ("2.5", 404), ("nan", 404)):
        assert client.delete(f"{PATH}/subjects/NEW/visits/{visit}", params=WHY).status_code == status
    assert counts(client)["visits"] == 1 and len(items(client, f"{PATH}/audit", action="visit.removed")) == 2
    assert not screen(client, 4, {"iga": 33}, visit="WEEK 4")["query"]


@on_both_databases
def test_a_renamed_subject_keeps_its_alerts_and_takes_no_name_in_use(client, study):
    screen(client, 0, {"iga": 33}, "1O1")
    screen(client, 0, ORDINARY, "101")
    assert client.post(f"{PATH}/subjects/1O1/rename", json=WHY | {"name": "101"}).status_code == 409
    ok(client.delete(f"{PATH}/subjects/101", params=WHY))
    assert ok(client.post(f"{PATH}/subjects/1O1/rename", json=WHY | {"name": "101"}))["subject"] == "101"
    assert statuses(client, "101") == ["open"] and counts(client)["subjects"] == 1


@on_both_databases
def test_a_load_reports_what_the_export_lacks_and_removes_it_on_request(client, study):
    ok(client.post(f"{PATH}/visits", content=f"{EXPORT}A,4,10,2\n"))
    screen(client, 0, {"iga": 33}, "B")
    screen(client, 8, {"scorad": 20.0}, "A")  # a form that this export never holds
    report = ok(client.post(f"{PATH}/visits", content=EXPORT))
    assert [(each["subject"], each["time"]) for each in report["missing_visits"]] == [("A", 4), ("B", 0)]
    preview = ok(
        client.post(f"{PATH}/visits", content=EXPORT, params={"remove_missing": True, "preview": True})
    )
    assert (report["removed"], preview["removed"], counts(client)["visits"]) == (0, 2, 5)
    done = ok(client.post(f"{PATH}/visits", content=EXPORT, params={"remove_missing": True}))
    assert (done["stored"], done["unchanged"], done["removed"], counts(client)["visits"]) == (0, 2, 2, 3)
    assert [alert["reason"] for alert in alerts(client, "B")] == ["subject_removed"]
