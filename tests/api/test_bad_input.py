import json

import pytest

from tests.support.api import DEFINITION, STUDY, ok
from tests.support.needs import on_both_databases

GOOD = {"study": STUDY, "subject": "1", "time": 2, "values": {"easi": 1.0}}
BAD_FIELDS = [
    ({"study": "nope"}, 404, "study"),
    ({"values": {"easy": 1}}, 422, "values.easy"),
    ({"values": {"easi": float("nan")}}, 422, "values.easi"),
    ({"values": {"easi": float("inf")}}, 422, "values.easi"),
    ({"values": {"easi": 10**400}}, 422, "values.easi"),
    ({"values": {"easi": "12"}}, 422, "values.easi"),
    ({"values": {"easi": True}}, 422, "values.easi"),
    ({"values": [1]}, 422, "values"),
    ({"subject": 7}, 422, "subject"),
    ({"subject": ""}, 422, "subject"),
    ({"subject": "a\0b"}, 422, "subject"),
    ({"subject": "x" * 201}, 422, "subject"),
    ({"subject": "\ud800"}, 422, "body"),
    ({"time": None}, 422, "time"),
    ({"time": 1e300}, 422, "time"),
    ({"time": None, "visit": "WEEK 99"}, 422, "visit"),
    ({"level": 1}, 422, "level"),
    ({"dry_run": "no"}, 422, "dry_run"),
    ({"dryrun": True}, 422, "dryrun"),
]


def refusal(reply, status):
    assert reply.status_code == status, reply.text
    assert reply.headers["content-type"] == "application/problem+json"
    assert reply.json()["status"] == status
    return reply.json()


@on_both_databases
def test_a_bad_field_is_named_and_nothing_is_stored(client, study):
    for change, status, field in BAD_FIELDS:
        problem = refusal(client.post("/screen", content=json.dumps(GOOD | change)), status)
        assert problem["errors"][0]["field"] == field
    assert ok(client.get(f"/studies/{study}"))["counts"]["subjects"] == 0


@pytest.mark.parametrize("path", ["/screen", "/predict"])
def test_malformed_and_oversized_bodies(client, path):
    for body in (b"", b"{", b"[]", b"\xff\xfe", b"[" * 100_000, b'{"time": ' + b"9" * 10_000 + b"}"):
        refusal(client.post(path, content=body), 422)
    assert "1 MiB" in refusal(client.post(path, content=b" " * (2**20 + 1)), 413)["detail"]


@on_both_databases
def test_odd_paths(client, study):
    refusal(client.get("/studies/a%00b"), 422)
    refusal(client.get("/studies/%ED%A0%80"), 404)
    refusal(client.get(f"/studies/{study}/versions/{10**30}"), 404)
    refusal(client.get(f"/studies/{study}/alerts?site=%00"), 422)
    refusal(client.get(f"/studies/{study}/alerts?offset={10**30}"), 422)
    refusal(client.get("/nowhere"), 404)
    refusal(client.delete("/screen"), 405)


def test_json_is_read_whatever_its_content_type(client):
    form = {"Content-Type": "application/x-www-form-urlencoded"}  # what `curl -d` sends
    assert ok(client.put("/studies/S", content=json.dumps(DEFINITION), headers=form))["study"] == "S"


def test_bad_definitions(client):
    cases = [
        ({"endpoints": []}, "endpoints"),
        ({"endpoints": [{"name": str(n)} for n in range(101)]}, "at most 100 endpoints, not 101"),
        ({"endpoints": [{"name": str(n)} for n in range(9)], "model": "paper"}, "at most 8"),
        ({"endpoints": [{"name": "total", "sum_of": ["item"]}]}, "other endpoints of the study"),
        ({"endpoints": [{"name": "a"}, {"name": "A"}]}, "two endpoints"),
        ({"endpoints": [{"name": "a", "min": 2, "max": 1}]}, "below max"),
        ({"endpoints": [{"name": "a", "step": 0}]}, "endpoints.0.step"),
        ({"endpoints": [{"name": "a", "transform": "logit"}]}, "min and max"),
        ({"endpoints": [{"name": "a", "type": "binary", "max": 4}]}, "binary"),
        ({"time_unit": "fortnight"}, "time_unit"),
        ({"powers": [1, 7]}, "each power"),
        ({"flagged_site_level": 0.99}, "below level"),
        ({"borrow_from": "nobody"}, "another study"),
    ]
    for change, named in cases:
        assert named in refusal(client.put("/studies/S", json=DEFINITION | change), 422)["detail"]
    refusal(client.put("/studies/*", json=DEFINITION), 422)
    assert ok(client.get("/studies"))["total"] == 0
