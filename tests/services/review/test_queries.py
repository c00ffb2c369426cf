import csv
import io

import pytest
from defusedxml.ElementTree import fromstring

from tests.support.api import ANOMALOUS, DEFINITION, enter_history, items, ok, screen
from tests.support.needs import on_both_databases

ODM = {"": "http://www.cdisc.org/ns/odm/v1.3"}
OUT_OF_RANGE = {"easi": 99.0}


def table(client, study, **params):
    reply = client.get(f"/studies/{study}/queries", params=params)
    assert reply.headers["content-type"] == "text/csv; charset=utf-8"
    return list(csv.DictReader(io.StringIO(reply.content.decode("utf-8-sig"))))


def odm(client, study):
    return fromstring(client.get(f"/studies/{study}/queries?format=odm").content)


@on_both_databases
def test_the_list_holds_the_open_alerts_by_rank(client, study):
    assert table(client, study) == [] and odm(client, study).find(".//SubjectData", ODM) is None
    for subject, site in (("007", "01"), ("008", "02"), ("009", "02")):
        screen(client, -1, OUT_OF_RANGE, subject, site=site)
    closed = items(client, f"/studies/{study}/alerts", subject="009")[0]
    ok(client.post(f"/alerts/{closed['id']}/resolve", json={"status": "confirmed_correct"}))

    listed = [(row["alert_id"], row["subject"], row["query"]) for row in table(client, study)]
    assert listed == [
        (a["id"], a["subject"], a["message"]) for a in items(client, f"/studies/{study}/alerts")
    ]
    assert [(row["subject"], row["time"]) for row in table(client, study, site="01")] == [("007", "-1")]


def test_a_query_does_not_lead(client, fitted):
    enter_history(client)
    verdict = screen(client, 4, ANOMALOUS)
    (row,) = table(client, fitted)
    assert (row["query"], row["endpoints"]) == (verdict["message"], "easi")
    assert [text.strip() for text in odm(client, fitted).itertext() if text.strip()] == [verdict["message"]]
    assert verdict["hints"] and not any(str(hint["suggested"]) in row["query"] for hint in verdict["hints"])


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("=1+1", "'=1+1"),
        ("+1", "'+1"),
        ("-2", "'-2"),
        (" @SUM(A1)", "' @SUM(A1)"),
        ("a;=1+1", "a;'=1+1"),
        ('Zoë, "B-1"', 'Zoë, "B-1"'),
    ],
)
def test_no_cell_is_a_formula(client, study, name, cell):
    screen(client, 0, OUT_OF_RANGE, name, site=name, visit=name)
    (row,) = table(client, study)
    assert row["subject"] == row["site"] == row["visit"] == cell


def test_odm_keeps_markup_as_text_and_carries_no_values(client, study):
    name = '</Comment><b a="1">&amp;]]>'
    verdict = screen(client, 0, OUT_OF_RANGE, name, site=name, visit=name)
    screen(client, 2, OUT_OF_RANGE, name)
    screen(client, 0, OUT_OF_RANGE, "\uffff")
    root = odm(client, study)
    subjects = {each.get("SubjectKey"): each for each in root.iterfind(".//SubjectData", ODM)}
    assert subjects.keys() == {name, "\ufffd"}
    assert subjects[name].find("SiteRef", ODM).get("LocationOID") == name
    visits = {each.get("StudyEventOID"): each for each in subjects[name].iterfind("StudyEventData", ODM)}
    assert visits.keys() == {name, "week 2"}
    assert visits[name].findtext("Annotation/Comment", namespaces=ODM) == verdict["message"]
    assert root.find(".//ItemData", ODM) is None


def test_the_file_name_is_plain(client):
    ok(client.put("/studies/é%22%2F1", json=DEFINITION))
    reply = client.get("/studies/é%22%2F1/queries?format=odm")
    assert reply.headers["content-disposition"] == 'attachment; filename="queries-_1.xml"'
    assert client.get("/studies/é%22%2F1/queries?format=pdf").status_code == 422
