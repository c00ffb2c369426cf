from datetime import timedelta

import pytest

from app.services.access.sessions import sign_in
from app.store import audit, studies
from app.store.schema.tables import now
from tests.support.alerts import PATH, redefine, step
from tests.support.api import DEFINITION, STUDY, bearer, csv_rows, items, ok, screen
from tests.support.needs import on_both_databases
from tests.support.released import restarted, with_first_release

TRAIL = f"{PATH}/trail"


def key_of(client, name, role="review", **fields):
    wanted = {"name": name, "role": role, "studies": [STUDY, "SECRET-STUDY"]} | fields
    return ok(client.post("/keys", json=wanted))["key"]


def facts(rows, action):
    wanted = ("by", "subject", "field", "old", "new", "reason")
    return [tuple(row[name] for name in wanted) for row in rows if row["action"] == action]


@on_both_databases
def test_who_what_when_and_why_with_old_and_new_values(client, context, study):
    began, key = now(), key_of(client, "Test Reviewer", reason="Joined")
    sign_in(context, key)
    alert = screen(client, 0, {"easi": 99.0, "iga": 3}, "1001", site="07")["alert"]
    ok(client.post(f"/alerts/{alert['id']}/query", json={"comment": "Query 12"}, headers=bearer(key)))
    screen(client, 0, {"easi": 9.9}, "1001", user="coordinator")
    ok(client.put(PATH, json=DEFINITION | {"level": 0.9}, params={"reason": "Amendment 2"}))
    ok(client.post(f"{PATH}/subjects/1001/rename", json={"name": "1010", "reason": "Mistyped"}))
    client.get(f"{PATH}/queries", headers=bearer(key))

    reply = client.get(f"{TRAIL}.csv")
    rows, admin = csv_rows(reply), "VISITSCREEN_ADMIN_KEY"
    assert (admin, "1010", "easi", "", "99", "") in facts(rows, "visit.entered")
    assert facts(rows, "alert.opened") == [(admin, "1010", "status", "", "open", "")]
    assert facts(rows, "alert.queried") == [
        ("Test Reviewer", "1010", "status", "open", "queried", "Query 12")
    ]
    assert facts(rows, "visit.changed") == [("coordinator", "1010", "easi", "99", "9.9", "")]
    assert facts(rows, "study.changed") == [(admin, "", "level", "0.95", "0.9", "Amendment 2")]
    assert facts(rows, "subject.renamed") == [(admin, "1010", "name", "1001", "1010", "Mistyped")]
    assert (admin, "", "role", "", "review", "Joined") in facts(rows, "key.created")
    for action, by in (("session.started", "Test Reviewer"), ("queries.downloaded", "Test Reviewer")):
        assert [each[0] for each in facts(rows, action)] == [by]
    assert rows[-1]["action"] == "trail.downloaded" and "SECRET-STUDY" not in reply.text
    times = [row["at"] for row in rows]
    assert times == sorted(times) and began.isoformat() < times[-1] and times[-1].endswith("+00:00")
    assert "SECRET-STUDY" in client.get("/trail.csv").text


@on_both_databases
def test_filters_by_subject_person_and_date(client, study):
    hook = bearer(key_of(client, "100% hook", "screen"))
    screen(client, 0, {"easi": 99.0}, "1001", user="Coordinator")
    visit = {"study": study, "subject": "1002", "time": 0, "values": {"easi": 9.0}}
    ok(client.post("/screen", json=visit, headers=hook))
    today, day = now().date(), timedelta(days=1)

    def found(**wanted):
        return [(each["action"], each["subject"]) for each in items(client, TRAIL, **wanted)]

    of_first = [("alert.opened", "1001"), ("visit.entered", "1001")]
    assert found(subject="1001") == found(person="coordinator") == of_first
    assert found(person="%") == found(action="visit.entered", limit=1) == [("visit.entered", "1002")]
    assert found(since=today - day, until=today + day) == found(until="9999-12-31") == found() != []
    assert found(since=today + 2 * day) == found(until=today - 2 * day) == []
    assert {row["subject"] for row in csv_rows(client.get(f"{TRAIL}.csv?subject=1002"))} == {"1002"}
    assert client.get(TRAIL, params={"subject": "1003"}).status_code == 404
    assert client.get(TRAIL, params={"since": today, "until": today - day}).status_code == 422


def test_text_stays_text_and_numbers_stay_numbers(client, study):
    alert = screen(client, 0, {"easi": -3.5}, "=1+1", site="@site", user="+user")["alert"]
    step(client, alert, "query", comment='-2;=A1\n=A2, "é"')
    rows = csv_rows(client.get(f"{TRAIL}.csv", params={"subject": "=1+1"}))
    assert ("'+user", "'=1+1", "easi", "", "-3.5", "") in facts(rows, "visit.entered")
    assert (rows[-1]["site"], rows[-1]["reason"]) == ("'@site", "'-2;'=A1\n'=A2, \"é\"")


@on_both_databases
def test_a_site_limit_follows_a_subject_who_moves_or_is_removed(client, study):
    at = {site: bearer(key_of(client, site, "read", sites=[site])) for site in "AB"}
    for subject in ("MOVES", "GOES"):
        screen(client, 0, {"easi": 99.0}, subject, site="A")
    screen(client, 2, {"easi": 9.0}, "MOVES", site="B")
    ok(client.delete(f"{PATH}/subjects/GOES", params={"reason": "Withdrew consent"}))
    redefine(client, level=0.9)
    for site, subject in (("A", "GOES"), ("B", "MOVES")):
        for path in (TRAIL, f"{PATH}/alerts?status=all", f"{PATH}/verdicts"):
            assert {each["subject"] for each in ok(client.get(path, headers=at[site]))["items"]} == {subject}
    assert "Withdrew consent" in client.get(f"{PATH}/audit", headers=at["A"]).text


def test_what_the_first_release_stored_reads_in_the_trail(settings, request):
    with restarted(with_first_release(settings, request)) as (client, _):
        redefine(client, flagged_site_level=0.85)
        rows = csv_rows(client.get(f"{TRAIL}.csv"))
        assert [each[2] for each in facts(rows, "study.changed")] == ["flagged_site_level"]
        assert facts(rows, "visit.changed") and all(row["by"] for row in rows)
        subject = facts(rows, "alert.resolved")[0][1]
        assert items(client, TRAIL, subject=subject, action="alert.resolved")


@pytest.mark.parametrize("backend", ["postgres"])
def test_an_event_that_quotes_a_nul_does_not_break_the_trail(client, context, study):
    with context.database.write() as connection:
        audit.record(connection, studies.find(connection, study).id, "worker", "visits.loaded", unit="k\0g")
    for path in (TRAIL, f"{PATH}/audit"):
        assert items(client, path, person="worker")[0]["detail"] == {"unit": "k\0g"}
