import re

import pytest

from app.services.startup import prepare
from tests.support.api import ADMIN_KEY, DEFINITION, STUDY, bearer, items, new_key, ok, screen

ROLES = ["screen", "manage", "admin"]
OPEN = {"/health", "/health/live", "/health/ready"}
NOT_OF_ONE_STUDY = {"/studies", "/metrics", "/keys"}


@pytest.fixture
def operations(client, study):
    """Every documented operation as (method, template, path, example body, role), aimed at real things."""
    verdict = screen(client, 0, {"easi": 99.0}, "1001", site="07")
    ids = {
        "refit": ok(client.post("/refit", json={"study": study}))["id"],
        "alerts": items(client, f"/studies/{study}/alerts")[0]["id"],
        "verdicts": verdict["id"],
        "keys": ok(client.post("/keys", json={"role": "screen", "studies": [study]}))["id"],
    }
    document = ok(client.get("/openapi.json"))
    found = []
    for template, methods in document["paths"].items():
        values = {"study": study, "subject": "1001", "site": "07", "id": ids.get(template.split("/")[1])}
        path = re.sub(r"{(\w+)}", lambda match, values=values: values.get(match[1]) or "1", template)
        for method, operation in methods.items():
            if operation["security"]:
                role = re.search(r"Role: (\w+)", operation["description"])[1]
                found.append((method, template, path, example(document, operation), role))
    return found


def example(document, operation):
    content = operation.get("requestBody", {}).get("content", {}).get("application/json")
    if content is None or "example" in content:
        return content and content["example"]
    schema = content["schema"]
    return (
        schema.get("examples") or document["components"]["schemas"][schema["$ref"].split("/")[-1]]["examples"]
    )[0]


def test_every_route_needs_a_key_its_role_and_its_study(client, operations):
    keys = {role: bearer(new_key(client, role)) for role in ROLES}
    elsewhere = bearer(new_key(client, "admin", ["OTHER"]))
    del client.headers["Authorization"]
    assert len(operations) > 25
    for method, template, path, body, role in operations:
        where = f"{method} {template}"
        for headers in ({}, bearer("wrong"), {"Authorization": f"Basic {ADMIN_KEY}"}):
            reply = client.request(method, path, content=b"{", headers=headers)
            assert (reply.status_code, reply.headers.get("WWW-Authenticate")) == (401, "Bearer"), where
        if template not in NOT_OF_ONE_STUDY:
            assert client.request(method, path, json=body, headers=elsewhere).status_code == 403, where
        for tried in ROLES[: ROLES.index(role) + 1]:
            status = client.request(method, path, json=body, headers=keys[tried]).status_code
            assert status < 500 and status != 401 and (status == 403) == (tried != role), (
                f"{where} as {tried}"
            )


def test_only_health_and_the_docs_are_open(client):
    del client.headers["Authorization"]
    paths = ok(client.get("/openapi.json"))["paths"]
    assert {path for path, methods in paths.items() if methods.get("get", {}).get("security") == []} == OPEN
    assert all(client.get(path).status_code == 200 for path in OPEN)
    page = client.get("/docs").text
    assets = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert assets and all(asset.startswith("/") and client.get(asset).is_success for asset in assets)


def test_lists_show_only_what_the_key_covers(client, study):
    ok(client.post("/refit", json={"study": study}))
    client.headers.update(bearer(new_key(client, "admin", ["OTHER"])))
    assert items(client, "/studies") == []
    assert [key["studies"] for key in items(client, "/keys")] == [["OTHER"]]
    assert study not in client.get("/metrics").text
    assert client.post("/keys", json={"role": "screen", "studies": ["*"]}).status_code == 403
    assert client.put("/studies/OTHER", json=DEFINITION | {"borrow_from": STUDY}).status_code == 403


def test_a_key_is_stored_as_a_hash_and_stops_working_when_revoked(client, settings):
    made = ok(client.post("/keys", json={"name": "hook", "role": "screen", "studies": [STUDY]}))
    assert client.get("/studies", headers=bearer(made["key"])).status_code == 200
    assert ok(client.delete(f"/keys/{made['id']}"))["revoked_at"]
    assert client.get("/studies", headers=bearer(made["key"])).status_code == 401
    assert [event["action"] for event in items(client, "/audit")] == [
        "key.revoked",
        "key.created",
        "key.created",
    ]
    on_disk = b"".join(path.read_bytes() for path in settings.data_dir.iterdir())
    assert b"hook" in on_disk and made["key"].encode() not in on_disk and ADMIN_KEY.encode() not in on_disk


def test_a_restart_does_not_revive_a_revoked_admin_key(client, context):
    ok(client.delete(f"/keys/{items(client, '/keys')[0]['id']}"))
    prepare(context)
    assert client.get("/keys").status_code == 401
