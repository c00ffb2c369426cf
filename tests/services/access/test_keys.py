import re

from app.api.rules import RULES
from app.services.startup import prepare
from tests.support.api import ADMIN_KEY, DEFINITION, STUDY, bearer, items, new_key, ok

OPEN = {"/health", "/health/live", "/health/ready"}


def test_every_route_documents_its_role_and_checks_the_key_before_the_body(client):
    document = ok(client.get("/openapi.json"))
    del client.headers["Authorization"]
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            route = f"{method.upper()} {path}"
            stated = re.search(r"Role: (\w+)", operation["description"])
            assert (stated[1] if operation["security"] else "nobody") == RULES[route].role, route
            for headers in (bearer("wrong"), {"Authorization": f"Basic {ADMIN_KEY}"}) if stated else ():
                reply = client.request(method, re.sub(r"{\w+}", "1", path), content=b"{", headers=headers)
                assert (reply.status_code, reply.headers.get("WWW-Authenticate")) == (401, "Bearer"), route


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
