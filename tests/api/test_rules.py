"""Every API route and console page, tried against its rule. The routes come from the application itself."""

import re
from itertools import product

import pytest

from app.api.routing import keyed_router
from app.api.rules import RULES
from tests.support.alerts import PATH, raise_alert, resolve, step
from tests.support.api import ORDINARY, bearer, items, new_key, ok, screen
from tests.support.route_table import OTHER_SITE, OTHER_STUDY, SITE, WHY, World, route_table, samples

# Written out apart from the product's own table of roles.
ALLOWED = {
    "nobody": {"screen", "read", "review", "manage", "admin"},
    "any": {"screen", "read", "review", "manage", "admin"},
    "screen": {"screen", "manage", "admin"},
    "read": {"read", "review", "manage", "admin"},
    "review": {"review", "manage", "admin"},
    "manage": {"manage", "admin"},
    "admin": {"admin"},
}
NOT_THE_STUDY = {"events", "event_scopes", "sessions", "keys", "grants", "sqlite_sequence"}
OF_CLASSES = re.compile(r"latent|cluster|\bclass \d|class-\d|\"probabilities\"|\"trajectories\":", re.I)
PLOT_COORDINATES = re.compile(r' (d|c?[xy]\d?|points|transform|width|viewBox)="[^"]*"')
OF_THE_MOMENT = re.compile(r'"(model_age_seconds|sweep|site_assessment)":[^,]*|(under a|\d+) minutes? ago')


@pytest.fixture
def world(client, context, fitted):
    world = World(client, context)
    yield world
    world.close()


def is_refused(reply, status):
    """A page sends whoever has no session to sign in."""
    return not reply.changed and (
        reply.status_code == status or (status == 401 and "/sign-in" in reply.headers.get("location", ""))
    )


def is_served(world, route, reply):
    """A write with no sample request may be refused for its content, but never for its caller."""
    if route.startswith("GET") and not route.endswith(("{rest:path}", "/callback", "/provider")):
        return reply.status_code in (200, 303)
    if route in samples(world.here, world):
        return reply.status_code < 400 and "/sign-in" not in reply.headers.get("location", "")
    return reply.status_code not in (401, 403) and reply.status_code < 500


def names_the_study(world, route):
    return "{study}" in route or "{id}" in route or "AD-301" in str(world.request(route, world.here))


def test_every_route_has_a_stated_rule(client):
    assert sorted(route_table(client.app)) == sorted(RULES), "State each route's rule in app/api/rules.py"


def test_a_route_without_a_rule_is_noticed_and_closed_to_blinded_roles(client):
    router = keyed_router("New")
    router.get("/new")(lambda: "secret")
    client.app.include_router(router)
    assert set(route_table(client.app)) - set(RULES) == {"GET /new"}
    assert client.get("/new", headers=bearer(new_key(client, "review"))).status_code == 403


@pytest.mark.slow
def test_each_role_on_every_route(world):
    callers = {None: None} | {role: world.caller(role, ["*"]) for role in sorted(ALLOWED["any"])}
    world.keep()
    for route, role in product(world.routes, callers):
        rule, reply = RULES[route], world.send(route, callers[role])
        said = f"{route} as {role}: {reply.status_code} {reply.changed} {reply.text[-600:]}"
        if rule.role == "nobody" or role in ALLOWED[rule.role]:
            assert is_served(world, route, reply), said
        else:
            assert is_refused(reply, 403 if role else 401), said
        if reply.changed - NOT_THE_STUDY and not route.endswith("/new-study"):
            assert rule.writes, f"{said} changes the study, so its rule must say so"
        if role in ("read", "review") and rule.role != "nobody":
            assert not OF_CLASSES.search(reply.text), said
            assert not reply.changed & (
                {"studies", "definitions", "revisions", "models", "keys", "grants"}
            ), said
            assert role == "review" or reply.changed <= NOT_THE_STUDY, said

    # The search for classes does find them where they are.
    manager = callers["manage"]
    for route in ("subjects/{subject}/classes", "versions", "refits"):
        assert OF_CLASSES.search(world.send(f"GET /studies/{{study}}/{route}", manager).text), route
    for page in ("model", "subject"):
        assert OF_CLASSES.search(world.send(f"GET /console/studies/{{study}}/{page}", manager).text), page


@pytest.mark.slow
def test_another_study_is_closed_on_every_route(world):
    stranger = world.caller("admin", [OTHER_STUDY])
    world.keep()
    for route in (route for route in world.routes if RULES[route].role != "nobody"):
        reply = world.send(route, stranger)
        if names_the_study(world, route):
            assert is_refused(reply, 403), f"{route}: {reply.status_code}"
        else:
            assert "AD-301" not in reply.text.replace('placeholder="AD-301"', ""), route


def test_another_site_is_hidden_on_every_route(world, client):
    reviewer = world.caller("review", sites=[SITE])
    others = [each for each in items(client, f"{PATH}/subjects") if each["site"] != SITE]
    hidden = {each[name] for each in others for name in ("subject", "site")} | {world.away.alert}
    world.keep()
    tried = 0
    for route in (route for route in world.routes if "review" in ALLOWED[RULES[route].role]):
        reply = world.send(route, reviewer)
        assert is_served(world, route, reply), f"{route}: {reply.status_code}"
        assert not hidden & set(re.findall(r"[\w.-]*\w", PLOT_COORDINATES.sub("", reply.text))), route
        if world.request(route, world.away) != world.request(route, world.here):
            assert is_refused(world.send(route, reviewer, world.away), 404), route
            tried += 1
    assert tried >= 15


@pytest.mark.slow
def test_what_happens_at_another_site_changes_no_reply(world, client):
    reader = world.caller("read", sites=[SITE])
    routes = [r for r in world.routes if r.startswith("GET") and RULES[r].role in ("any", "read")]

    def read_all():
        world.keep()
        return {route: OF_THE_MOMENT.sub("", world.send(route, reader).text) for route in routes}

    before = read_all()
    raise_alert(client, "AWAY-3", "S99")
    ok(resolve(client, raise_alert(client, "AWAY-4", OTHER_SITE), "confirmed_error"))
    step(client, {"id": world.away.alert}, "query")
    screen(client, 4, ORDINARY, world.away.subject)
    ok(client.post(f"{PATH}/visits", json=[{"subject": "AWAY-2", "time": 8, "values": ORDINARY}]))
    ok(client.delete(f"{PATH}/subjects/AWAY-2", params=WHY))
    after = read_all()
    for route in routes:
        assert after[route] == before[route], route


def test_a_locked_study_refuses_every_write(world, client):
    admin = world.caller("admin", ["*"])
    ok(client.post(f"{PATH}/lock", json=WHY))
    world.keep()
    for route in world.routes:
        reply = world.send(route, admin)
        said = f"{route}: {reply.status_code} {reply.changed}"
        if RULES[route].writes:
            assert is_refused(reply, 409) and "is locked" in reply.text, said
        else:
            assert is_served(world, route, reply), said
            assert reply.changed <= NOT_THE_STUDY or route.endswith(("/unlock", "/new-study")), said
